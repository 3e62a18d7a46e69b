"""Three coordinate systems for the coefficients, and the maps between them.

*Local* columns are cheap to evaluate: ones, the centred parametric columns and
B-splines. *Working* columns are identifiable, well scaled and ridge-penalized;
every solver uses them. *Reported* columns are in the data's units. Working and
reported columns come in the same order: the parametric ones, then each curve's
polynomial and penalized ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._splines.tensor import AnySpline
from ..._typing import Array
from .penalty_split import PenaltySplit, split

_ALIASED = 1e-11  # of a column's squared length, left after the earlier columns


class CollinearError(ValueError):
    """A parametric column is a combination of earlier ones."""

    def __init__(self, column: int, others: list[int]) -> None:
        super().__init__(column, others)
        self.column, self.others = column, others


@dataclass(frozen=True)
class ParametricColumns:
    """Column j is ``centre[j] + scale[j] *`` local column ``j + 1``."""

    centre: Array
    scale: Array
    term: Array
    spare: int | None = None  # a constant to use only if no other is there


@dataclass(frozen=True)
class LocalBlock:
    """A curve's local columns. A ``centred`` one leaves its level to other terms.

    ``levels`` holds the columns of all its term's curves, if a factor gives several.
    """

    columns: slice
    spline: AnySpline
    centred: bool
    levels: slice | None = None


@dataclass(frozen=True)
class CurveColumns:
    """Where a curve sits among the columns."""

    local: slice
    null: slice
    penalized: slice
    monomials: Array  # which of the spline's monomials `null` holds
    mean: Array  # subtracted from the local basis to centre the curve
    gram: Array  # of the centred working columns, `null` and `penalized`
    spanned: bool = False  # whether unpenalized columns can do all that `penalized` can
    parts: tuple[int, ...] = ()  # the sizes of its blocks, if `penalized` has several

    @property
    def blocks(self) -> list[slice]:
        edges = self.penalized.start + np.cumsum([0, *self.parts])
        return [slice(*pair) for pair in pairwise(edges.tolist())] or [self.penalized]


@dataclass(frozen=True)
class Coordinates:
    """The maps from and to working coefficients."""

    to_local: Array
    to_params: Array
    from_params: Array
    parametric: Array  # which parametric columns are in the model
    curves: tuple[CurveColumns, ...]
    level: Array  # the coefficients that give a constant 1, or zeros if none do
    means: Array | None = None  # what centring took from the columns of `from_params`
    optional: tuple[slice, ...] = ()  # polynomials and parametric terms that may vanish

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """The columns of each penalty: first one of each curve, and then the others."""
        each = [curve.blocks for curve in self.curves]
        more = (block for own in each for block in own[1:])
        return (*(own[0] for own in each), *more, *self.optional)

    @cached_property
    def owners(self) -> Array:
        """The curve whose bends each block holds, or -1."""
        more = [j for j, curve in enumerate(self.curves) for _ in curve.parts[1:]]
        more += [-1] * len(self.optional)
        return np.array([*range(len(self.curves)), *more], np.intp)

    def largest(self, values: Array) -> Array:
        """Return, for each curve, the largest value among its blocks."""
        return np.array(
            [values[self.owners == j].max() for j in range(len(self.curves))]
        )


class _Span:
    """A growing set of independent vectors, under the data's inner product."""

    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.vectors = np.empty((len(gram), 0))
        self._unit = self.vectors

    def _rest(self, v: Array) -> Array | None:
        seen = self.gram @ v
        rest = v - self._unit @ (seen @ self._unit)
        rest -= self._unit @ (self.gram @ rest @ self._unit)
        squared = rest @ self.gram @ rest
        length = np.abs(v) @ np.sqrt(np.abs(self.gram.diagonal()))
        if squared <= _ALIASED * max(v @ seen, 1e-3 * length**2):
            return None
        return rest / np.sqrt(squared)

    def holds(self, v: Array) -> bool:
        return self._rest(v) is None

    def holds_all(self, vectors: Array) -> bool:
        """Tell whether there are vectors, and it holds every one."""
        return bool(vectors.size) and all(map(self.holds, vectors.T))

    def add(self, v: Array) -> bool:
        rest = self._rest(v)
        if rest is not None:
            self._unit = np.column_stack([self._unit, rest])
            self.vectors = np.column_stack([self.vectors, v])
        return rest is not None

    def express(self, v: Array) -> Array:
        """Return the coefficients of ``v``, with rounding noise set to zero.

        The noise would otherwise be multiplied by powers of a covariate's mean.
        """
        seen = self._unit.T @ self.gram
        triangle, target = seen @ self.vectors, seen @ v
        coef = np.linalg.solve(triangle, target)
        parts = np.abs(coef) * np.sqrt((triangle**2).sum(axis=0))
        return np.where(parts > 1e-9 * np.sqrt(target @ target), coef, 0.0)


def _parametric(
    gram: Array, columns: ParametricColumns
) -> tuple[dict[int, Array], int]:
    """Return each column's working vector, and which one stands for the constant.

    Collinearity is judged on centred columns, so a large mean cannot fake it.
    """
    eye, centre, scale = np.eye(len(gram)), columns.centre, columns.scale
    span, constant = _Span(gram), -1
    span.add(eye[0])
    kept: list[int] = []
    for j in sorted(range(len(centre)), key=lambda j: j == columns.spare):
        if span.add(eye[j + 1]):
            kept.append(j)
            continue
        coef = span.express(eye[j + 1]) * scale[j]
        parts = np.r_[centre[j], coef[0], -coef[1:] * centre[kept] / scale[kept]]
        if constant < 0 and abs(parts.sum()) > 1e-8 * np.abs(parts).sum():
            constant = j
        elif j != columns.spare:
            others = [k for k, c in zip(kept, coef[1:], strict=True) if c]
            raise CollinearError(j, others)
    if constant >= 0:
        return {j: eye[j + 1] for j in kept} | {constant: eye[0]}, constant
    size = np.hypot(centre, scale)
    return {j: (centre[j] * eye[0] + scale[j] * eye[j + 1]) / size[j] for j in kept}, -1


def _absorbed(
    gram: Array,
    vectors: dict[int, Array],
    constant: int,
    term: Array,
    levels: list[Array],
    shapes: list[Array],
) -> set[int]:
    """Find parametric terms that only repeat part of a curve, as x in x + ps(x)."""
    pending = [j for j in vectors if constant < 0 or term[j] != term[constant]]
    if not shapes or not pending:
        return set()
    span = _Span(gram)
    for v in ([vectors[constant]] if constant >= 0 else []) + levels:
        span.add(v)
    pending = [j for j in pending if not span.holds(vectors[j])]
    for v in shapes:
        span.add(v)
    inside = {j for j in pending if span.holds(vectors[j])}
    partial = {term[j] for j in vectors if j not in inside}
    return {j for j in inside if term[j] not in partial}


def _embed(size: int, columns: slice, matrix: Array) -> Array:
    out = np.zeros((size, matrix.shape[1]))
    out[columns] = matrix
    return out


def _centring(
    block: LocalBlock, columns: Array, gram: Array, totals: Array
) -> tuple[Array, Array]:
    """Return the local basis's mean, and the Gram of ``columns`` less their mean."""
    penalty, totals = block.spline.penalty, totals[block.columns]
    one = penalty.span @ penalty.monomials[:, 0]
    mean = totals / (totals @ one) if block.centred else np.zeros(len(one))
    columns = columns - np.outer(one, mean @ columns)
    return mean, columns.T @ gram[block.columns, block.columns] @ columns


def find_coordinates(
    gram: Array, totals: Array, columns: ParametricColumns, blocks: list[LocalBlock]
) -> Coordinates:
    """Choose working columns from the local cross-products and column sums."""
    size = len(gram)
    splits = [split(b.spline, gram[b.columns, b.columns]) for b in blocks]
    pairs = list(zip(blocks, splits, strict=True))
    nulls = [_embed(size, b.columns, s.null) for b, s in pairs]
    first = [int(b.centred) for b in blocks]
    vectors, constant = _parametric(gram, columns)
    levels = [v for n, k in zip(nulls, first, strict=True) for v in n.T[:k]]
    shapes = [v for n, k in zip(nulls, first, strict=True) for v in n.T[k:]]
    gone = _absorbed(gram, vectors, constant, columns.term, levels, shapes)
    parametric = np.array(sorted(set(vectors) - gone), np.intp)

    span = _Span(gram)
    for place, j in enumerate(parametric):
        if not span.add(vectors[j]):
            raise CollinearError(j, parametric[:place].tolist())
    curves, at = [], len(parametric)
    for (block, part), null in zip(pairs, nulls, strict=True):
        kept = np.array([k for k, v in enumerate(null.T) if span.add(v)], np.intp)
        middle = at + len(kept)
        end = middle + part.penalized.shape[1]
        own = np.hstack([part.null[:, kept], part.penalized])
        mean, spread = _centring(block, own, gram, totals)
        places = block.columns, slice(at, middle), slice(middle, end)
        curves.append(
            CurveColumns(*places, kept, mean, spread, parts=block.spline.penalty.parts)
        )
        at = end
    for j, part in enumerate(splits):
        spanned = span.holds_all(_embed(size, curves[j].local, part.penalized))
        curves[j] = replace(curves[j], spanned=spanned)
    found = _maps(span, columns, parametric, constant, curves, splits)
    return _centre_levels(found, span, pairs, totals)


def _centre_levels(
    found: Coordinates,
    span: _Span,
    pairs: list[tuple[LocalBlock, PenaltySplit]],
    totals: Array,
) -> Coordinates:
    """Centre the reported columns of a factor's curves, as mgcv does.

    The factor's coefficients are then the mean gaps between the curves over the
    whole sample, and not their gaps where the covariate is zero.
    """
    p = len(found.to_params)
    means, fixed = np.zeros((p, p)), np.ones(p, bool)
    for penalized in found.blocks:
        fixed[penalized] = False
    for (block, part), curve in zip(pairs, found.curves, strict=True):
        if block.levels is not None:
            penalty = block.spline.penalty
            one = penalty.span @ penalty.monomials[:, :1]
            sums = totals[block.levels].reshape(-1, len(one)).sum(axis=0)
            own = slice(curve.null.start + (0 in curve.monomials), curve.penalized.stop)
            local = part.reported(curve.monomials[curve.monomials > 0])
            level = span.express(_embed(len(totals), curve.local, one)[:, 0])
            means[fixed, own] = np.outer(level, sums @ local / (sums @ one))
    if not means.any():
        return found
    to_params = found.to_params + found.to_params @ means @ found.to_params
    from_params = found.from_params - means
    return replace(found, to_params=to_params, from_params=from_params, means=means)


def _maps(
    span: _Span,
    columns: ParametricColumns,
    parametric: Array,
    constant: int,
    curves: list[CurveColumns],
    splits: list[PenaltySplit],
) -> Coordinates:
    size = len(span.gram)
    p = curves[-1].penalized.stop if curves else len(parametric)
    fixed = np.r_[(slice(len(parametric)), *(c.null for c in curves))].astype(np.intp)
    unit, local = np.eye(p), np.eye(size)

    def working(v: Array) -> Array:
        return unit[:, fixed] @ span.express(v)

    to_local = np.zeros((size, p))
    to_local[:, fixed] = span.vectors
    level = working(local[0]) if span.holds(local[0]) else np.zeros(p)
    reported, leak = np.zeros((p, p)), np.zeros((p, p))
    for place, j in enumerate(parametric):
        centre, scale = columns.centre[j], columns.scale[j]
        if constant < 0:
            reported[place, place] = np.hypot(centre, scale)
        else:
            varying = working(local[j + 1]) if j == constant else unit[place]
            reported[:, place] = centre * level + scale * varying
    to_params = np.zeros((p, p))
    for curve, part in zip(curves, splits, strict=True):
        null = _embed(size, curve.local, part.null)
        held = dict(zip(curve.monomials, unit[curve.null], strict=True))
        each = [held[k] if k in held else working(v) for k, v in enumerate(null.T)]
        null = np.column_stack(each)
        to_local[curve.local, curve.penalized] = part.penalized
        reported[:, curve.null] = null @ part.monomials[:, curve.monomials]
        reported[curve.penalized, curve.penalized] = part.rotation.T
        to_params[curve.penalized, curve.penalized] = part.rotation
        leak[:, curve.penalized] = null @ part.leak
    to_params[np.ix_(fixed, fixed)] = np.linalg.inv(reported[np.ix_(fixed, fixed)])
    maps = to_params + to_params[:, fixed] @ leak[fixed], reported - leak @ reported
    return Coordinates(to_local, *maps, parametric, tuple(curves), level)
