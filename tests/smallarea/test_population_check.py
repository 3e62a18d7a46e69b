"""The check of a census against the sample."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import statsmodels_pspline as sp

from .regions import AREA, POP, SAMPLE, fit


def test_population_check():
    """It compares the weighted sample with the census of the sampled areas."""
    res = fit()
    census = POP.assign(x=POP["x"] + 1)

    table = res.population_check(census)

    census_x = census["x"][AREA < 11]
    sample_mean = np.average(SAMPLE["x"], weights=100 + 20 * SAMPLE["area"])
    difference = (sample_mean - census_x.mean()) / census_x.std(ddof=0)
    outside = 1 - census_x.between(SAMPLE["x"].min(), SAMPLE["x"].max()).mean()
    expected = [sample_mean, census_x.mean(), difference, outside]
    assert list(table.index) == ["x", "g[a]", "g[b]"]
    assert_allclose(table.iloc[0, :4].astype(float), expected)
    assert table["flagged"].tolist() == [True, False, False]
    assert not res.population_check(POP)["flagged"].any()

    lazy = res.population_check(dd.from_pandas(census, 5))
    pd.testing.assert_frame_equal(lazy, table)
    doubled = res.population_check(census.assign(k=2), "k")
    assert_allclose(doubled["population"], table["population"])


def test_the_report_has_the_check(tmp_path):
    res = fit()
    census = POP.assign(g="a")
    sp.write_report(res, res.area_means(POP), tmp_path / "r.html", population=census)

    assert '"text grade2">yes' in (tmp_path / "r.html").read_text()
    with pytest.raises(ValueError, match="counts needs population"):
        sp.write_report(res, res.area_means(POP), tmp_path / "r.html", counts="k")


def test_a_check_of_single_precision_area_covariates_and_exposure():
    """Rounding is not flagged; a shifted area covariate and other units are."""
    pop = POP.assign(k=POP.index % 6 / 10, a=AREA**0.5, years=1 + POP.index % 3)
    sample = pop.loc[SAMPLE.index].assign(count=lambda d: d["y"].round())
    res = smf.pspline_mixed(
        "count ~ k + a", sample, "area", family=families.Poisson(), exposure="years"
    ).fit()

    rounded = res.population_check(pop.astype({"k": "f4", "a": "f4"}))
    assert not rounded[["outside", "flagged"]].any(axis=None)
    assert rounded.loc["a", "difference"] == 0

    changed = res.population_check(
        pop.assign(a=pop["a"] + 0.12, years=12 * pop["years"])
    )
    assert changed["flagged"].to_dict() == {"k": False, "a": True, "log(years)": True}
