"""Choosing identifiable working columns, and building the maps of `Coordinates`.

A *vector* here is a column, given by its coefficients on the local columns.
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from .coordinate_systems import Coordinates, CurveColumns, LocalBlock, ParametricColumns
from .penalty_split import PenaltySplit, split_penalty
from .span import ColumnSpan


class CollinearError(ValueError):
    """A parametric ``column`` is a combination of the earlier ones in ``others``."""

    def __init__(self, column: int, others: list[int]) -> None:
        super().__init__(column, others)
        self.column = column
        self.others = others


def find_coordinates(
    gram: Array, totals: Array, columns: ParametricColumns, blocks: list[LocalBlock]
) -> Coordinates:
    """Choose working columns from the local cross-products and column sums.

    Raises `CollinearError` if a parametric column is a combination of others. A
    curve's monomial that earlier columns span is dropped silently.
    """
    splits = [
        split_penalty(block.spline, gram[block.columns, block.columns])
        for block in blocks
    ]
    polynomials = [
        _embed(len(gram), block.columns, curve_split.null)
        for block, curve_split in zip(blocks, splits, strict=True)
    ]

    vectors, constant = _parametric_vectors(gram, columns)
    repeated = _repeated_by_curves(
        gram, vectors, constant, columns.term, blocks, polynomials
    )
    parametric = np.array(sorted(set(vectors) - repeated), np.intp)

    span = ColumnSpan(gram)
    for place, j in enumerate(parametric):
        if not span.add(vectors[j]):
            raise CollinearError(j, parametric[:place].tolist())

    curves = _place_curves(span, blocks, splits, polynomials, totals)
    coordinates = _coordinate_maps(span, columns, parametric, constant, curves, splits)
    return _centre_factor_curves(coordinates, span, blocks, splits, totals)


def _embed(size: int, columns: slice, matrix: Array) -> Array:
    """Return ``size`` rows of zeros, with ``matrix`` in the rows ``columns``."""
    embedded = np.zeros((size, matrix.shape[1]))
    embedded[columns] = matrix
    return embedded


def _parametric_vectors(
    gram: Array, columns: ParametricColumns
) -> tuple[dict[int, Array], int]:
    """Return each parametric column's working vector, and which is the constant.

    The column that completes the constant, as an intercept or a factor's last dummy
    does, has the constant as its working column; if there is none, the second result
    is -1. Collinearity is judged on centred columns, so a large mean cannot fake it.
    """
    identity = np.eye(len(gram))
    centre = columns.centre
    scale = columns.scale
    span = ColumnSpan(gram)
    span.add(identity[0])

    constant = -1
    independent: list[int] = []
    spare_last = sorted(range(len(centre)), key=lambda j: j == columns.spare)
    for j in spare_last:
        if span.add(identity[j + 1]):
            independent.append(j)
            continue

        # Column j is a combination of the earlier columns, plus the sum of these terms.
        coef = span.coefficients(identity[j + 1]) * scale[j]
        earlier_centres = -coef[1:] * centre[independent] / scale[independent]
        terms = np.r_[centre[j], coef[0], earlier_centres]
        if constant < 0 and abs(terms.sum()) > 1e-8 * np.abs(terms).sum():
            constant = j
        elif j != columns.spare:
            others = [k for k, c in zip(independent, coef[1:], strict=True) if c]
            raise CollinearError(j, others)

    if constant >= 0:
        vectors = {j: identity[j + 1] for j in independent}
        vectors[constant] = identity[0]
    else:  # without a constant, the columns cannot be centred
        norms = np.hypot(centre, scale)
        vectors = {
            j: (centre[j] * identity[0] + scale[j] * identity[j + 1]) / norms[j]
            for j in independent
        }
    return vectors, constant


def _repeated_by_curves(
    gram: Array,
    vectors: dict[int, Array],
    constant: int,
    term: Array,
    blocks: list[LocalBlock],
    polynomials: list[Array],
) -> set[int]:
    """Return the parametric columns that only repeat a curve's polynomial part.

    An example is x in x + ps(x). A term is dropped whole or not at all, and the terms
    that give the model's constant or a centred curve's level always stay.
    """
    levels: list[Array] = []
    shapes: list[Array] = []
    for block, polynomial in zip(blocks, polynomials, strict=True):
        level_count = 1 if block.centred else 0
        levels.extend(polynomial.T[:level_count])
        shapes.extend(polynomial.T[level_count:])

    candidates = [j for j in vectors if constant < 0 or term[j] != term[constant]]
    if not shapes or not candidates:
        return set()

    span = ColumnSpan(gram)
    if constant >= 0:
        span.add(vectors[constant])
    for level in levels:
        span.add(level)
    candidates = [j for j in candidates if not span.contains(vectors[j])]

    for shape in shapes:
        span.add(shape)
    repeated = {j for j in candidates if span.contains(vectors[j])}
    needed_terms = {term[j] for j in vectors if j not in repeated}
    return {j for j in repeated if term[j] not in needed_terms}


def _centre_curve(
    block: LocalBlock, columns: Array, gram: Array, totals: Array
) -> tuple[Array, Array]:
    """Return the mean of a curve's local basis, and the Gram of its centred columns.

    ``columns`` are the curve's working columns in that basis. The mean is zero for a
    curve that is not centred. ``gram`` and ``totals`` are of all the local columns.
    """
    penalty = block.spline.penalty
    one = penalty.span @ penalty.monomials[:, 0]  # the constant, in the local basis
    totals = totals[block.columns]
    mean = totals / (totals @ one) if block.centred else np.zeros(len(one))
    centred = columns - np.outer(one, mean @ columns)
    return mean, centred.T @ gram[block.columns, block.columns] @ centred


def _place_curves(
    span: ColumnSpan,
    blocks: list[LocalBlock],
    splits: list[PenaltySplit],
    polynomials: list[Array],
    totals: Array,
) -> list[CurveColumns]:
    """Give each curve its working columns, after the parametric ones in ``span``.

    A curve keeps those of its monomials that no earlier column spans, and they are
    added to ``span``.
    """
    curves = []
    start = span.vectors.shape[1]
    for block, curve_split, polynomial in zip(blocks, splits, polynomials, strict=True):
        added = [k for k, vector in enumerate(polynomial.T) if span.add(vector)]
        monomials = np.array(added, np.intp)
        middle = start + len(monomials)
        stop = middle + curve_split.penalized.shape[1]

        columns = np.hstack([curve_split.null[:, monomials], curve_split.penalized])
        mean, centred_gram = _centre_curve(block, columns, span.gram, totals)
        curve = CurveColumns(
            local=block.columns,
            null=slice(start, middle),
            penalized=slice(middle, stop),
            monomials=monomials,
            mean=mean,
            gram=centred_gram,
            parts=block.spline.penalty.parts,
        )
        curves.append(curve)
        start = stop

    # This needs the span of all the unpenalized columns, later curves' included.
    for j, curve_split in enumerate(splits):
        penalized = _embed(len(span.gram), curves[j].local, curve_split.penalized)
        curves[j] = replace(curves[j], spanned=span.contains_all(penalized))
    return curves


def _coordinate_maps(
    span: ColumnSpan,
    columns: ParametricColumns,
    parametric: Array,
    constant: int,
    curves: list[CurveColumns],
    splits: list[PenaltySplit],
) -> Coordinates:
    """Build the matrices between working, local and reported coefficients.

    ``span`` holds the unpenalized working columns: those of ``parametric``, and then
    each curve's monomials. ``constant`` is the parametric column that stands for the
    constant, or -1.
    """
    size = len(span.gram)
    p = curves[-1].penalized.stop if curves else len(parametric)
    fixed_slices = (slice(len(parametric)), *(curve.null for curve in curves))
    fixed = np.r_[fixed_slices].astype(np.intp)
    working_identity = np.eye(p)
    local_identity = np.eye(size)

    def in_working(vector: Array) -> Array:
        """Return the working coefficients of a vector that lies in the span."""
        return working_identity[:, fixed] @ span.coefficients(vector)

    to_local = np.zeros((size, p))
    to_local[:, fixed] = span.vectors
    ones = local_identity[0]
    level = in_working(ones) if span.contains(ones) else np.zeros(p)

    # The reported columns in terms of the working ones, but for the polynomial part
    # that the penalized columns have yet to lose.
    reported = np.zeros((p, p))
    for place, j in enumerate(parametric):
        centre = columns.centre[j]
        scale = columns.scale[j]
        if constant < 0:
            reported[place, place] = np.hypot(centre, scale)
        elif j == constant:
            varying = in_working(local_identity[j + 1])
            reported[:, place] = centre * level + scale * varying
        else:
            reported[:, place] = centre * level + scale * working_identity[place]

    to_params = np.zeros((p, p))
    polynomial_part = np.zeros((p, p))
    for curve, curve_split in zip(curves, splits, strict=True):
        # Each monomial is a working column of this curve, or else spanned by others.
        retained = dict(zip(curve.monomials, working_identity[curve.null], strict=True))
        vectors = _embed(size, curve.local, curve_split.null).T
        null = np.column_stack(
            [
                retained[k] if k in retained else in_working(vector)
                for k, vector in enumerate(vectors)
            ]
        )
        to_local[curve.local, curve.penalized] = curve_split.penalized
        reported[:, curve.null] = null @ curve_split.monomials[:, curve.monomials]
        reported[curve.penalized, curve.penalized] = curve_split.rotation.T
        to_params[curve.penalized, curve.penalized] = curve_split.rotation
        polynomial_part[:, curve.penalized] = null @ curve_split.polynomial_part
    to_params[np.ix_(fixed, fixed)] = np.linalg.inv(reported[np.ix_(fixed, fixed)])

    return Coordinates(
        to_local=to_local,
        to_params=to_params + to_params[:, fixed] @ polynomial_part[fixed],
        from_params=reported - polynomial_part @ reported,
        parametric=parametric,
        curves=tuple(curves),
        level=level,
    )


def _centre_factor_curves(
    coordinates: Coordinates,
    span: ColumnSpan,
    blocks: list[LocalBlock],
    splits: list[PenaltySplit],
    totals: Array,
) -> Coordinates:
    """Centre the reported columns of the curves by a factor's levels, as mgcv does.

    The factor's coefficients are then the mean gaps between the curves over the
    whole sample, and not their gaps where the covariate is zero.
    """
    p = len(coordinates.to_params)
    fixed = np.ones(p, bool)
    for penalized in coordinates.blocks:
        fixed[penalized] = False

    means = np.zeros((p, p))
    for block, curve_split, curve in zip(
        blocks, splits, coordinates.curves, strict=True
    ):
        if block.levels is None:
            continue
        penalty = block.spline.penalty
        one = penalty.span @ penalty.monomials[:, :1]
        # The sums of the local basis over the rows of all the levels.
        sums = totals[block.levels].reshape(-1, len(one)).sum(axis=0)
        level = span.coefficients(_embed(len(totals), curve.local, one)[:, 0])

        # Every column of the curve is centred but its constant.
        first = curve.null.start + 1 if 0 in curve.monomials else curve.null.start
        reported = curve_split.reported(curve.monomials[curve.monomials > 0])
        column_means = sums @ reported / (sums @ one)
        means[fixed, first : curve.penalized.stop] = np.outer(level, column_means)

    if not means.any():
        return coordinates
    to_params = coordinates.to_params
    return replace(
        coordinates,
        to_params=to_params + to_params @ means @ to_params,
        from_params=coordinates.from_params - means,
        means=means,
    )
