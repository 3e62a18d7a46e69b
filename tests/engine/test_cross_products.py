"""Cross-products, real and simulated, against those of a dense design."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.core.simulate import ResponseSimulator
from statsmodels_pspline._splines import local

from ..support import dense
from ..support.compare import close_covariance, close_on_scale
from ..support.simulated import survey


def test_chunked_local_products_equal_dense_ones():
    _, data = survey(areas=300, size=100, n=70)  # more than one chunk
    data["g"] = np.arange(len(data)) % 11
    area_indicators = dense.indicators(data["area"], range(300))
    with_factor = "y ~ C(g) + ps(x, knots=5, degree=2) + ps(pi, knots=4)"

    for formula in (with_factor, with_factor.replace("C(g)", "z")):
        model = smf.pspline_mixed(formula, data, "area")
        problem = model._setup.problem
        design = model.exog @ problem.coordinates.to_params
        residuals = data["y"] - design @ problem.preliminary_coef
        columns = np.column_stack([design, residuals])
        areas = problem.data.areas
        area_sums = (areas.root * areas.sums)[:, 0]

        close_covariance(problem.data.total(), columns.T @ columns, 1e-9)
        close_on_scale(area_sums, area_indicators.T @ columns, 1e-9)


def test_simulated_products_have_the_moments_of_real_ones():
    """X'y and y'y have the means and deviations of a normal y of variance 4."""
    _, sample = survey()
    model = smf.pspline_mixed("y ~ ps(x, knots=3)", sample, "area")
    problem = model._setup.problem
    rng = np.random.default_rng(0)
    coef = rng.normal(size=5)
    effects = rng.normal(size=(12, 1))
    simulator = ResponseSimulator(problem.data, coef, 4.0)

    X = model.exog @ problem.coordinates.to_params
    mean = X @ coef + effects[model._setup.sample.groups.values, 0]
    expected_mean = np.append(X.T @ mean, mean @ mean + 4 * len(X))
    expected_variance = np.append(
        4 * (X**2).sum(axis=0), 16 * mean @ mean + 32 * len(X)
    )
    expected_sd = np.sqrt(expected_variance)

    draws = np.array([simulator.draw(rng, effects).total()[-1] for _ in range(4000)])

    errors = np.abs(draws.mean(axis=0) - expected_mean)
    assert (errors < 4 * expected_sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(draws.std(axis=0), expected_sd, rtol=0.05)


@pytest.mark.parametrize("spread", [0.01, 1, 20])
def test_the_table_of_intervals_is_exact(spread):
    """The look-up of a row's interval between knots is NumPy's binary search."""
    rng = np.random.default_rng(0)
    knots = np.sort(np.exp(spread * rng.normal(size=35)))
    random_points = np.exp(spread * rng.normal(size=5000))
    just_above_knots = np.nextafter(knots, np.inf)
    points = np.r_[random_points, knots, just_above_knots, -1e200]

    assert (local.interval(knots, points) == np.searchsorted(knots, points)).all()
