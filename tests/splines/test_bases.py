"""Every basis, and by=, in every model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from ..support.cases import assert_same, clean, given_knots
from ..support.compare import close, close_on_scale
from ..support.simulated import survey

CURVES = [
    "ps(x, degree=2)",
    "ps(x, basis='bspline')",
    "ps(x, basis='bspline', degree=2, order=3, placement='quantile')",
    "ps(x, basis='natural')",
    "ps(x, basis='radial', placement='cover')",
    "ps(x, basis='cyclic', period=np.pi)",
    "ss(x)",
]
TERMS = [*CURVES, "ps(x, z, knots=15)", "ps(x, by=g)", "ps(x) + ps(x, by=z)"]


@given_knots
@pytest.mark.parametrize("term", TERMS)
def test_every_basis_finds_the_curve(case, term):
    data = clean()
    covariates = data[["x", "z", "g"]]
    truth = np.sin(2 * data["x"]) + data["z"] / 2

    res = case.fit(f"y ~ z + {term}", data)

    typical_se = np.sqrt(res.get_prediction(covariates).var_pred_mean.mean())
    assert np.std(res.predict(covariates) - truth) < 2 * typical_se < np.std(truth)
    close(res.predict(covariates), res.model.exog @ res.params, 1e-7)
    assert res.smooth_table()["pvalue"].iloc[0] < 0.01
    assert "Cp" in str(res.summary())
    assert res.plot_smooth().axes

    if "cyclic" not in term:
        rescaled = data.assign(x=data["x"] / 2**20 + 64)[::-1]
        assert_same(case.fit(f"y ~ z + {term}", rescaled), res, 1e-5)


@pytest.mark.parametrize("term", TERMS)
def test_area_means_with_every_basis(term):
    """An area's mean is that of its sampled values and its other units' predictions."""
    pop, sample = survey()
    pop["g"] = np.where(pop["z"] > 0, "a", "b")
    sample["g"] = pop["g"]
    res = smf.pspline_mixed(f"y ~ {term}", sample, "area").fit()

    values = res.predict(pop)
    values[sample.index] = sample["y"]
    close(res.area_means(pop)["estimate"], values.groupby(pop["area"]).mean(), 1e-9)


@pytest.mark.parametrize("term", CURVES)
def test_derivatives_are_those_of_the_curve(term):
    """Each is the central difference of the derivative below it."""
    res = smf.pspline_gls(f"y ~ z + {term}", clean()).fit()
    at = np.array([-0.5, 0.317, 1.111, 2.903, 4.4])

    for deriv in (1, 2):
        below = res.smooth(0, at - 1e-6, deriv=deriv - 1)["fit"]
        above = res.smooth(0, at + 1e-6, deriv=deriv - 1)["fit"]
        expected = (above - below) / 2e-6
        close_on_scale(res.smooth(0, at, deriv=deriv)["fit"], expected, 1e-5)


@pytest.mark.parametrize("basis", ["bspline", "natural", "radial"])
def test_other_bases_continue_in_a_straight_line(basis):
    res = smf.pspline_gls(f"y ~ ps(x, basis={basis!r})", clean()).fit()

    outside = res.smooth(0, [3.71875, 4.21875, 4.71875, 5.21875])

    slope_at_end = res.smooth(0, [3.71875], deriv=1)["fit"][0]
    close(np.diff(outside["fit"]), [slope_at_end / 2] * 3)
    assert (np.diff(outside["se"]) > 0).all()


@pytest.mark.parametrize(
    ("term", "degree"),
    [
        ("ps(x, basis='bspline', placement='quantile', order=3)", 2),
        ("ps(x, basis='bspline', degree=1)", 1),
        ("ss(x)", 1),
        ("ps(x, basis='cyclic', period=5)", 0),
    ],
)
def test_an_infinite_penalty_leaves_the_polynomial(term, degree):
    data = clean().assign(x=lambda d: d["x"] ** 2 / 4)

    res = smf.pspline_gls(f"y ~ {term}", data).fit(lam=np.inf)

    expected = np.polyval(np.polyfit(data["x"], data["y"], degree), data["x"])
    close(res.fittedvalues, expected, 1e-9)


def test_a_cyclic_curve_repeats_on_dates():
    data = clean()
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["x"], "D")
    formula = "y ~ ps(day, basis='cyclic', period=pd.Timedelta(hours=75))"

    res = smf.pspline_gls(formula, data).fit()

    later = data.assign(day=data["day"] + pd.Timedelta(hours=7500))
    close(res.predict(later), res.fittedvalues)
    assert np.isnan(res.smooth_table()["pvalue_nonlinear"]).all()


def test_curves_by_level_are_separate_fits():
    data = clean()
    model = smf.pspline_gls("y ~ g + ps(x, knots=[1, 2, 3], by=g)", data)

    res = model.fit(lam=[1, 2, 3])

    level_b = data[data["g"] == "b"]
    expected = smf.pspline_gls("y ~ ps(x, knots=[1, 2, 3])", level_b).fit(lam=2)
    assert res.lam.index[1] == "ps(x, knots=[1, 2, 3], by=g)[b]"
    close(res.smooth("ps(x)[b]", [1, 2])["fit"], expected.smooth(0, [1, 2])["fit"])
    with pytest.raises(ValueError, match="several curves"):
        res.smooth("x")


def test_a_varying_coefficient_keeps_its_level():
    data = clean()
    res = smf.pspline_gls("y ~ ps(x) + z + ps(x, by=z)", data).fit()

    assert np.abs(res.smooth(1)["fit"] - 0.5).max() < 0.2
    assert "z is part of a smooth" in str(res.summary())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ps(x, basis='cyclic')", "needs period="),
        ("ps(x, basis='cyclic', period=-1)", "positive length"),
        ("ps(x, period=3)", "period= does not apply"),
        ("ps(x, basis='natural', degree=2)", "degree= does not apply"),
        ("ps(x, basis='bspline', order=5)", "at most degree"),
        ("ps(x, z, basis='bspline')", "second covariate"),
        ("ps(x, 2 * x)", "one line"),
        ("ps(x, by=0 * z)", "not all zero"),
        ("ps(x, knots=30, by=C(x))", "limit of 2,000"),
    ],
)
def test_bad_options_are_refused(term, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls(f"y ~ {term}", clean())


def test_a_saturated_smooth_leaves_the_fence_no_rows():
    with pytest.raises(ValueError, match="every coefficient of the other smooths"):
        smf.pspline_fence("y ~ ss(x) + ps(pi, knots=2)", clean())


@pytest.mark.parametrize("term", [t.replace("ss(x", "ss(visit") for t in TERMS[1:-1]])
def test_every_basis_can_stand_in_the_fence(term):
    """The fence finds the quadratic in pi, and leaves the other smooth to GLS."""
    data = clean().assign(y=lambda d: d["y"] + 200 * (d["pi"] - 0.2) ** 2)
    model = smf.pspline_fence(f"y ~ z + {term} + ps(pi, knots=2)", data, groups="area")

    res = model.fit(rng=0)
    assert (res.degree, res.n_knots) == (2, 0)

    with pytest.warns(UserWarning, match="plain ps"):
        alone = smf.pspline_fence(f"y ~ {term}", data).fit()
    assert_same(alone, smf.pspline_gls(f"y ~ {term}", data).fit())
