"""Benchmarks by region, and benchmarks that are out of range."""

import dask.dataframe as dd
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

from .regions import AREA, MODELS, POP, REGION, SAMPLE, by_region, fit


@pytest.mark.parametrize("name", MODELS)
def test_regional_figures_add_up(name):
    res = fit(name)
    figures = by_region(res.area_means(POP)) * [1.05, 0.97, 1.0]
    options = {"benchmark": figures[::-1], "benchmark_by": "region"}

    table = res.area_means(POP, **options)
    lazy = res.area_means(dd.from_pandas(POP, 4), **options)
    bootstrap = res.area_means(POP, mse="bootstrap", reps=5, rng=0, **options)

    assert_allclose(by_region(table), figures, rtol=1e-12)
    assert_allclose(lazy, table, rtol=1e-7)
    assert (bootstrap["mse"] > 0).all()

    sampled = res.area_means(POP, benchmark="direct", benchmark_by="region").head(11)
    direct_figures = by_region(sampled.assign(estimate=sampled["direct"]))
    assert_allclose(by_region(sampled), direct_figures)


def test_far_figures_keep_rates_in_their_range():
    figures = pd.Series({"n": 0.85, "s": 0.06, "w": 0.5})
    options = {"benchmark": {"head_count": figures}, "benchmark_by": "region"}

    table = fit("log").area_indicators(POP, "head_count", 9, mse=None, **options)

    assert_allclose(by_region(table.droplevel(1)), figures, rtol=1e-10)
    assert table["estimate"].between(0, 1, inclusive="neither").all()

    all_poor = figures.replace(0.85, 1)
    with pytest.raises(ValueError, match="benchmark=1 for 'n' is too far"):
        fit("binary").area_means(POP, benchmark=all_poor, benchmark_by="region")


@pytest.mark.parametrize("transform", [None, "log"])
def test_area_level_regions_and_comparison(transform):
    """A Fay-Herriot model meets regional figures, and compares areas with the mean."""
    data = sp.direct_estimates(SAMPLE, "y", "area").assign(region=REGION, size=1.0)
    res = smf.pspline_fh("estimate ~ 1", data, "variance", transform=transform).fit()
    figures = {"n": 13.0, "s": 14.0, "w": 15.0}

    table = res.area_means(benchmark=figures, benchmark_by="region", sizes="size")
    assert_allclose(by_region(table), list(figures.values()))

    estimate = res.area_means()["estimate"]
    assert_allclose(res.compare_areas()["difference"], estimate - estimate.mean())


def test_regional_refusals():
    res = fit()
    figures = pd.Series({"n": 13.0, "s": 14.0, "w": 15.0})
    split_area = POP.assign(region=POP["region"].mask(POP.index == 150, "w"))
    unsampled_region = POP.assign(region=POP["region"].mask(AREA == 11, "far"))
    missing_region = POP.assign(region=POP["region"].mask(AREA == 2))

    for population, benchmark, message in [
        (split_area, figures, "Areas 1 lie in several regions.*'s', 'w'"),
        (POP, figures[1:], "no figure for regions 'n'"),
        (POP, 14.0, "must be a Series"),
        (POP, None, "benchmark_by needs benchmark"),
        (unsampled_region, "direct", "Regions 'far' have no sample"),
        (missing_region, figures, "missing values in region"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.area_means(population, benchmark=benchmark, benchmark_by="region")

    with pytest.raises(ValueError, match="needs benchmark_by"):
        res.area_means(POP, benchmark=figures)
    with pytest.warns(SamplingWarning, match="'e', which have no area"):
        res.area_means(POP, benchmark=dict(figures, e=1), benchmark_by="region")


def test_figures_on_another_scale_draw_a_warning():
    figures = {"n": 1300.0, "s": 1400.0, "w": 1500.0}

    with pytest.warns(DataWarning, match="benchmark=1300 is far"):
        fit().area_means(POP, benchmark=figures, benchmark_by="region")
    with pytest.warns(DataWarning, match="benchmark / N=0.00555"):
        fit().area_indicators(POP, "total", benchmark=14, mse=None)


def test_a_report_states_the_line_and_refuses_another_model(tmp_path):
    figures = {"n": 0.3, "s": 0.3, "w": 0.25}
    path = tmp_path / "r.html"
    options = {"benchmark": figures, "benchmark_by": "region", "mse": None}
    table = fit("log").area_indicators(POP, "head_count", lambda y, w: 9.5, **options)
    sp.write_report(fit("log"), table, path)

    assert "Poverty line: 9.5" in path.read_text()
    assert "w: 0.25" in path.read_text()
    with pytest.raises(ValueError, match="table comes from the model"):
        sp.write_report(fit("binary"), table, path)


def test_a_gap_of_positive_values_is_at_most_one():
    with pytest.raises(ValueError, match="out of the indicator's range"):
        fit("log").area_indicators(POP, "poverty_gap", 9, benchmark=3, mse=None)
