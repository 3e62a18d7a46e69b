"""The examples of the README and the manual run."""

from pathlib import Path

import pytest

from docs.examples import README, run

PAGES = [
    p
    for p in sorted(Path(README.parent, "docs").glob("*.rst"))
    if "code-block" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    assert page == README or run(README, names, 1)
    assert run(page, names) and (page != README or (tmp_path / "report.html").exists())
    assert len(names["table"]) == 57 and (tmp_path / "county_means.png").exists()
