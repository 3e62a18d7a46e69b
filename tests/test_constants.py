"""The manual's page of tuned constants agrees with the package and the benchmarks."""

import re
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "constants.rst").read_text("utf-8")
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "statsmodels_pspline").rglob("*.py")
]
# For each study, the page and the anchor of the section that has its figures.
STUDY_LINKS = re.findall(r"^\.\. _([\w.]+): (\w+)\.html#(\S+)$", PAGE, re.MULTILINE)


class Constant(NamedTuple):
    module: str  # the last two parts of its name
    name: str
    value: str


def listed_constants():
    """Read the tables' first cells, where a module's line follows its constants'."""
    constants = []
    for cell in re.findall(
        r"^   \* - (\| .*?)\n     - ", PAGE, re.MULTILINE | re.DOTALL
    ):
        assignments = []
        for line in cell.splitlines():
            entry = line.strip("| ")
            if entry.startswith("*"):
                module = entry.strip("*")
                constants += [Constant(module, *pair) for pair in assignments]
                assignments = []
            else:
                assignments.append(entry.strip("`").split(" = "))
        assert not assignments, f"{assignments} have no module."
    return constants


def parse_value(text):
    """Return the number, fraction or tuple of numbers that the text spells."""
    if text.startswith("("):
        return tuple(parse_value(part) for part in text.strip("()").split(", "))
    return float(Fraction(text))


def sections(page):
    """Return the text of each section of a page of the manual, by its HTML anchor."""
    text = (ROOT / "docs" / f"{page}.rst").read_text("utf-8")
    _, *parts = re.split(r"^(.+)\n-{3,}$", text, flags=re.MULTILINE)
    anchors = ["-".join(re.findall(r"\w+", title.lower())) for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


@pytest.mark.parametrize(
    "constant", listed_constants(), ids=lambda c: f"{c.module}.{c.name}"
)
def test_constant_has_the_value_on_the_page(constant):
    modules = [
        import_module(name) for name in MODULES if name.endswith(f".{constant.module}")
    ]
    values = [getattr(m, constant.name) for m in modules if hasattr(m, constant.name)]
    assert values == [parse_value(constant.value)]


def test_every_constant_on_the_page_is_checked():
    names = re.findall(r"``([A-Z0-9_]+) ?=", PAGE)
    assert names and names == [constant.name for constant in listed_constants()]


def test_every_study_on_the_page_has_a_link():
    named = set(re.findall(r"`([\w.]+)`_", PAGE))
    assert named and named == {study for study, _, _ in STUDY_LINKS}


@pytest.mark.parametrize(("study", "page", "anchor"), STUDY_LINKS)
def test_study_exists_and_its_link_leads_to_its_figures(study, page, anchor):
    path = ROOT.joinpath("benchmarks", "studies", *study.split("."))
    assert path.with_suffix(".py").exists()
    assert f"``{study}" in sections(page)[anchor]
