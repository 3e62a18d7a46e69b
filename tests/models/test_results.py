"""The members that all results share."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from ..support.cases import clean, every_model
from ..support.compare import close

pytestmark = every_model
FORMULA = "y ~ z + g + ps(x, knots=6)"


def test_params_are_the_truncated_power_coefficients(case):
    data = clean()
    if case.selects:
        res = case.fit("y ~ z + ps(x)", data, candidates=[(2, 3)])
    else:
        res = case.fit("y ~ z + ps(x, knots=[1, 2, 3], degree=2)", data)
    x = np.array([0.5, 1.5, 3.5, 4.0])

    table = res.get_prediction({"x": x, "z": 0 * x}).summary_frame()

    (knots,) = res.knots.values()
    truncated = np.maximum(x[:, None] - knots, 0) ** 2
    columns = np.column_stack([x**0, 0 * x, x, x**2, truncated])
    close(table["mean"], columns @ res.params)
    close(table["mean_se"], res.t_test(columns).sd)
    close(table[["mean_ci_lower", "mean_ci_upper"]], res.t_test(columns).conf_int())


def test_inherited_inference(case):
    """The errors, limits and tests all follow from the coefficients' covariance."""
    res = case.fit(FORMULA, clean())
    close(res.bse, np.sqrt(np.diag(res.cov_params())))
    close(res.normalized_cov_params * res.scale, res.cov_params())
    close(res.tvalues, res.params / res.bse)

    if res.use_t:
        distribution = stats.t(getattr(res, "df_resid_inference", res.df_resid))
    else:
        distribution = stats.norm
    close(res.pvalues, 2 * distribution.sf(np.abs(res.tvalues)))
    close(res.conf_int(0.1)[1], res.params + distribution.ppf(0.95) * res.bse)
    close(res.t_test("g[T.b] = 0").pvalue, res.pvalues["g[T.b]"])
    close(res.f_test("z = 0").fvalue, res.tvalues["z"] ** 2)
    terms = res.wald_test_terms().table
    close(terms["pvalue"]["g"], res.wald_test("g[T.b], g[T.c]", scalar=True).pvalue)
    assert terms["pvalue"].iloc[-1] == res.smooth_table()["pvalue"].iloc[0]
    assert res.df_resid == pytest.approx(res.nobs - res.edf.sum())
    assert res.df_model == pytest.approx(res.edf.sum() - 1)
    assert res.cov_params().columns.tolist() == res.model.exog_names


def test_smooth_is_the_centred_curve(case):
    data = clean()
    res = case.fit(FORMULA, data)
    curve = res.smooth("x", at=data["x"])

    assert list(curve) == ["x", "fit", "se", "lower", "upper"]

    alone = res.predict(data[["x"]].assign(z=0, g="a"))
    close(curve["fit"], alone - alone.mean())

    columns = res.model.exog * res.params.index.str.startswith("ps(")
    close(curve["se"], res.t_test(columns - columns.mean(axis=0)).sd)


def test_efficiency_over_another_fit(case):
    data = clean()
    res = case.fit(FORMULA, data)
    other = smf.ols("y ~ z + x", data).fit()
    efficiency = res.relative_efficiency(other)

    assert efficiency.index.tolist() == ["Intercept", "z"]
    assert efficiency["z"] == pytest.approx((other.bse["z"] / res.bse["z"]) ** 2)
    assert (res.relative_efficiency().dropna() > 0).all()


def test_summary(case):
    res = case.fit(FORMULA, clean())
    if case.selects:
        res = case.fit("y ~ z + g + ps(x)", clean(), candidates=[(1, 6)])
    summary = res.summary()
    text = summary.as_text()

    assert isinstance(summary, Summary)
    for word in ("Cp:", "GCV:", "Effective df:", "Relative efficiency", "P(linear)"):
        assert word in text
    assert f"{res.params['z']:.4f}" in text
    assert "[k6]" not in text
    assert "[k6]" in str(res.summary(full=True))
    assert len({len(line) for line in text.split("\n\n")[0].splitlines()}) == 1
    assert f"{res.params['z']:.4f}" in str(summary_col([res, res]))


def test_html_and_latex_hold_each_number_in_its_cell(case):
    res = case.fit(FORMULA, clean())
    summary = res.summary()

    page = ElementTree.fromstring(f"<div>{summary.as_html()}</div>")
    html_tables = page.findall("table")
    assert len(html_tables) == len(summary.tables)
    for html_table, table in zip(html_tables, summary.tables, strict=True):
        rows = html_table.findall("tr")
        cells = [[(cell.text or "").strip() for cell in row] for row in rows]
        assert cells == [[cell.data.strip() for cell in row] for row in table]

    coefficient = f"{res.params['z']:.4f}"
    assert re.search(rf"\{{z\}} *& *{coefficient} *&", summary.as_latex())


def test_labels_stay_text(case):
    data = clean().replace({"g": {"b": "b<b>&", "c": r"c$\input{c}_%"}})
    summary = case.fit(FORMULA, data).summary()

    assert "<b>" not in summary.as_html()
    assert "&lt;b&gt;&amp;" in summary.as_html()
    assert r"\$\textbackslash{}input\{c\}\_\%" in summary.as_latex()


def test_plots(case):
    res = case.fit("y ~ ps(x) + ps(z)", clean())
    figure = res.plot_smooth()
    assert [ax.get_xlabel() for ax in figure.axes] == ["x", "z"]
    close(figure.axes[0].lines[1].get_ydata(), res.smooth(0)["fit"])

    users_figure = Figure()
    assert res.plot_smooth("z", ax=users_figure.subplots()) is users_figure
    assert len(res.plot_diagnostics(fig=Figure()).axes) == 4
    with pytest.raises(ValueError, match="2 panels"):
        res.plot_smooth(ax=users_figure.axes[0])


# Each public member is compared with an independent value in some test, or refuses.
CHECKED = """
curve_efficiency df_resid_inference get_influence rank_variances rsquared rsquared_adj
c candidates degree n_knots p_star plot_fence
ssr whiten compare_selectors cov_struct deviance family plot_selection qic resid_pearson
get_margeff contrast plot_contrast design_matrix fixed_effects
robust_weights robust_area_weights plot_weights
selected_terms scale_params shift compare_areas population_check
rho power area_indicators subgroup_variance pearson_chi2 resid_deviance
aic area_means area_variance bic bse conf_int converged cov_params cov_re cov_type cp
data df_model df_resid edf endog endog_names exog exog_names f_test fe_params fit
fittedvalues formula from_formula gcv get_prediction group_labels k_constant knots lam
llf load method model n_groups nobs normalized_cov_params params plot_diagnostics
plot_smooth predict pvalues random_effects relative_efficiency remove_data resid save
scale smooth smooth_table summary t_test tvalues use_t vcomp wald_test wald_test_terms
"""


def test_every_member_is_checked_or_refuses(case):
    data = clean()
    res = case.fit(FORMULA, data)

    for owner in (res, res.model):
        for name in (n for n in dir(owner) if not n.startswith("_")):
            if name in CHECKED.split() and hasattr(owner, name):
                continue
            with pytest.raises(NotImplementedError, match="not available: ."):
                getattr(owner, name)()

    model = res.model
    assert (model.formula, model.endog_names, model.k_constant) == (FORMULA, "y", 1)
    pd.testing.assert_series_equal(res.resid, model.endog - res.fittedvalues)
