"""The selectors against their printed formulas, and against real refits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.cov_struct import Exchangeable

from statsmodels_pspline._engine.irls.gee.selectors import SELECTORS

from ...support.compare import close
from .test_gee import FAMILIES, gee, visits

TERM = "ps(t, knots=[2, 3, 4, 5])"


def criterion(name, res):
    rows = res._record.rows
    return SELECTORS[name](rows.equations, rows.state)


def test_criteria_are_the_papers():
    data = visits()
    model = gee(TERM, data, "binomial")
    res = model.fit(lam=1.5)
    X, y, mu, n = model.exog, model.endog, res.fittedvalues.to_numpy(), len(data)
    w = mu * (1 - mu)
    eta = np.log(mu / (1 - mu))
    same = data["id"].to_numpy()[:, None] == data["id"].to_numpy()
    V = np.where(np.eye(n), 1, same * res.cov_struct.dep_params) * np.sqrt(
        np.outer(w, w)
    )
    information = (X.T * w) @ np.linalg.solve(V, X * w[:, None])
    H = np.linalg.inv(information + np.diag([0, 0, 1.5, 1.5, 1.5, 1.5]))
    edf = np.trace(H @ information)
    h = np.diag(X @ H @ X.T)
    fit = np.mean(np.log1p(np.exp(eta)) - y * eta)
    charge = (1 + edf / n) / (1 - (edf + 2) / n)
    expected = {
        "gcv_gs": np.mean(((y - mu) / w) ** 2) / (1 - edf / n) ** 2,
        "gcv_r": 2 * fit / (1 - edf / n) ** 2,
        "aic_r": 2 * fit + 2 * edf / n,
        "acv": fit + np.mean(h * y * (y - mu) / (1 - h * w)),
        "gacv": fit + h.mean() * (y @ (y - mu)) / (n - h @ w),
        "aic_ct": np.log(np.mean((y - mu) ** 2 / w)) + charge,
        "aic_ct_star": np.log((y - mu) @ np.linalg.solve(V, y - mu) / n) + charge,
    }
    for name, value in expected.items():
        assert criterion(name, res) == pytest.approx(value, 1e-6), name


@pytest.mark.parametrize("family", FAMILIES)
def test_one_step_leave_out_agrees_with_refits(family):
    data = visits()
    res, alpha = gee(TERM, data, family).fit(lam=1.5), None

    class Held(Exchangeable):
        def update(self, params):
            self.dep_params = alpha

    alpha, scores = res.cov_struct.dep_params, []
    for _, own in data.groupby("id"):
        model = smf.pspline_gee(
            f"{family} ~ {TERM}",
            "id",
            data.drop(own.index),
            family=FAMILIES[family],
            cov_struct=Held(),
        )
        mu = model.fit(lam=1.5, cov_type="naive").predict(own)
        scores.append(FAMILIES[family].deviance(own[family], mu) / len(own))
    inside = (
        (FAMILIES[family].resid_dev(data[family], res.fittedvalues) ** 2)
        .groupby(data["id"])
        .mean()
        .mean()
    )
    # The step is exact for a linear model. Compare the optimism, not the whole score.
    found = criterion("scvd", res) - inside
    assert found == pytest.approx(
        np.mean(scores) - inside, 1e-6 if family == "gaussian" else 0.05
    )


@pytest.mark.parametrize("name", SELECTORS)
def test_each_selector_finds_its_minimum(name):
    model = gee("ss(t)", visits(), "poisson")
    res = model.fit(name)
    best = criterion(name, res)
    for lam in [*np.logspace(-3, 4, 8), *(res.lam.iloc[0] * np.array([0.9, 1.1]))]:
        assert best <= criterion(name, model.fit(lam=lam)) + 1e-7 * abs(best)


def test_several_smooths_are_selected_together():
    data = visits().assign(gaussian=lambda d: d["gaussian"] + np.cos(2 * d["z"]))
    model = gee("ps(t, knots=8) + ps(z, knots=8)", data)
    res = model.fit("gcv_r")
    for factors in ([1.2, 1], [0.8, 1], [1, 1.2], [1, 0.8], [1.2, 1.2], [0.8, 0.8]):
        assert res.gcv <= model.fit(lam=res.lam * factors).gcv
    close(res.compare_selectors().loc["gcv_r", "lam"], res.lam, 1e-3)


def test_comparison_and_its_plot():
    model = gee("ss(t)", visits(), "binomial")
    res = model.fit()
    table = res.compare_selectors()
    assert table.index.tolist() == ["reml", *SELECTORS]
    for name in ("reml", "scvd"):
        close(
            table.loc[name],
            model.fit(name).smooth_table()[["lam", "edf"]].iloc[0],
            1e-3,
        )
    assert [ax.get_title() for ax in res.plot_selection().axes] == table.index.tolist()
