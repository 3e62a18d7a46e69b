"""Tests of a curve by the restricted wild bootstrap-t.

The statistic is that of the model-based test, with each component studentized by
the units' own scores. A draw flips the signs of the units' residuals under the null
hypothesis, refits that hypothesis, and studentizes anew. No covariance matrix is
inverted, so there may be fewer units than coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.core.spectrum import Spectrum
from ..._engine.errors.independent_units import SLIGHT, UnitRows
from ..._engine.errors.shared_errors import Dependence
from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from .hypothesis import Hypothesis
from .likelihood_ratio import smoothest

FLIPS = 10_000
_BATCH = 500
_ENOUGH = 400  # draws beyond the statistic, which give a p-value to 5% of itself
_POOLED = 8  # the smoothest components, whose variances pool
_SIGNED = 200  # units that keep their own signs; the sum of the others is normal


def _efficient_weights(units: UnitRows, spectrum: Spectrum, psi: float) -> Array:
    """Weight each unit by its information on the curve over its score's variance."""
    own, shared = np.empty((2, len(units.panel.sizes)))
    for batch, block in units.blocks(spectrum.columns[:, :2], units.shared):
        x, z = block[:, :, :-1], block[:, :, -1:]
        own[batch.subjects] = (x**2).sum(axis=(1, 2))
        shared[batch.subjects] = ((x * z).sum(axis=1) ** 2).sum(axis=1)
    own += 1e-6 * own.mean()
    weights = own / (own + psi * shared)
    return (weights / np.average(weights, weights=own))[units.panel.subject]


def _resistant_weights(units: UnitRows, line: Array) -> Array:
    """Weight down the rows with over twice the median leverage on the null's line.

    The line would follow such a row's error and spread it over the other residuals,
    where flipping signs takes it for many independent ones.
    """
    x = units.rows.dense(line) * units.slope[:, None]
    leverage = (np.linalg.qr(x)[0] ** 2).sum(axis=1)
    most = 2 * np.median(leverage[x.any(axis=1)])
    return most / np.maximum(leverage, most)


@dataclass(frozen=True)
class _Scores:
    """The units' products of residuals and components.

    Attributes
    ----------
    variance, evenness : arrays
        By component: the sum of squared scores, and the number of units that share
        its information in effect.
    signed : (units, k + q) array
        The largest units' scores in a draw, then those of the null's columns.
    pull : (units, k, q) array
        What a change in the null's coefficients takes from their scores.
    rest, rest_variance : arrays
        The covariance of the other units' sum in a draw, and their ``variance``.
    """

    variance: Array
    evenness: Array
    signed: Array
    pull: Array
    rest: Array
    rest_variance: Array


def _scores(
    units: UnitRows,
    columns: Array,
    k: int,
    residuals: Array,
    drawn: Array,
    share: Array,
) -> _Scores:
    """Pass over the units. Draws flip ``drawn``, in which each has that ``share``."""
    q = columns.shape[1] - k
    variance, fourth, total = np.zeros(k), np.zeros(k), np.zeros((k, k))
    size, signed, raw = np.empty(0), np.empty((0, k + q)), np.empty((0, k))
    pull, order = np.empty((0, k, q)), 1 / np.arange(1, k + 1)
    for batch, block in units.blocks(columns, residuals, drawn):
        x, null = block[:, :, :k], block[:, :, k:-2]
        information = np.einsum("gmk,gmk->gk", x, x)
        fourth += np.einsum("gk,gk->k", information, information)
        own = np.einsum("gmk,gm->gk", x, block[:, :, -2])
        variance += np.einsum("gk,gk->k", own, own)
        r = block[:, :, -1]
        if q:  # undo what the null fit took of each unit's error
            taken = ((x @ x.swapaxes(1, 2)) * (null @ null.swapaxes(1, 2))).sum((1, 2))
            information = information.sum(axis=1) + 1e-300
            leverage = share[batch.subjects] * taken / information
            r = r / np.sqrt(np.maximum(1 - leverage, 0.01))[:, None]
        flipped = np.einsum("gmk,gm->gk", block[:, :, :-2], r)
        total += flipped[:, :k].T @ flipped[:, :k]
        sizes = flipped[:, :k] ** 2 @ order
        new = np.flatnonzero(sizes > (size[-1] if len(size) == _SIGNED else -1))
        new = new[np.argsort(-sizes[new])[:_SIGNED]]
        kept = np.argsort(-np.append(size, sizes[new]))[:_SIGNED]
        size = np.append(size, sizes[new])[kept]
        signed = np.vstack([signed, flipped[new]])[kept]
        raw = np.vstack([raw, own[new]])[kept]
        pull = np.concatenate([pull, x[new].swapaxes(1, 2) @ null[new]])[kept]
    more = len(units.panel.sizes) > _SIGNED
    rest = more * (total - signed[:, :k].T @ signed[:, :k])
    others = more * np.maximum(variance - (raw**2).sum(axis=0), 0)
    return _Scores(variance, 1 / np.maximum(fourth, 1e-300), signed, pull, rest, others)


def _null_columns(units: UnitRows, spectrum: Spectrum, gram: Array) -> Array:
    """Return the directions of the null fit that take up some of the errors."""
    root = spectrum.null_root
    if spectrum.null_edf < SLIGHT * len(units.panel.sizes):
        return root[:, :0]
    kept, vectors = np.linalg.eigh(root.T @ gram[:-1, :-1] @ root)
    return root @ vectors[:, kept > 0.01]


def _p_value(
    scores: _Scores,
    bias: Array,
    statistic: Callable[[Array, Array], Array],
    observed: float,
) -> float:
    """Draw until the p-value is settled; ``bias`` is the other curves' covariance."""
    (count, k, q), rng = scores.pull.shape, np.random.default_rng(0)
    own, root = scores.signed[:, :k], psd_root(scores.rest + bias)
    # A draw's variance is a quadratic in the null's coefficients.
    constant = (own**2).sum(axis=0) + scores.rest_variance + bias.diagonal()
    linear = (own[:, :, None] * scores.pull).reshape(count, k * q)
    pull = scores.pull.swapaxes(0, 1)
    square = np.linalg.qr(pull, mode="r") if q else np.empty((k, 0, 0))
    reached = drawn = 0
    while drawn < FLIPS and reached < _ENOUGH:
        flips = 2.0 * rng.integers(2, size=(_BATCH, count)) - 1
        z, coef = np.split(flips @ scores.signed, [k], axis=1)
        z += rng.standard_normal((_BATCH, k)) @ root
        cross = np.einsum("bkq,bq->bk", (flips @ linear).reshape(_BATCH, k, q), coef)
        moved = square @ coef.T
        variance = constant - 2 * cross + np.einsum("kqb,kqb->bk", moved, moved)
        reached += int((statistic(z, variance) >= observed * (1 - 1e-9)).sum())
        drawn += _BATCH
    return (reached + 1) / (drawn + 1)


def wild_test(
    units: UnitRows,
    gram: Array,
    hypothesis: Hypothesis,
    dependence: Dependence | None,
    further: Callable[[Array], Array] | None = None,
) -> tuple[float, float]:
    """Return the statistic and its p-value, or NaNs if there is nothing to test.

    ``gram`` holds the units' cross-products. ``further`` gives the covariance that
    errors between the units add to some columns' products.
    """
    spectrum = hypothesis.decompose(gram)
    if not len(spectrum.z):
        return np.nan, np.nan
    if dependence and dependence.psi:
        units = units.weighted(_efficient_weights(units, spectrum, dependence.psi))
        gram = units.products().within
        spectrum = hypothesis.decompose(gram)
    residuals = drawn = units.residuals_at(spectrum.null_coef)
    share = np.ones(len(units.panel.sizes))
    if hypothesis.line.shape[1] > 1:
        weights = _resistant_weights(units, hypothesis.line)
        resistant = hypothesis.decompose(units.weighted(weights).products().within)
        drawn = units.residuals_at(resistant.null_coef)
        share = units.panel.totals(weights) / units.panel.sizes

    components, gains, logdet = smoothest(spectrum)
    k = len(gains)
    columns = np.hstack([components, _null_columns(units, spectrum, gram)])
    scores = _scores(
        units, columns, k, residuals * units.stretch, drawn * units.stretch, share
    )

    # Residuals under the null hold the signal too, which inflates its own component's
    # variance. One that many units share borrows up to half from the others'.
    borrowed = np.minimum(scores.evenness / scores.evenness[:_POOLED].max(), 1) / 2

    def statistic(z: Array, variance: Array) -> Array:
        variance = np.maximum(variance, 1e-300)
        pooled = np.median(variance[..., :_POOLED], axis=-1, keepdims=True)
        squares = z**2 / (variance * (pooled / variance) ** borrowed)
        return (squares @ gains - logdet).max(axis=-1)

    prior = components * hypothesis.prior[:, None]
    bias = prior.T @ prior + (further(components) if further else 0.0)
    observed = float(statistic(spectrum.z[:k], scores.variance + bias.diagonal()))
    return observed, _p_value(scores, bias, statistic, observed)
