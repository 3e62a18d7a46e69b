"""The sandwich of a survey's design (Binder 1983)."""

import numpy as np

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.errors.independent_units import inflation
from ..._engine.errors.shared_errors import Dependence
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.surveyed_rows import SurveyedRows
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import score_test
from .base import Covariance
from .meat import LEFT_OUT, Correction, unit_scores

_STANDARD = Correction(0.0, False)


def _error_variances(rows: SurveyedRows, psu: Array) -> tuple[float, float]:
    """Return the variances of a row's own error and of its PSU's, by moments."""
    assert rows.balance is not None
    errors, n = (
        rows.residuals() * np.sqrt(rows.weights / rows.balance),
        np.bincount(psu),
    )
    pairs = (np.bincount(psu, errors) ** 2).sum() - errors @ errors
    shared = np.clip(pairs / (n @ (n - 1)), 0, rows.scale)
    return rows.scale - shared, shared


def _by_psu(rows: SurveyedRows, correction: Correction) -> Array:
    """Return the first stage's part of the variance."""
    stage, p = rows.sampling.stages[0], len(rows.fit.coef)
    (units, psu), meat = stage.present, np.zeros((p, p))
    scores, share = np.empty((len(units), p)), stage.unsampled[stage.stratum[units]]
    balance = np.bincount(psu, rows.balance) / np.bincount(psu)
    own, shared = _error_variances(rows, psu)
    order = np.argsort(np.bincount(psu), kind="stable")  # as in a Panel
    for part in unit_scores(rows, correction):
        scores[order[part.units]] = part.scores
        at = order[part.units][part.heavy]
        columns = part.columns * np.sqrt(own * share[at] * balance[at])[:, None, None]
        meat += np.tensordot(columns, columns, ([0, 1], [0, 1]))
        meat += (part.common.T * (shared * share[at])) @ part.common
    return meat + stage.variance(scores, rows.sampling.lonely)


def _linearized(rows: SurveyedRows) -> Array:
    correction, stage = LEFT_OUT if rows.smooths else _STANDARD, rows.sampling.stages[0]
    residuals, every = rows.residuals(), np.eye(len(rows.fit.coef))
    if stage.of_rows or len(rows.sampling.stages) > 1:
        residuals *= inflation(rows.leverage, correction.power)
    if not stage.of_rows:
        return _by_psu(rows, correction) + rows.linearized(residuals, every, 1)
    share = (
        correction.stand_in(rows.leverage) * stage.unsampled[stage.stratum[stage.unit]]
    )
    weights = rows.scale * share * rows.weights * rows.balance
    stand_in = weighted_gram(rows.rows, weights, rows.to_local) if share.any() else 0.0
    return rows.linearized(residuals, every) + stand_in


def _refitted(rows: SurveyedRows) -> Array:
    """Return the replicates' changes in the equations, each at its own fit."""
    fit, changes = rows.fit, rows.replicate_changes[:, :-1]
    root = fit.root[:, fit.root.any(axis=0)]
    values, vectors = np.linalg.eigh(root.T @ changes[:, :, :-1] @ root)
    pulls = (changes @ np.append(-fit.coef, 1.0) @ root)[:, None] @ vectors
    # A replicate that has no rows for some coefficient leaves it where it is.
    lost = np.abs(1 + values) < 1e-7
    moves = vectors @ (pulls[:, 0] / np.where(lost, np.inf, 1 + values))[:, :, None]
    found = rows.replicated(fit.coef + moves[:, :, 0] @ root.T)
    if not lost.any():
        return found
    # No replicate shows that coefficient's error, so the model stands in.
    unseen = (
        root @ linalg.graded_root(_projection(vectors, lost), np.ones(len(root.T)))[0].T
    )
    model = weighted_gram(rows.rows, rows.weights * rows.balance, rows.to_local)
    spread = np.sqrt(rows.scale) * linalg.psd_root(unseen.T @ model @ unseen)
    return np.vstack([found, spread @ unseen.T @ rows.problem.data.within[:-1, :-1]])


def _projection(vectors: Array, chosen: Array) -> Array:
    """Return the projection on the span of the chosen eigenvectors."""
    own = vectors.swapaxes(1, 2)[chosen]
    return np.linalg.pinv(own, 1e-6) @ own


class Survey(Covariance[SurveyedRows]):
    name, estimator = "survey", "survey"

    def filling(self, rows: SurveyedRows) -> Array:
        if rows.sampling.replicates is None:
            return linalg.graded_root(_linearized(rows))[0]
        return _refitted(rows)

    def df(self, rows: SurveyedRows) -> float:
        lost = 0 if rows.smooths else round(rows.fit.edf.sum()) - 1
        return float(max(rows.sampling.df - lost, 1))

    def test(
        self,
        rows: SurveyedRows,
        gram: Array,
        hypothesis: Hypothesis,
        dependence: Dependence | None,
    ) -> tuple[float, float]:
        return score_test(hypothesis, gram, rows.variance, max(rows.sampling.df, 1))
