"""Coefficients, knots and bands that mean what they seem to."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

from statsmodels_pspline.exceptions import FormulaWarning, KnotWarning

from ..support.cases import clean, every_model, given_knots
from ..support.compare import close, close_on_scale


def notes(res):
    """Return the notes under the summary, on one line."""
    return " ".join(res.summary().extra_txt.split())


@given_knots
@pytest.mark.parametrize("options", ["", ", degree=2", ", basis='natural'"])
def test_a_factor_beside_its_curves_is_their_mean_gap(case, options):
    data = clean().assign(x=lambda d: 2000 + d["x"] + (d["g"] == "b"))
    res = case.fit(f"y ~ z + g + ps(x, by=g, knots=4{options})", data)
    means = {g: res.predict(data[["x"]].assign(g=g, z=0)).mean() for g in "abc"}
    expected = [means["a"], means["b"] - means["a"], means["c"] - means["a"]]

    close_on_scale(res.params[["Intercept", "g[T.b]", "g[T.c]"]], expected)
    close_on_scale(res.model.exog @ res.params, res.predict(data[["x", "z", "g"]]))
    assert "compare their means" in notes(res)


def test_curves_by_level_keep_their_own_means_and_their_likelihood():
    data = clean()
    model = smf.pspline_mixed("y ~ 0 + ps(x, by=g, knots=4)", data, "area")

    res = model.fit(reml=False)

    name = "ps(x, by=g, knots=4)[b][const]"
    mean_of_b = res.predict(data[["x"]].assign(g="b")).mean()
    assert res.params[name] == pytest.approx(mean_of_b)
    assert name in str(res.summary())

    # The same model, with a varying coefficient for each level's dummy.
    terms = " + ".join(f"ps(x, by=1.0 * (g == {g!r}), knots=4)" for g in "abc")
    expected = smf.pspline_mixed(f"y ~ 0 + {terms}", data, "area").fit(reml=False)
    assert res.llf == pytest.approx(expected.llf)


@given_knots
def test_only_a_polynomials_coefficients_are_in_the_summary(case):
    res = case.fit("y ~ ps(x) + ps(z, knots=0)", clean())

    brief = str(res.summary())
    full = " ".join(str(res.summary(full=True)).split())

    assert "ps(x)[x]" not in brief
    assert "knots=0)[z]" in brief
    assert "ps(x)[x]" in full
    assert "are not its slope" in full


@every_model
def test_side_by_side_tables_have_a_row_for_each_smooth(case):
    fits = [case.fit("y ~ z + ps(x)", clean()), smf.ols("y ~ z + x", clean()).fit()]

    table = summary_col(fits, stars=True).tables[0]

    assert not table.index.str.contains(r"\[k\d").any()
    assert table.loc["ps(x) edf"].tolist() == [f"{fits[0].edf['ps(x)']:.4f}***", ""]
    assert table.loc["z"].tolist() == [f"{res.params['z']:.4f}***" for res in fits]
    assert "nan" not in table.to_string()


@every_model
def test_anova_lm_points_to_the_term_tests(case):
    with pytest.raises(NotImplementedError, match="anova_lm.*wald_test_terms"):
        sm.stats.anova_lm(case.fit("y ~ z + ps(x)", clean()))


@given_knots
def test_a_smooth_that_a_factor_spans_drops_out(case):
    with pytest.warns(FormulaWarning, match=r"ps\(visit\).*every value of visit"):
        res = case.fit("y ~ C(visit) + ps(visit)", clean())

    expected = case.fit("y ~ C(visit)", clean())
    close(res.bse[expected.bse.index], expected.bse, 1e-5)
    assert res.edf["ps(visit)"] == 0
    assert res.smooth_table()["pvalue"].isna().all()


@given_knots
@pytest.mark.parametrize("count", [1, 2])
def test_a_level_with_too_few_rows_for_a_curve_is_named(case, count):
    data = clean().assign(g=lambda d: d["g"].mask(d.index < count, "rare"))

    with pytest.warns(FormulaWarning, match=rf"\[rare\].*only {count} distinct"):
        res = case.fit("y ~ g + ps(x, by=g, knots=4)", data)
    assert res.converged
    assert res.edf["ps(x, by=g, knots=4)[rare]"] == count - 1
    assert res.bse["g[T.rare]"] > 0.2
    assert "without its knots" in notes(res)


def waves(amplitude, seed=0):
    """Return 30 areas at 12 times, with a trend and a wave of period 4."""
    rng = np.random.default_rng(seed)
    t = np.tile(np.arange(12), 30)
    area = np.arange(360) // 12
    mean = t / 6 + amplitude * np.cos(np.pi * t / 2)
    noise = rng.normal(0, 0.3, 360) + rng.normal(0, 0.3, 30)[area]

    data = pd.DataFrame({"t": t, "mean": mean, "area": area, "visit": t})
    return data.assign(y=mean + noise, w=1.0, var=0.09, half=t % 2)


@given_knots
@pytest.mark.parametrize("basis", ["truncated", "natural", "bspline"])
def test_repeated_values_get_the_knots_that_they_need(case, basis):
    formula = f"y ~ ps(t, basis={basis!r})"
    data = waves(1)

    wavy = case.fit(formula, data)
    straight = case.fit(formula, waves(0))

    assert np.std(wavy.predict(data[["t"]]) - data["mean"]) < 0.12
    assert [len(knots) for knots in straight.knots.values()] == [3]


def test_an_areas_effect_is_no_call_for_more_knots():
    data = waves(0)
    data["t"] = data["area"]
    data["y"] += 5 * (data["area"] % 2)

    res = smf.pspline_mixed("y ~ ps(t)", data, "area").fit()

    assert len(res.knots["ps(t)"]) == 7


@pytest.mark.parametrize("period", [7, 24])
def test_a_cycle_has_a_knot_for_each_value(period):
    t = np.tile(np.arange(period), 20)
    mean = 2.0 * (t == 5)
    data = {"t": t, "y": mean + np.random.default_rng(0).normal(0, 0.2, len(t))}

    res = smf.pspline_gls(f"y ~ ps(t, basis='cyclic', period={period})", data).fit()

    close_on_scale(res.fittedvalues, mean, 0.15)


@pytest.mark.parametrize("far", [-50, 1e4, 1e7])
def test_a_far_value_leaves_b_splines_their_knots(far):
    data = clean()
    with_outlier = data.assign(x=data["x"].mask(data.index == 0, far))
    formula = "y ~ z + ps(x, basis='bspline')"

    res = smf.pspline_gls(formula, with_outlier).fit()

    expected = smf.pspline_gls(formula, data[1:]).fit()
    assert np.std(res.fittedvalues[1:] - expected.fittedvalues) < 0.1
    (knots,) = expected.knots.values()
    assert np.ptp(np.diff(knots)) < 1e-9


@given_knots
def test_no_derivative_has_an_error_of_zero(case):
    with pytest.warns(KnotWarning, match="degree 1.*order 2"):
        table = case.fit("y ~ ps(x)", clean()).smooth(0, [1, 2], deriv=2)
    assert table.iloc[:, 1:].isna().all(axis=None)

    se = case.fit("y ~ ss(x)", clean()).smooth(0, deriv=2)["se"]
    assert se.iloc[[0, -1]].isna().all()
    assert (se[1:-1] > 0).all()


def test_a_curve_estimated_as_a_line_may_still_bend():
    x = np.linspace(0, 1, 101)
    data = {"x": x, "y": x + 0.5 * (-1.0) ** np.arange(101)}
    model = smf.pspline_gls("y ~ ps(x, basis='bspline')", data)

    res = model.fit()
    line = model.fit(lam=np.inf)

    curvature = res.smooth(0, deriv=2)
    assert np.isinf(res.lam).all()
    assert not curvature["fit"].any()
    assert curvature["se"].min() > 1e-3

    # At the centre, a line's band has no width; a bend as large as the noise has some.
    band = res.smooth(0, [0.5], simultaneous=True)
    line_band = line.smooth(0, [0.5], simultaneous=True)
    assert line_band["upper"].iloc[0] < 1e-9
    assert band["upper"].iloc[0] == pytest.approx(2.5 * 0.05 * 1.2, rel=0.25)


def test_the_bias_of_cutting_corners_is_recovered():
    """The bias is the error of a broken line fitted to a parabola without noise."""
    x = np.linspace(0, 1, 2001)
    data = {"x": x, "y": x**2}

    res = smf.pspline_gls("y ~ ps(x, knots=10, placement='equal')", data).fit()
    curve = res._record.curve(0)

    close_on_scale(curve.bias([x], curve.rows([x]), 0), res.fittedvalues - x**2, 0.02)

    # A slope that wanders by one knot's jump along a piece: h ** 2 / 48 at its middle.
    variances = curve.variance_between_knots([np.array([1 / 22, 1 / 11])], 0)
    close(variances, [res.scale / res.lam.iloc[0] / 11**2 / 48, 0])


def test_the_summary_says_where_bands_are_doubtful():
    rng = np.random.default_rng(0)
    x = rng.random(400)
    data = {"x": x, "y": np.sin(3 * x) + rng.normal(0, 0.3, 400)}

    assert "bands" not in notes(smf.pspline_gls("y ~ ps(x)", data).fit())
    assert "long tail" in notes(smf.pspline_gls("y ~ ps(1 / (x + 0.02))", data).fit())

    data["y"] += 3 * np.exp(-((30 * (x - 0.3)) ** 2))
    peaked = smf.pspline_gls("y ~ ps(x)", data).fit()
    assert "bends sharply near 0.3" in notes(peaked).replace("0.29", "0.3")
