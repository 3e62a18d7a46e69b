"""The manual's table of options: each pair works, or is refused by name."""

from functools import cache
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families

import statsmodels_pspline as sp

pytestmark = pytest.mark.xdist_group("options")
PAGE = Path(__file__).parents[2] / "docs" / "options.rst"
LINES = PAGE.read_text("utf-8").splitlines()
ROWS = [line.split()[1:] for line in LINES if line[:1].isdigit()]
PAIRS = [
    (row[0], other[0], mark == "\N{CHECK MARK}")
    for row in ROWS
    for other, mark in zip(ROWS, row[1:], strict=False)
]
MODEL = {
    "family": families.Poisson(),
    "transform": "log",
    "design": sp.SurveyDesign("w"),
    "subgroups": "village",
    "re_formula": "~ z",
    "scale_formula": "~ z",
    "neighbours": {k: [k + 1] for k in range(59)},
}


@cache
def frames():
    """Return a population of counts in areas and villages, and a sample of it."""
    rng = np.random.default_rng(0)
    area = np.arange(2400) % 12
    village = np.arange(2400) % 60
    x, z, noise, size = rng.random((4, 2400))
    eta = 3 + np.sin(3 * x) / 2 + z * (x + rng.normal(0, 0.3, 12)[area])
    eta += rng.normal(0, 0.2, 12)[area] + 0.3 * np.sin(village / 4) + size / 5
    pi = 0.05 + size / 10

    population = pd.DataFrame({"x": x, "z": z, "noise": noise, "pi": pi, "w": 1 / pi})
    population["y"] = 1.0 + rng.poisson(np.exp(eta))
    population = population.assign(region=area % 3, area=area, village=village)
    return population, population[rng.random(2400) < pi]


def chosen(options, names):
    """Return those of the options that are named."""
    return {name: value for name, value in options.items() if name in names}


@cache
def table(names, area_level):
    """Return the area means of a model that uses the named options."""
    population, sample = frames()
    if "Dask" in names:
        population = dd.from_pandas(population, 3)
    formula = "y ~ noise + ps(x, knots=3) + "
    formula += "te(x, z, knots=1)" if "te" in names else "z"
    model_options = chosen(MODEL, names)
    fit_options = chosen({"robust": True, "select": True}, names)
    options = chosen({"pi_known": False, "by": "region", "benchmark": 60.0}, names)

    if area_level:
        data = frames()[0].head(60).assign(d=30.0)
        res = smf.pspline_fh(formula, data, "d", **model_options).fit(**fit_options)
        if "Dask" in names:
            options["population"] = population
        return res.area_means(sizes=np.ones(60), **options)

    if "pi_known" in names or "pi" in names:
        formula += " + pi_spline(pi, knots=1, rate=0.1)"
    res = smf.pspline_mixed(formula, sample, "area", **model_options).fit(**fit_options)
    return res.area_means(population, **options)


def test_the_table_is_whole():
    assert len(ROWS) == 14
    assert len(PAIRS) == 14 * 13 // 2


@pytest.mark.filterwarnings("ignore::statsmodels_pspline.exceptions.DataWarning")
@pytest.mark.parametrize(("first", "second", "works"), PAIRS)
def test_pair(first, second, works):
    """In a pair that works, each option but Dask changes the table."""
    pair = frozenset([first, second])
    area_level = first == "neighbours"
    if not works:
        with pytest.raises((ValueError, TypeError)) as caught:
            table(pair, area_level)
        assert second.replace("Dask", "population") in str(caught.value)
        if caught.type is ValueError:
            assert first in str(caught.value)
        return

    with_pair = table(pair, area_level)

    assert np.isfinite(with_pair[["estimate", "mse"]]).all(axis=None)
    assert (with_pair["mse"] > 0).all()
    for name in pair:
        remaining = pair - {name}
        if name == "pi_known":
            remaining |= {"pi"}  # the same formula, with pi known
        without = table(remaining, area_level)
        same = len(with_pair) == len(without) and np.allclose(
            with_pair, without, rtol=1e-7, atol=0, equal_nan=True
        )
        assert same == (name == "Dask"), name
