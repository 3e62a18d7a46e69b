"""Knots, and the terms as transforms in statsmodels' own formulas."""

import itertools

import numpy as np
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline import pi_spline, ps

from ..support import dense
from ..support.cases import clean
from ..support.compare import close, close_on_scale


def knots_of(term, data):
    """Return the knots that a fit gives to its one smooth term."""
    (knots,) = smf.pspline_mixed(f"y ~ {term}", data, "area").fit().knots.values()
    return knots


def test_default_count_and_placements():
    """By default there is a knot for every four distinct values, up to 35."""
    data = clean().assign(x=lambda d: (d["x"] ** 2).round(1))
    x = np.unique(data["x"])
    equally_spaced = np.linspace(0, x[-1], 5)[1:-1]

    close(knots_of("ps(x)", data), dense.knots(x, len(x) // 4), 1e-12)
    assert len(knots_of("ps(x)", clean(n=600))) == 35
    close(knots_of("ps(x, knots=3, placement='equal')", data), equally_spaced)
    close(knots_of("ps(x, knots=[5, 2])", data), [2, 5])
    assert not len(knots_of("ps(x, knots=0)", data))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_cover_is_near_the_best_of_all_designs(count):
    data = clean().assign(x=lambda d: np.round(d["x"] * 6) ** 1.5)
    x = np.unique(data["x"])

    def criterion(knots):
        """Return a soft maximum of the distances from x to the nearest knot or end."""
        points = np.append(knots, x[[0, -1]])
        gaps = np.abs(np.setdiff1d(x, points)[:, None] - points)
        return (1 / (gaps**-20.0).sum(axis=1)).sum() ** (1 / 20)

    knots = knots_of(f"ps(x, knots={count}, placement='cover')", data)

    designs = itertools.combinations(x[1:-1], count)
    best = min(criterion(np.array(design)) for design in designs)
    assert criterion(knots) < 1.1 * best


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 5])
def test_transform_gives_the_truncated_powers(degree):
    x = clean()["x"].to_numpy()
    powers = np.vander(x, degree + 1, increasing=True)[:, 1:]
    expected = np.hstack([powers, dense.truncated(x, dense.knots(x, 4), degree)])

    close_on_scale(ps(x, knots=4, degree=degree), expected, 1e-9)


def test_ols_predicts_with_the_training_knots():
    data = clean()
    data.loc[0, "pi"] = np.nan
    res = smf.ols("y ~ ps(x, knots=5) + pi_spline(pi, knots=2)", data).fit()

    assert res.nobs == 119
    close(res.predict(data[1:4]), res.fittedvalues[:3], 1e-10)
    assert pi_spline(data["pi"], knots=2).shape == (120, 3)


def test_formulaic_keeps_the_knots_too():
    formulaic = pytest.importorskip("formulaic")
    data = clean()
    matrix = formulaic.model_matrix("ps(x, knots=3)", data, context={"ps": ps})

    close(matrix.model_spec.get_model_matrix(data[:3], context={"ps": ps}), matrix[:3])


def test_a_dotted_call_in_ols_warns():
    with pytest.warns(sp.exceptions.FormulaWarning, match="dotted"):
        smf.ols("y ~ sp.ps(x, knots=3)", clean())
