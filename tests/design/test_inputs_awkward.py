"""Awkward data that every model fits, saying what it did."""

import copy

import numpy as np
import pandas as pd
import pytest

from statsmodels_pspline.exceptions import (
    ExtrapolationWarning,
    FormulaWarning,
    KnotWarning,
    SamplingWarning,
)

from ..support.cases import assert_same, clean, every_model
from ..support.compare import close

pytestmark = every_model


def test_too_many_knots_are_cut(case):
    data = clean().assign(x=lambda d: d["x"].round())

    with pytest.warns(KnotWarning, match="knots=20 was cut to 3"):
        res = case.fit("y ~ ps(x, knots=20)", data)

    assert res.converged


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.maximum(x, 3.0),
        lambda x: x.mask(x.index == 0, 1e6),
        lambda x: x.mask(x.index == 0, -1e6),
        lambda x: np.exp(4 * x),
    ],
    ids=["tied", "outlier", "low outlier", "skewed"],
)
def test_uneven_covariates(case, spoil, degree):
    """The knots are distinct and interior, and the fit is no worse than a line."""
    data = clean().assign(x=lambda d: spoil(d["x"]))

    res = case.fit(f"y ~ z + ps(x, degree={degree})", data)
    line = case.fit("y ~ z + x", data)

    (knots,) = res.knots.values()
    assert (np.diff([data["x"].min(), *knots, data["x"].max()]) > 0).all()
    assert res.converged
    assert np.isfinite(res.bse).all()
    misfit = (data["y"] - res.predict(data[["z", "x"]])).var()
    line_misfit = (data["y"] - line.predict(data[["z", "x"]])).var()
    assert misfit <= line_misfit * 1.05


def test_an_outlier_leaves_the_rest_of_the_curve(case):
    if case.selects:
        pytest.skip("the outlier changes which candidate the fence selects")
    data = clean()
    with_outlier = data.assign(x=data["x"].mask(data.index == 0, 1e6))

    res = case.fit("y ~ z + ps(x)", with_outlier)

    expected = case.fit("y ~ z + ps(x)", data[1:])
    assert np.std(res.fittedvalues[1:] - expected.fittedvalues) < 0.1


def test_extrapolation(case):
    """Just beyond the data the curve is a line; far beyond, there is one warning."""
    res = case.fit("y ~ ps(x, degree=1) + ps(z)", clean())

    just_beyond = {"x": [3.8, 4.0, 4.2, 4.4], "z": [0] * 4}
    table = res.get_prediction(just_beyond).summary_frame()
    close(np.diff(table["mean"], 2), [0, 0], 0, 1e-9)
    assert (np.diff(table["mean_se"]) > 0).all()

    message = "x reaches 40.*z reaches -30"
    with pytest.warns(ExtrapolationWarning, match=message) as caught:
        res.predict({"x": [1, 40, 30], "z": [-30, 0, 0]})
    assert len(caught) == 1
    assert caught[0].filename == __file__


def test_constant_pi_drops_out(case):
    data = clean().assign(rate=lambda d: 0.1 + d["area"] / 30)
    data["pi"] = data["rate"] * 3 / 3  # the rate, but for rounding

    with pytest.warns(SamplingWarning, match="constant"):
        res = case.fit("y ~ ps(x) + pi_spline(pi, rate=rate)", data)

    assert_same(res, case.fit("y ~ ps(x)", data))
    assert "dropped out" in str(res.summary())


def test_an_exact_fit(case):
    """A response that lies on a line is reproduced."""
    data = clean().assign(y=lambda d: 3 + 2 * d["x"])

    close(case.fit("y ~ ps(x)", data).fittedvalues, data["y"], 1e-9)


def test_a_nearly_exact_fit(case):
    """A huge linear effect leaves the curve as it is without that effect."""
    data = clean()
    steep = data.assign(y=data["y"] + 1e7 * data["z"])

    assert_same(case.fit("y ~ z + ps(x)", steep), case.fit("y ~ z + ps(x)", data), 1e-5)


@pytest.mark.parametrize(
    "term", ["I(z - z.mean())", "I(z > z.median())", "I(z < z.max())"]
)
def test_an_expression_across_rows_warns_on_new_data(case, term):
    data = clean()
    res = case.fit(f"y ~ {term} + ps(x)", data)

    with pytest.warns(FormulaWarning, match=r"center\(\)"):
        res.predict(data[:5])


def test_no_smooth(case):
    """A formula without a smooth gives empty tables of smooths, and a summary."""
    res = case.fit("y ~ z", clean())

    assert res.lam.empty
    assert res.smooth_table().empty
    assert "Cp" in str(res.summary())


def test_smooths_that_share_a_line_warn(case):
    formula = "y ~ g + ps(x, knots=3, basis='natural') + ps(x, knots=3, by=g)"

    with pytest.warns(FormulaWarning, match="shares its polynomial part"):
        case.model(formula, clean())


def test_a_changed_series_is_not_taken_for_its_column(case):
    """A prediction ignores the columns whose names the changed Series still bear."""
    data = clean()
    doubled = {argument: 2 * data[column] for argument, column in case.sides.items()}
    res = case.fit("y ~ ps(x)", data, **doubled)

    actual = res.get_prediction(data).summary_frame()

    expected = res.get_prediction(data[["x"]]).summary_frame()
    pd.testing.assert_frame_equal(actual, expected)


def test_a_copy_is_independent(case):
    res = case.fit("y ~ ps(x)", clean())
    copy.copy(res).remove_data()

    assert len(res.resid) == 120
