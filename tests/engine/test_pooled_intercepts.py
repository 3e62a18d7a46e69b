"""Random intercepts pooled by size, against sums over the areas and differences."""

from dataclasses import replace

import numpy as np
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.core.likelihood import likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface
from statsmodels_pspline._engine.random.pooled import PooledIntercepts

from ..support.cases import clean
from ..support.compare import close, close_covariance
from .derivatives import check_derivatives


def test_interpolation_keeps_sums_linear_in_size():
    """An area that is split between two sizes on the grid counts once in all."""
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 5, size=500)
    rows = rng.normal(size=(500, 3))

    pools = PooledIntercepts.interpolated(sizes, rows)

    close(pools.counts.sum(), len(sizes), 1e-10)
    close(pools.counts @ pools.sizes, sizes.sum(), 1e-10)
    close_covariance(pools.gram(), rows.T @ rows, 1e-10)
    close_covariance(pools.shared_gram(), (rows.T * sizes) @ rows, 1e-10)


def test_likelihood_derivatives_of_pooled_areas():
    """The gradient and Hessian are checked against central differences."""
    data = clean(n=1500)
    data["area"] = np.random.default_rng(0).integers(500, size=1500)
    data["y"] += np.sin(data["area"])
    problem = smf.pspline_mixed("y ~ z + ps(x, knots=5)", data, "area")._setup.problem
    pools = problem.data.random.pooled()
    assert isinstance(pools, PooledIntercepts)

    surface = CriterionSurface(
        replace(problem.data, random=pools),
        problem.coordinates.blocks,
        np.full(1, np.nan),
        likelihood_of(problem.coordinates, "reml"),
    )

    check_derivatives(surface, np.array([3.0, 0.5]))
