"""The notes of a Fay-Herriot table name its benchmark's regions, on every scale."""

import html

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline as sp

AREAS = 40
REGIONS = np.repeat(["north", "south"], AREAS // 2)
FIGURES = {"north": 0.31, "south": 0.3}

# The ways to give the regions, each with the name that the notes give them.
REGIONS_AND_NAMES = {
    "column": ("province", "province"),
    "named Series": (pd.Series(REGIONS, name="zone"), "zone"),
    "unnamed Series": (pd.Series(REGIONS), "region"),
    "array": (REGIONS, "region"),
}


@pytest.fixture(scope="module", params=[None, "log", "arcsine", "logit"])
def results(request):
    """Fit direct rates near 0.3, on each scale."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, AREAS)
    true_rate = special.expit(-0.85 + 0.6 * x + rng.normal(0, 0.2, AREAS))
    rate = rng.binomial(500, true_rate) / 500
    data = pd.DataFrame(
        {
            "rate": rate,
            "x": x,
            "variance": rate * (1 - rate) / 500,
            "n": 500,
            "size": 10_000,
            "province": REGIONS,
        }
    )
    transform = request.param
    if transform in ("arcsine", "logit"):
        return smf.pspline_fh("rate ~ x", data, n_eff="n", transform=transform).fit()
    return smf.pspline_fh("rate ~ x", data, "variance", transform=transform).fit()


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
