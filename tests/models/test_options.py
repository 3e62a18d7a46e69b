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
    rng = np.random.default_rng(0)
    area, village = np.arange(2400) % 12, np.arange(2400) % 60
    x, z, noise, size = rng.random((4, 2400))
    eta = 3 + np.sin(3 * x) / 2 + z * (x + rng.normal(0, 0.3, 12)[area])
    eta += rng.normal(0, 0.2, 12)[area] + 0.3 * np.sin(village / 4) + size / 5
    pi = 0.05 + size / 10
    columns = {"x": x, "z": z, "noise": noise, "pi": pi, "w": 1 / pi}
    columns |= {"y": 1.0 + rng.poisson(np.exp(eta)), "region": area % 3}
    population = pd.DataFrame(columns | {"area": area, "village": village})
    return population, population[rng.random(2400) < pi]


@cache
def table(names, area_level):
    population, sample = frames()
    formula = "y ~ noise + ps(x, knots=3) + "
    formula += "te(x, z, knots=1)" if "te" in names else "z"
    model = {name: MODEL[name] for name in names if name in MODEL}
    fit = {name: True for name in ("robust", "select") if name in names}
    asked = {"pi_known": False, "by": "region", "benchmark": 60.0}
    asked = {name: value for name, value in asked.items() if name in names}
    if "Dask" in names:
        population = dd.from_pandas(population, 3)
    if area_level:
        data = frames()[0].head(60).assign(d=30.0)
        res = smf.pspline_fh(formula, data, "d", **model).fit(**fit)
        if "Dask" in names:
            asked["population"] = population
        return res.area_means(sizes=np.ones(60), **asked)
    formula += " + pi_spline(pi, knots=1, rate=0.1)" * (
        "pi_known" in names or "pi" in names
    )
    res = smf.pspline_mixed(formula, sample, "area", **model).fit(**fit)
    return res.area_means(population, **asked)


def test_the_table_is_whole():
    assert len(ROWS) == 14 and len(PAIRS) == 14 * 13 // 2


@pytest.mark.filterwarnings("ignore::statsmodels_pspline.exceptions.DataWarning")
@pytest.mark.parametrize(("first", "second", "works"), PAIRS)
def test_pair(first, second, works):
    both, area_level = frozenset([first, second]), first == "neighbours"
    if not works:
        with pytest.raises((ValueError, TypeError)) as caught:
            table(both, area_level)
        named = [second.replace("Dask", "population")]
        named += [first] * (caught.type is ValueError)
        assert all(name in str(caught.value) for name in named)
        return
    found = table(both, area_level)
    assert np.isfinite(found[["estimate", "mse"]]).all(axis=None)
    assert (found["mse"] > 0).all()
    for name in both:
        rest = both - {name} | ({"pi"} if name == "pi_known" else set())
        without = table(rest, area_level)
        same = len(found) == len(without) and np.allclose(found, without, 1e-7, 0, True)
        assert same == (name == "Dask"), name
