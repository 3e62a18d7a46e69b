"""The examples of the README and the manual run."""

from pathlib import Path

import pytest

from docs.examples import README, run

PAGES = [
    page
    for page in sorted(Path(README.parent, "docs").glob("*.rst"))
    if "code-block" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page of the manual carries on from the README's first example."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    if page != README:
        assert run(README, namespace, 1)

    assert run(page, namespace)

    assert len(namespace["table"]) == 57
    assert (tmp_path / "county_means.png").exists()
    if page == README:
        assert (tmp_path / "report.html").exists()
