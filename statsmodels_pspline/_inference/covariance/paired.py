"""The sandwiches of rows that form no independent units: in time, or in two ways."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.errors.shared_errors import Dependence
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.rows import Pairs, WeightedRows
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import score_test
from ..hypotheses.wild_bootstrap import wild_test
from .base import Covariance
from .cluster import Cluster, cluster_factor
from .meat import lost_rows


def _at_least(meat: Array, floor: Array) -> Array:
    """Raise a covariance matrix to another, in every direction where it is lower."""
    root, inverse = linalg.graded_root(floor)
    values, vectors = np.linalg.eigh(inverse.T @ meat @ inverse)
    return root.T @ (vectors * np.maximum(values, 1)) @ vectors.T @ root


def _lacking(cov: Array, nuisance: Array) -> Array:
    """Return what sets a covariance's negative eigenvalues to 0.

    The others do not depend on a ``nuisance``, such as the intercept of absorbed
    effects, whose variance is then the least that their own allows.
    """
    own, rest = np.flatnonzero(~nuisance), np.flatnonzero(nuisance)
    values, vectors = np.linalg.eigh(cov[np.ix_(own, own)])
    root = np.zeros((len(cov), (values > 0).sum()))
    root[own] = vectors[:, values > 0] * np.sqrt(values[values > 0])
    root[rest] = cov[np.ix_(rest, own)] @ root[own] / values[values > 0]
    found = root @ root.T
    found[rest, rest] = np.maximum(found[rest, rest], cov[rest, rest])
    return found - cov


def _pairs(rows: WeightedRows) -> Pairs:
    assert rows.pairs is not None
    return rows.pairs


class NeweyWest(Covariance[WeightedRows]):
    """A smoother takes up the slow part of the errors, which is the part that counts.

    So for one, the variance is never below that under autoregressive errors.
    """

    name, keywords = "HAC", ("maxlags", "use_correction")

    def _meat(self, rows: WeightedRows) -> Array:
        pairs, scores = _pairs(rows), rows.weights * rows.residuals()
        assert pairs.timeline is not None
        meat = pairs.timeline.bartlett(rows.rows, scores, pairs.lags)
        return rows.to_local.T @ meat @ rows.to_local

    def filling(self, rows: WeightedRows) -> Array:
        pairs, meat = _pairs(rows), self._meat(rows)
        if rows.corrected:
            meat *= rows.nobs / super().df(rows)
        meat += lost_rows(rows)
        if rows.smooths:
            meat = _at_least(meat, pairs.variance * rows.autoregressive(pairs.rho))
        return linalg.graded_root(meat)[0]

    def df(self, rows: WeightedRows) -> float:
        pairs = _pairs(rows)
        assert pairs.timeline is not None
        return min(pairs.timeline.bartlett_df(pairs.lags), super().df(rows))

    def test(
        self,
        rows: WeightedRows,
        gram: Array,
        hypothesis: Hypothesis,
        dependence: Dependence | None,
    ) -> tuple[float, float]:
        """Take the larger of both variances, which also makes up for their noise.

        Residuals under the null would hold a trend, and leave no power against it.
        """
        pairs = _pairs(rows)
        model, seen = pairs.variance * rows.autoregressive(pairs.rho), self._meat(rows)

        def variance(coef: Array, columns: Array) -> Array:
            own = columns.T @ model @ columns
            ratio = (seen @ columns * columns).sum(axis=0) / own.diagonal()
            factor = np.sqrt(np.maximum(ratio * np.mean(rows.stretch) ** 2, 1))
            return own * np.outer(factor, factor)

        return score_test(hypothesis, gram, variance, super().df(rows))


class TwoWay(Covariance[WeightedRows]):
    """That of Cameron, Gelbach and Miller (2011): by each way, less by their cells."""

    name, estimator, keywords = "two-way", "cluster", Cluster.keywords

    def _by(self, rows: WeightedRows, k: int, columns: Array) -> Array:
        codes = _pairs(rows).ways[k]
        own = replace(rows, clusters=codes, pairs=None)
        values = rows.weights * rows.residuals()
        values *= cluster_factor(own, rows.fit.edf.sum())
        return rows.scores_gram(values, codes, rows.to_local @ columns)

    def filling(self, rows: WeightedRows) -> Array:
        fit, every = rows.fit, np.eye(len(rows.fit.coef))
        # Both ways stand in for the error of a row that the fit takes up.
        meat = -self._by(rows, 2, every) - lost_rows(rows)
        for codes, shared in zip(_pairs(rows).ways, rows.shared_ways, strict=False):
            own = replace(rows, clusters=codes, pairs=None, shared=shared)
            root = Cluster().filling(own)
            meat += root.T @ root
        # A smoother's reported coefficients are on no common scale.
        bread = fit.root.T
        if not rows.smooths:
            bread = rows.problem.coordinates.to_params @ fit.root @ bread
        if np.linalg.eigvalsh(fit.root.T @ meat @ fit.root)[0] < 0:
            level = rows.problem.coordinates.level != 0
            nuisance = level & (rows.absorbed is not None and not rows.smooths)
            back = np.linalg.pinv(bread)
            meat += back @ _lacking(bread @ meat @ bread.T, nuisance) @ back.T
        return linalg.graded_root(meat)[0]

    def df(self, rows: WeightedRows) -> float:
        return min(rows.count_of(codes) for codes in _pairs(rows).ways) - 1.0

    def test(
        self,
        rows: WeightedRows,
        gram: Array,
        hypothesis: Hypothesis,
        dependence: Dependence | None,
    ) -> tuple[float, float]:
        """Flip the clusters of the noisier way; the other adds a normal error."""
        smoothest = hypothesis.decompose(gram).columns[:, :2]
        k = int(np.argmax([self._by(rows, j, smoothest).trace() for j in (0, 1)]))
        flipped = replace(rows, clusters=_pairs(rows).ways[k], pairs=None)

        def other(columns: Array) -> Array:
            found, cells = (self._by(rows, j, columns) for j in (1 - k, 2))
            shares = np.maximum(1 - cells.diagonal() / found.diagonal().clip(1e-300), 0)
            return found * np.sqrt(np.outer(shares, shares))

        return wild_test(flipped.units, gram, hypothesis, None, other)
