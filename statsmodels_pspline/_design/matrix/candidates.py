"""The designs that the fence chooses among.

Every candidate spline is a piecewise polynomial between the knots of them all. So the
rows are summed once, in the "fine" columns of such polynomials, and each candidate's
columns are linear combinations of those.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._checks import listing, warn
from ..._engine.core.coordinate_systems import Coordinates
from ..._engine.core.working_columns import find_coordinates
from ..._splines import knots as placing
from ..._splines import piecewise
from ..._splines.learn import check_size
from ..._splines.spline import FrozenSpline
from ..._typing import Array
from ...exceptions import KnotWarning
from .candidate_list import MOST_KNOTS, ROWS_PER_KNOT, CandidateList
from .design import Design
from .layout import parametric_columns

_MOST_COEFFICIENTS = 10_000  # over all candidates; the default has 2,106

Pairs = Sequence[tuple[int, int]]  # of a degree and a number of knots


class CandidateDesigns:
    """The fence's candidates, as variants of a design whose selected term is constant.

    Attributes
    ----------
    curve : int
        The position of the term under selection among the design's curves.
    pairs : sequence
        The degree and number of knots of each candidate that the data allow.
    """

    def __init__(
        self, design: Design, values: list[Array], candidate_list: CandidateList
    ) -> None:
        self._design = design
        self._candidate_list = candidate_list
        self._term = [term.name for term in design.smooths].index(candidate_list.name)
        self.curve = design.curve_names.index(candidate_list.name)
        self._constant_spline = self.spline_of(design)
        self._knots_by_count: dict[int, Array] = {}

        (x,) = design.smooths[self._term].covariates(values, slice(None))
        self._distinct_x = placing.distinct(x)
        distinct_count = len(self._distinct_x)
        if (
            candidate_list.knots is not None
            and candidate_list.knots > distinct_count - 2
        ):
            warn(
                f"{candidate_list.name}: knots={candidate_list.knots} was cut to "
                f"{distinct_count - 2}, the most that {distinct_count} distinct "
                "values allow.",
                KnotWarning,
            )

        pairs = candidate_list.ordered(len(x))
        possible = np.array(
            [degree + knots < distinct_count for degree, knots in pairs]
        )
        self.pairs = self._possible_pairs(pairs, possible, "distinct values")
        # The fine columns stay those of these pairs, even if some are dropped later.
        self._spanned_pairs = self.pairs
        self._check_size()

    def spline_of(self, design: Design) -> FrozenSpline:
        """Return the spline that a candidate's design has in the selected term."""
        spline = design.smooths[self._term].spline
        assert isinstance(spline, FrozenSpline)
        return spline

    def retained(self, possible: Array, limit: str) -> CandidateDesigns:
        """Return the designs of the ``possible`` candidates, in the same fine columns.

        ``limit`` says, for an error, what the data have too few of for the others.
        """
        designs = copy.copy(self)
        designs.pairs = self._possible_pairs(self.pairs, possible, limit)
        return designs

    def spline(
        self, degree: int, count: int, placement: str | None = None
    ) -> FrozenSpline:
        """Return the selected term's spline of this degree, with ``count`` knots."""
        upper = self._constant_spline.upper[0]
        if placement is not None:
            knots = placing.place(self._distinct_x, count, placement, upper)
        elif count in self._knots_by_count:
            knots = self._knots_by_count[count]
        else:
            placement = self._candidate_list.placement
            knots = placing.place(self._distinct_x, count, placement, upper)
            self._knots_by_count[count] = knots
        return replace(self._constant_spline, knots=knots, degree=degree)

    def with_spline(self, spline: FrozenSpline) -> Design:
        """Return the model's design with this spline in the selected term."""
        terms = list(self._design.smooths)
        terms[self._term] = replace(terms[self._term], spline=spline)
        return replace(self._design, smooths=tuple(terms))

    def candidate(self, k: int) -> Design:
        """Return the design of candidate k."""
        degree, count = self.pairs[k]
        return self.with_spline(self.spline(degree, count))

    def ordinary(self) -> Design:
        """Return the design that ``ps(x)`` has outside the fence."""
        count = min(len(self._distinct_x) // ROWS_PER_KNOT, MOST_KNOTS)
        return self.with_spline(self.spline(1, count, "quantile"))

    @property
    def fine(self) -> Design:
        """A design whose columns span those of every candidate."""
        return self.with_spline(self._fine_spline)

    def spline_in_fine_columns(self, degree: int, count: int) -> Array:
        """Return a candidate spline's local basis, as combinations of fine columns."""
        spline = self.spline(degree, count)
        start = self._design.blocks[self.curve].columns.start
        return self.to_fine(spline)[:, start : start + spline.size]

    def to_fine(self, spline: FrozenSpline | None = None) -> Array:
        """Return the matrix T for which a candidate's local columns are fine ones @ T.

        The candidate has ``spline`` in the selected term, by default the constant. The
        other terms' columns map to themselves.
        """
        block = self._in_fine_basis(spline or self._constant_spline)
        fine_size, size = block.shape
        blocks = self._design.blocks
        before = blocks[self.curve].columns.start
        after = blocks[-1].columns.stop - blocks[self.curve].columns.stop

        matrix = np.zeros((before + fine_size + after, before + size + after))
        matrix[:before, :before] = np.eye(before)
        matrix[before : before + fine_size, before : before + size] = block
        matrix[before + fine_size :, before + size :] = np.eye(after)
        return matrix

    def _in_fine_basis(self, spline: FrozenSpline) -> Array:
        """Return the coefficients of a spline's basis functions in the fine basis.

        The fine basis interpolates at some nodes in each piece, so the coefficients
        are the functions' values there.
        """
        fine = self._fine_spline

        # Nodes are placed on the scaled covariate, which a large mean cannot blur.
        def scaled(x: Array) -> Array:
            return (x - fine.centre) / fine.scale

        scaled_spline = replace(
            spline,
            knots=scaled(spline.knots),
            lower=scaled(fine.lower),
            upper=scaled(fine.upper),
            centre=np.zeros(1),
            scale=np.ones(1),
        )
        edges = scaled(np.concatenate([fine.lower, fine.knots, fine.upper]))
        return scaled_spline.evaluate([piecewise.nodes(edges, fine.degree)]).dense().T

    @cached_property
    def _fine_spline(self) -> FrozenSpline:
        """The piecewise polynomials with every candidate's knots and the top degree."""
        pairs = self._spanned_pairs
        knots = [self.spline(degree, count).knots for degree, count in pairs]
        # An outlier at either end gets a piece of its own.
        inner = self._distinct_x[1:-1]
        return replace(
            self._constant_spline,
            kind="piecewise",
            knots=np.unique(np.concatenate([*knots, inner[:1], inner[-1:]])),
            degree=max(degree for degree, _ in pairs),
        )

    def _possible_pairs(self, pairs: Pairs, possible: Array, limit: str) -> Pairs:
        """Return the fence's candidates (degree, knots) that are flagged ``possible``.

        Raise an error if none is, or if the user listed an impossible one. ``limit``
        says what the data have too few of.
        """
        impossible = list(itertools.compress(pairs, ~possible))
        if impossible and (self._candidate_list.pairs or not possible.any()):
            message = (
                f"{self._candidate_list.name} has too few {limit} for the candidates "
                f"{listing(impossible)}."
            )
            if len(self._design.smooths) > 1:
                message += (
                    " The fence counts every coefficient of the other smooths too."
                )
            raise ValueError(message)
        return tuple(itertools.compress(pairs, possible))

    def _check_size(self) -> None:
        """Refuse too many coefficients, in the largest candidate or in all together."""
        sizes = [degree + count for degree, count in self.pairs]
        other_sizes = [
            term.spline.size - term.centred for _, term in self._design.curves
        ]
        check_size(sum(other_sizes) + max(sizes))

        if sum(sizes) > _MOST_COEFFICIENTS:
            raise ValueError(
                f"{self._candidate_list.name}: the candidates have {sum(sizes):,} "
                f"coefficients in all, over the limit of {_MOST_COEFFICIENTS:,}. Lower "
                "knots=, or list fewer candidates."
            )


class CandidateCoordinates:
    """Finds each candidate's working columns when they are first needed.

    ``gram`` holds the sample's cross-products of the fine columns.
    """

    def __init__(self, designs: CandidateDesigns, gram: Array) -> None:
        self._designs = designs
        self._gram = gram
        self._cache: dict[int, tuple[Array, Coordinates]] = {}

    def __call__(self, k: int) -> tuple[Array, Coordinates]:
        """Return candidate k's working columns in fine terms, and its coordinates."""
        if k not in self._cache:
            design = self._designs.candidate(k)
            to_fine = self._designs.to_fine(self._designs.spline_of(design))
            gram = to_fine.T @ self._gram @ to_fine
            totals = gram[0]  # the first local column is the constant
            coordinates = find_coordinates(
                gram, totals, parametric_columns(design), design.blocks
            )
            self._cache[k] = (to_fine @ coordinates.to_local, coordinates)
        return self._cache[k]
