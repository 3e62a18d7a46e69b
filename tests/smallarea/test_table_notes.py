"""The notes of a Fay-Herriot table name its benchmark's regions, on every scale."""

import html

import pandas as pd
import pytest

import statsmodels_pspline as sp

from .direct_rates import REGIONS, TRANSFORMS, fit_direct_rates

FIGURES = {"north": 0.31, "south": 0.3}

# The ways to give the regions, each with the name that the notes give them.
REGIONS_AND_NAMES = {
    "column": ("province", "province"),
    "named Series": (pd.Series(REGIONS, name="zone"), "zone"),
    "unnamed Series": (pd.Series(REGIONS), "region"),
    "array": (REGIONS, "region"),
}


@pytest.fixture(scope="module", params=TRANSFORMS)
def results(request):
    return fit_direct_rates(request.param)


@pytest.mark.parametrize("kind", REGIONS_AND_NAMES)
def test_the_notes_name_the_regions(results, kind):
    regions, name = REGIONS_AND_NAMES[kind]
    table = results.area_means(benchmark=FIGURES, benchmark_by=regions, sizes="size")

    assert table.attrs["benchmark_by"] == name
    assert table.attrs["benchmark"] == "north: 0.31; south: 0.3"


def test_an_overall_benchmark_has_no_regions(results):
    table = results.area_means(benchmark=0.3, sizes="size")

    assert table.attrs["benchmark"] == "0.3"
    assert "benchmark_by" not in table.attrs


def test_the_report_states_the_regions(results, tmp_path):
    table = results.area_means(benchmark=FIGURES, benchmark_by="province", sizes="size")
    path = tmp_path / "report.html"
    sp.write_report(results, table, path)

    page = html.unescape(path.read_text("utf-8"))
    assert "Benchmark's regions: province" in page
