"""The selectors against their printed formulas, and against real refits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.cov_struct import Exchangeable

from statsmodels_pspline._engine.irls.gee.selectors import SELECTORS

from ...support.compare import close
from .longitudinal import FAMILIES, gee, visits

TERM = "ps(t, knots=[2, 3, 4, 5])"


def criterion(name, res):
    """Return the value of the named selector's criterion at a fit."""
    rows = res._record.rows
    return SELECTORS[name](rows.equations, rows.state)


def test_criteria_are_the_papers():
    data = visits()
    model = gee(TERM, data, "binomial")

    res = model.fit(lam=1.5)

    X = model.exog
    y = model.endog
    n = len(data)
    mu = res.fittedvalues.to_numpy()
    w = mu * (1 - mu)
    eta = np.log(mu / (1 - mu))
    subject = data["id"].to_numpy()
    same_subject = subject[:, None] == subject
    R = np.where(np.eye(n), 1, same_subject * res.cov_struct.dep_params)
    V = R * np.sqrt(np.outer(w, w))

    information = (X.T * w) @ np.linalg.solve(V, X * w[:, None])
    H = np.linalg.inv(information + np.diag([0, 0, 1.5, 1.5, 1.5, 1.5]))
    edf = np.trace(H @ information)
    h = np.diag(X @ H @ X.T)
    loss = np.mean(np.log1p(np.exp(eta)) - y * eta)
    aicc_penalty = (1 + edf / n) / (1 - (edf + 2) / n)

    expected = {
        "gcv_gs": np.mean(((y - mu) / w) ** 2) / (1 - edf / n) ** 2,
        "gcv_r": 2 * loss / (1 - edf / n) ** 2,
        "aic_r": 2 * loss + 2 * edf / n,
        "acv": loss + np.mean(h * y * (y - mu) / (1 - h * w)),
        "gacv": loss + h.mean() * (y @ (y - mu)) / (n - h @ w),
        "aic_ct": np.log(np.mean((y - mu) ** 2 / w)) + aicc_penalty,
        "aic_ct_star": np.log((y - mu) @ np.linalg.solve(V, y - mu) / n) + aicc_penalty,
    }
    for name, value in expected.items():
        assert criterion(name, res) == pytest.approx(value, 1e-6), name


@pytest.mark.parametrize("family", FAMILIES)
def test_one_step_leave_out_agrees_with_refits(family):
    data = visits()
    res = gee(TERM, data, family).fit(lam=1.5)

    class FixedCorrelation(Exchangeable):
        def update(self, params):
            self.dep_params = res.cov_struct.dep_params

    left_out_deviances = []
    for _, subject in data.groupby("id"):
        model = smf.pspline_gee(
            f"{family} ~ {TERM}",
            "id",
            data.drop(subject.index),
            family=FAMILIES[family],
            cov_struct=FixedCorrelation(),
        )
        mu = model.fit(lam=1.5, cov_type="naive").predict(subject)
        deviance = FAMILIES[family].deviance(subject[family], mu)
        left_out_deviances.append(deviance / len(subject))

    # The step is exact for a linear model. Compare the optimism, not the whole score.
    row_deviances = FAMILIES[family].resid_dev(data[family], res.fittedvalues) ** 2
    in_sample = row_deviances.groupby(data["id"]).mean().mean()
    actual = criterion("scvd", res) - in_sample
    expected = np.mean(left_out_deviances) - in_sample
    rtol = 1e-6 if family == "gaussian" else 0.05
    assert actual == pytest.approx(expected, rtol)


@pytest.mark.parametrize("name", SELECTORS)
def test_each_selector_finds_its_minimum(name):
    model = gee("ss(t)", visits(), "poisson")

    res = model.fit(name)

    minimum = criterion(name, res)
    nearby_lams = res.lam.iloc[0] * np.array([0.9, 1.1])
    for lam in [*np.logspace(-3, 4, 8), *nearby_lams]:
        assert minimum <= criterion(name, model.fit(lam=lam)) + 1e-7 * abs(minimum)


def test_several_smooths_are_selected_together():
    data = visits()
    data["gaussian"] += np.cos(2 * data["z"])
    model = gee("ps(t, knots=8) + ps(z, knots=8)", data)

    res = model.fit("gcv_r")

    for factors in ([1.2, 1], [0.8, 1], [1, 1.2], [1, 0.8], [1.2, 1.2], [0.8, 0.8]):
        assert res.gcv <= model.fit(lam=res.lam * factors).gcv
    close(res.compare_selectors().loc["gcv_r", "lam"], res.lam, 1e-3)


def test_comparison_and_its_plot():
    """Each row of the comparison is the fit by that selector, and has a panel."""
    model = gee("ss(t)", visits(), "binomial")
    res = model.fit()

    table = res.compare_selectors()

    assert table.index.tolist() == ["reml", *SELECTORS]
    for name in ("reml", "scvd"):
        expected = model.fit(name).smooth_table()[["lam", "edf"]].iloc[0]
        close(table.loc[name], expected, 1e-3)
    assert [ax.get_title() for ax in res.plot_selection().axes] == table.index.tolist()
