"""The values of ``cov_type``, and the sandwich that their covariances share."""

from dataclasses import dataclass

import numpy as np

from ..._checks import option
from ..._engine.core.fit import Fit
from ..._engine.errors.shared_errors import SharedErrorSummary
from ..._typing import Array


@dataclass(frozen=True)
class CovarianceType:
    """A value of ``cov_type``.

    Attributes
    ----------
    estimator : str or None
        The estimator whose users may name it. None if other arguments imply it.
    keywords : tuple of str
        The keys that ``cov_kwds`` may have.
    robust : bool
        Whether curves get a robust test in place of the likelihood-ratio test.
    stratified : bool
        Whether the ranks of a ranked set sample are strata.
    """

    name: str
    estimator: str | None
    keywords: tuple[str, ...] = ()
    robust: bool = True
    stratified: bool = False


_CLUSTER_KEYWORDS = ("groups", "use_correction")
_TYPES = (
    CovarianceType("frequentist", estimator="gls", robust=False),
    CovarianceType("bayes", estimator="gls", robust=False),
    CovarianceType("cluster", estimator="gls", keywords=_CLUSTER_KEYWORDS),
    CovarianceType("HC0", estimator="gls"),
    CovarianceType("HC1", estimator="gls"),
    CovarianceType("HC3", estimator="gls"),
    CovarianceType("HAC", estimator="gls", keywords=("maxlags", "use_correction")),
    CovarianceType("ranked_set", estimator="gls", stratified=True),
    CovarianceType("two-way", estimator=None, keywords=_CLUSTER_KEYWORDS),
    CovarianceType("survey", estimator=None),
    CovarianceType("robust", estimator="gee"),
    CovarianceType("naive", estimator="gee", robust=False),
    CovarianceType("bias_reduced", estimator="gee"),
)
COVARIANCES = {cov_type.name: cov_type for cov_type in _TYPES}


def covariance_of(estimator: str, name: object) -> CovarianceType:
    """Return the covariance type that a user names, if that estimator has it."""
    valid = [cov_type.name for cov_type in _TYPES if cov_type.estimator == estimator]
    return COVARIANCES[option("cov_type", name, valid)]


@dataclass(frozen=True, kw_only=True)
class CovarianceEstimate:
    """The covariance of a fit's working coefficients, and what its tests need.

    Attributes
    ----------
    root : array
        ``root @ root.T`` is the covariance.
    meat_root : array
        ``meat_root.T @ meat_root`` is the variance of the estimating equations.
    df : float
        The degrees of freedom of t and F tests.
    dependence : Dependence or None
        The error variance that each curve was smoothed against, unless that is the
        residual variance.
    """

    root: Array
    meat_root: Array
    df: float
    dependence: SharedErrorSummary | None


def sandwich(fit: Fit, meat_root: Array, bias_root: Array | None = None) -> Array:
    """Return a root of the sandwich covariance A M A + B.

    A is the inverse of the penalized cross-products, M = meat_root' meat_root is the
    variance of the estimating equations, and B = bias_root bias_root' is the mean
    square of any smoothing bias. The root has no more columns than rows.
    """
    root = fit.root @ (meat_root @ fit.root).T
    if bias_root is not None:
        root = np.hstack([root, bias_root])
    if root.shape[1] > len(root):
        return np.linalg.qr(root.T)[1].T
    return root
