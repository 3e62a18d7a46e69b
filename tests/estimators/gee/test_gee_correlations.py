"""Working correlations with gaps in time, lone rows and extreme values."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct as cs

from ...support.cases import assert_same
from ...support.compare import close_on_scale
from .longitudinal import STRUCTURES, ar1_series, gee, visits


def working_correlation(structure, rho, times):
    """Return the correlation of each pair of rows, were they of one subject."""
    lags = np.abs(times[:, None] - times)
    if structure == "stationary":
        return np.r_[1, rho[1:], np.zeros(5)][lags]
    if structure == "unstructured":
        return rho[np.ix_(times, times)]
    return rho**lags


@pytest.mark.parametrize("structure", ["ar", "ar grid", "stationary", "unstructured"])
def test_solves_the_equations_with_gaps_and_any_row_order(structure):
    data = visits().sample(frac=0.8, random_state=0)
    time = "t" if structure.startswith("ar") else "wave"
    model = gee("ps(t, knots=4)", data, "poisson", structure, time=time)
    sorted_model = gee(
        "ps(t, knots=4)", data.sort_index(), "poisson", structure, time=time
    )

    res = model.fit(lam=2)

    mu = res.fittedvalues.to_numpy()
    subject = data["id"].to_numpy()
    R = working_correlation(structure, res.cov_struct.dep_params, data[time].to_numpy())
    V = R * (subject[:, None] == subject) * np.sqrt(np.outer(mu, mu))
    score = (model.exog.T * mu) @ np.linalg.solve(V, res.resid)
    penalty_gradient = 2 * res.params * [0, 0, 1, 1, 1, 1]
    close_on_scale(score, penalty_gradient, 1e-4)
    assert_same(sorted_model.fit(lam=2), res)


@pytest.mark.parametrize("rho", [-0.6, 0.7, 0.999])
@pytest.mark.parametrize("structure", ["ar", "ar grid", "unstructured"])
def test_correlation_is_recovered_across_gaps(rho, structure):
    res = gee("ss(wave)", ar1_series(rho), structure=structure).fit()

    position = 1 if structure == "unstructured" else 0
    lag_one = np.ravel(res.cov_struct.dep_params)[position]
    assert res.converged
    # Four standard errors of a regression slope on 1,600 pairs.
    assert lag_one == pytest.approx(rho, abs=np.sqrt(1 - rho**2) / 10)


def test_time_may_be_dates_in_any_unit():
    data = ar1_series(0.7)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data["wave"], "D")

    res = gee("ss(wave)", data.assign(day=days), structure="ar", time="day").fit()
    expected = gee("ss(wave)", data, structure="ar").fit()

    assert_same(res, expected)
    assert res.cov_struct.dep_params**7 == pytest.approx(expected.cov_struct.dep_params)
    assert "lag 7" in str(res.summary())


def test_without_time_a_missing_visit_leaves_a_gap():
    data = ar1_series(0.7, times=range(5))
    data.loc[data.index % 7 == 2, "gaussian"] = np.nan

    without_time = gee("ss(wave)", data, structure="ar", time=None).fit()
    with_time = gee("ss(wave)", data, structure="ar").fit()

    assert_same(without_time, with_time)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_one_row_subjects(structure):
    """A fit converges and can be saved if some subjects, or all, have one row."""
    data = visits()
    some_alone = data[(data["id"] % 2 == 0) | (data["wave"] == 0)]
    all_alone = data[data["wave"] == 0]

    for rows in (some_alone, all_alone):
        res = gee("ps(t, knots=3)", rows, structure=structure).fit()
        loaded = pickle.loads(pickle.dumps(res))

        assert res.converged
        assert np.isfinite(res.bse).all()
        assert str(loaded.summary()) == str(res.summary())


def test_negative_exchangeable_correlation_stays_definite():
    data = ar1_series(0.0, times=range(4))
    data["gaussian"] -= data.groupby("id")["gaussian"].transform("mean")

    res = gee("ss(wave)", data).fit()

    assert res.converged
    assert -1 / 3 < res.cov_struct.dep_params < -0.3


def test_a_structure_used_twice_is_left_alone():
    data = visits()
    structure = cs.Exchangeable()
    first = smf.pspline_gee("gaussian ~ ss(t)", "id", data, cov_struct=structure).fit()
    first_correlation = first.cov_struct.dep_params

    first.model.fit(lam=0)
    smf.pspline_gee("poisson ~ ss(t)", "id", data, cov_struct=structure).fit()

    assert structure.dep_params == 0
    assert first.cov_struct.dep_params == first_correlation > 0
