"""What a covariance type supplies. A subclass with a ``name`` can be chosen by it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..._checks import option
from ..._engine.core.fit import Fit
from ..._engine.errors.shared_errors import Dependence
from ..._typing import Array
from ..bias import bias_root
from ..dependence.rows import FittedRows
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.wild_bootstrap import wild_test

R = TypeVar("R", bound=FittedRows)
COVARIANCES: dict[str, Covariance[Any]] = {}


def sandwich(fit: Fit, filling: Array, bias: Array | None = None) -> Array:
    """Return a root of the sandwich, plus any smoothing bias."""
    root = fit.root @ (filling @ fit.root).T
    root = root if bias is None else np.hstack([root, bias])
    return np.linalg.qr(root.T)[1].T if root.shape[1] > len(root) else root


class Covariance(ABC, Generic[R]):
    """A sandwich about some filling, plus the smoothing bias."""

    name: ClassVar[str]
    estimator = "gls"
    keywords: tuple[str, ...] = ()  # of cov_kwds; "groups" makes clusters
    stratified = False  # whether the ranks are strata
    robust = True  # whether smooths are tested by `test`, and not by the likelihood
    limiting = False  # whether, on diffuse rows, the filling alone gives the tests

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        COVARIANCES[cls.name] = cls()

    @abstractmethod
    def filling(self, rows: R) -> Array:
        """Return a root of the variance of the estimating equations."""

    def bias(self, rows: R) -> Array | None:
        return bias_root(rows.fit, rows.problem.blocks, rows.noise)

    def root(self, rows: R, filling: Array) -> Array:
        """Return a root of the working coefficients' covariance."""
        return sandwich(rows.fit, filling, self.bias(rows))

    def df(self, rows: R) -> float:
        """Return the degrees of freedom of t and F tests."""
        return max(float(rows.problem.data.nobs - rows.fit.edf.sum()), 1.0)

    def test(
        self,
        rows: R,
        gram: Array,
        hypothesis: Hypothesis,
        dependence: Dependence | None,
    ) -> tuple[float, float]:
        """Return the robust statistic and its p-value."""
        return wild_test(rows.units, gram, hypothesis, dependence)


def covariance_of(estimator: str, name: Any) -> Covariance[Any]:
    """Return the type that a user names, if that estimator has it."""
    valid = [key for key, kind in COVARIANCES.items() if kind.estimator == estimator]
    return COVARIANCES[option("cov_type", name, valid)]
