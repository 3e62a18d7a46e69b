"""Three coordinate systems for the coefficients, and the maps between them.

*Local* columns are cheap to evaluate: ones, the centred parametric columns and
B-splines. *Working* columns are identifiable, well scaled and ridge-penalized;
every solver uses them. *Reported* columns are in the data's units. Working and
reported columns come in the same order: the parametric ones, then each curve's
polynomial and penalized ones.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._splines.tensor import AnySpline
from ..._typing import Array


@dataclass(frozen=True)
class ParametricColumns:
    """The parametric columns: j is ``centre[j] + scale[j] *`` local column ``j + 1``.

    Attributes
    ----------
    term : array
        The term of the formula that each column belongs to.
    spare : int, optional
        A constant column, to be used only if the others do not span the constant.
    """

    centre: Array
    scale: Array
    term: Array
    spare: int | None = None


@dataclass(frozen=True)
class LocalBlock:
    """A curve's local columns.

    Attributes
    ----------
    centred : bool
        Whether the curve leaves its level to other terms.
    levels : slice, optional
        The columns of all its term's curves, if a factor gives several.
    """

    columns: slice
    spline: AnySpline
    centred: bool
    levels: slice | None = None


@dataclass(frozen=True)
class CurveColumns:
    """Where a curve sits among the columns.

    Attributes
    ----------
    local : slice
        Its local columns.
    null, penalized : slice
        Its polynomial and its penalized working columns.
    monomials : array
        Which of the spline's monomials ``null`` holds.
    mean : array
        What is subtracted from the local basis to centre the curve.
    gram : array
        The cross-products of the centred working columns, ``null`` and ``penalized``.
    spanned : bool
        Whether the model's unpenalized columns can do all that ``penalized`` can.
    parts : tuple
        The sizes of its blocks, if it has several smoothing parameters.
    """

    local: slice
    null: slice
    penalized: slice
    monomials: Array
    mean: Array
    gram: Array
    spanned: bool = False
    parts: tuple[int, ...] = ()

    @property
    def blocks(self) -> list[slice]:
        """The working columns of each of the curve's smoothing parameters."""
        if not self.parts:
            return [self.penalized]
        edges = self.penalized.start + np.cumsum([0, *self.parts])
        return [slice(start, stop) for start, stop in pairwise(edges.tolist())]


@dataclass(frozen=True)
class Coordinates:
    """The maps from and to working coefficients.

    Attributes
    ----------
    to_local, to_params : arrays
        From working coefficients to local ones, and to reported ones.
    from_params : array
        From reported coefficients to working ones.
    parametric : array
        Which parametric columns are in the model.
    level : array
        The working coefficients that give a constant 1, or zeros if none do.
    means : array, optional
        What centring a factor's curves took from the columns of ``from_params``.
    optional : tuple of slices
        The polynomials and parametric terms that have a penalty, and so may vanish.
    """

    to_local: Array
    to_params: Array
    from_params: Array
    parametric: Array
    curves: tuple[CurveColumns, ...]
    level: Array
    means: Array | None = None
    optional: tuple[slice, ...] = ()

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """The columns of each penalty.

        Each curve's first block comes first, then the curves' further blocks, and then
        the optional terms.
        """
        by_curve = [curve.blocks for curve in self.curves]
        first = [blocks[0] for blocks in by_curve]
        further = [block for blocks in by_curve for block in blocks[1:]]
        return (*first, *further, *self.optional)

    @cached_property
    def curve_of_block(self) -> Array:
        """The curve that each penalized block belongs to; -1 for an optional term."""
        first = list(range(len(self.curves)))
        further = [j for j, curve in enumerate(self.curves) for _ in curve.parts[1:]]
        optional = [-1] * len(self.optional)
        return np.array(first + further + optional, np.intp)

    def max_by_curve(self, values: Array) -> Array:
        """Return, for each curve, the largest of ``values`` among its blocks."""
        return np.array(
            [values[self.curve_of_block == j].max() for j in range(len(self.curves))]
        )
