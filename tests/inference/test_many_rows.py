"""The shortcuts for very many rows give what the long ways do."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import cov_struct

from statsmodels_pspline._engine.core import band_products
from statsmodels_pspline._engine.core import rows as chunks
from statsmodels_pspline._engine.errors import independent_units as units
from statsmodels_pspline._engine.errors.whitening import serial_correlation as serial
from statsmodels_pspline._inference.dependence import rows

FORMULA = "y ~ g + ps(x, knots=8) + ps(z, knots=8)"


def frame(n):
    """Return n rows in areas of about five, with a variance that grows with z."""
    rng = np.random.default_rng(0)
    x, z = rng.random((2, n))
    area = rng.integers(n // 5, size=n)
    y = np.sin(6 * x) + 0.03 * z + rng.normal(0, 0.5 + z) + rng.normal(size=n)[area]
    return pd.DataFrame({"x": x, "z": z, "y": y, "area": area, "g": area % 2 == 0})


@pytest.mark.parametrize("kwds", [None, {"groups": "area"}])
def test_many_rows_of_low_leverage(monkeypatch, kwds):
    """The shortcut for low leverage gives the errors and tests of the exact way."""
    model = smf.pspline_gls(FORMULA, frame(30_000))
    options = {"cov_type": "cluster" if kwds else "HC3", "cov_kwds": kwds}
    exact = model.fit(**options)
    exact_tests = exact.smooth_table()

    monkeypatch.setattr(rows, "MANY_ROWS", 1000)
    shortcut = model.fit(**options)
    tests = shortcut.smooth_table()

    assert shortcut._results._record.rows.low_leverage
    assert_allclose(shortcut.bse, exact.bse, rtol=1e-4)
    assert tests["pvalue"].iloc[0] < 1e-10
    assert_allclose(tests.iloc[1, 3:], exact_tests.iloc[1, 3:], atol=0.1)


def test_a_long_tail_or_a_large_cluster_has_high_leverage(monkeypatch):
    monkeypatch.setattr(rows, "MANY_ROWS", 1000)
    data = frame(30_000)
    tail = smf.pspline_gls(FORMULA, data.assign(x=1 / data["x"])).fit(cov_type="HC3")
    kwds = {"groups": data["area"].clip(200)}
    large = smf.pspline_gls(FORMULA, data).fit(cov_type="cluster", cov_kwds=kwds)

    assert not any(res._results._record.rows.low_leverage for res in (tail, large))


@pytest.mark.parametrize("subgroups", [None, "part"])
def test_predictions_of_many_rows(subgroups):
    """Rows have the same variances among very many as among a few."""
    data = frame(20_000).eval("part = area % 300").eval("area = area % 50")
    sample = data[data["area"] < 45][:400]
    formula = "y ~ g + ps(x, knots=30) + ps(z, knots=30)"
    res = smf.pspline_mixed(formula, sample, "area", subgroups=subgroups).fit()

    for include_re in (True, False):
        many = res.get_prediction(data, include_re=include_re)
        few = res.get_prediction(data[:500], include_re=include_re)
        assert_allclose(many.var_pred_mean[:500], few.var_pred_mean, rtol=1e-9)


def test_subjects_of_any_size_are_pooled(monkeypatch):
    data = frame(3000)
    options = {"time": "z", "cov_struct": cov_struct.Autoregressive(grid=True)}
    exact = smf.pspline_gee("y ~ ps(x, knots=4)", "area", data, **options).fit()
    expected = exact.fittedvalues

    monkeypatch.setattr(units, "MIN_UNITS_TO_POOL", 100)
    monkeypatch.setattr(chunks, "CHUNK", 701)  # which also cuts through subjects
    pooled = smf.pspline_gee("y ~ ps(x, knots=4)", "area", data, **options).fit()

    assert 0 < abs(pooled.lam / exact.lam - 1).max() < 2e-3
    assert_allclose(pooled.fittedvalues, expected, atol=1e-4)


def test_a_long_gee_at_uneven_times(monkeypatch):
    """Its wide basis and many lags take the sparse and the chunked paths."""
    data = frame(3000)

    def fit():
        options = {"time": "z", "cov_struct": cov_struct.Autoregressive(grid=False)}
        return smf.pspline_gee("y ~ ps(x, knots=60)", "area", data, **options).fit()

    default = fit()

    monkeypatch.setattr(serial, "CHUNK", 10**6)
    monkeypatch.setattr(units, "product", lambda bands, m: chunks.stack(bands).T @ m)
    monkeypatch.setattr(band_products, "_WIDE", 0)
    dense = fit()
    monkeypatch.undo()

    monkeypatch.setattr(serial, "CHUNK", 500)
    small_chunks = fit()

    for res in (default, small_chunks):
        assert_allclose(res.cov_struct.dep_params, dense.cov_struct.dep_params, 1e-6)
        assert_allclose(res.smooth(0), dense.smooth(0), atol=1e-5)
