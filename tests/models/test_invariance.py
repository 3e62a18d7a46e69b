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

OPTIONS = {
    "design": ({"design": sp.SurveyDesign("w", psu="village")}, {}),
    "subgroups": ({"subgroups": "village"}, {}),
    "family": ({"family": families.Poisson()}, {}),
    "shift": ({"transform": "log", "shift": "reml"}, {}),
    "scale_formula": ({"scale_formula": "~ g + z"}, {}),
    "robust": ({}, {"robust": True}),
    "select": ({}, {"select": True}),
}


def tables(name, sample, population, **more):
    (model, fit), formula = OPTIONS[name], "y ~ g + z + w + ps(x, knots=4)"
    res = smf.pspline_mixed(formula, sample, "area", **model).fit(**fit)
    regional = {"benchmark": "direct", "benchmark_by": "region"}
    return [
        res.area_means(population, **regional, **more)[["estimate", "mse"]],
        res.compare_areas(population, **more)[["difference", "se"]],
    ]


@pytest.mark.parametrize("name", OPTIONS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 99), power=st.integers(-12, 12))
def test_nothing_changes(name, seed, power):
    sample = clean().eval("village = area + 15 * half").eval("region = area % 2")
    sample["y"] = np.random.default_rng(0).poisson(np.exp(3 + sample["y"] / 3))
    population = pd.concat([sample] * 3)

    def changed(data):
        data = data.sample(frac=1, random_state=seed)
        own = {
            "x": data["x"] * 2.0**power,
            "z": 2000 + data["z"],
            "area": 99 - data["area"],
        }
        return data.assign(**own, g=data["g"].replace("a", "q"))

    other = dd.from_pandas(changed(sample).assign(k=3), 3, sort=False)
    found = tables(name, changed(sample), other, counts="k")
    for one, expected in zip(found, tables(name, sample, population), strict=True):
        # The columns are an estimate or a difference, and its MSE or standard error.
        assert_allclose(one.iloc[::-1, 0], expected.iloc[:, 0], rtol=2e-3, atol=2e-3)
        assert_allclose(one.iloc[::-1, 1], expected.iloc[:, 1], rtol=2e-3)
