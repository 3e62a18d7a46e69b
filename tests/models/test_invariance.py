"""Row order, labels, units and the population's layout change no area estimate."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import statsmodels_pspline as sp

from ..support.cases import clean

# For each option, the arguments of the model and those of its fit.
OPTIONS = {
    "design": ({"design": sp.SurveyDesign("w", psu="village")}, {}),
    "subgroups": ({"subgroups": "village"}, {}),
    "family": ({"family": families.Poisson()}, {}),
    "shift": ({"transform": "log", "shift": "reml"}, {}),
    "scale_formula": ({"scale_formula": "~ g + z"}, {}),
    "robust": ({}, {"robust": True}),
    "select": ({}, {"select": True}),
}


def tables(name, sample, population, **options):
    """Return benchmarked area means and comparisons, from a fit with this option."""
    model_options, fit_options = OPTIONS[name]
    formula = "y ~ g + z + w + ps(x, knots=4)"
    res = smf.pspline_mixed(formula, sample, "area", **model_options).fit(**fit_options)

    means = res.area_means(
        population, benchmark="direct", benchmark_by="region", **options
    )
    comparisons = res.compare_areas(population, **options)
    return [means[["estimate", "mse"]], comparisons[["difference", "se"]]]


@pytest.mark.parametrize("name", OPTIONS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 99), power=st.integers(-12, 12))
def test_nothing_changes(name, seed, power):
    sample = clean().eval("village = area + 15 * half").eval("region = area % 2")
    sample["y"] = np.random.default_rng(0).poisson(np.exp(3 + sample["y"] / 3))
    population = pd.concat([sample] * 3)

    changed = sample.sample(frac=1, random_state=seed)
    changed["x"] *= 2.0**power
    changed["z"] += 2000
    changed["area"] = 99 - changed["area"]
    changed["g"] = changed["g"].replace("a", "q")
    counted_population = dd.from_pandas(changed.assign(k=3), 3, sort=False)

    actual_tables = tables(name, changed, counted_population, counts="k")

    expected_tables = tables(name, sample, population)
    for actual, expected in zip(actual_tables, expected_tables, strict=True):
        # The columns are an estimate or a difference, and its MSE or standard error.
        assert_allclose(actual.iloc[::-1, 0], expected.iloc[:, 0], rtol=2e-3, atol=2e-3)
        assert_allclose(actual.iloc[::-1, 1], expected.iloc[:, 1], rtol=2e-3)
