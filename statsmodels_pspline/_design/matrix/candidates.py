"""The designs that the fence chooses among."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import integer, listing, option, warn
from ..._engine.core.coordinates import Coordinates, find_coordinates
from ..._splines import knots as placing
from ..._splines import piecewise
from ..._splines.learn import MAX_DEGREE, check_size
from ..._splines.spline import FrozenSpline
from ..._typing import Array
from ...exceptions import KnotWarning
from ..formula.specification import Specification
from .design import Design
from .layout import parametric_columns
from .smooths import SmoothRequest

_MOST_KNOTS = 35
_MOST_COEFFICIENTS = 10_000  # over all candidates; the default has 2,106

Pairs = Sequence[tuple[int, int]]  # of a degree and a number of knots


@dataclass(frozen=True)
class CandidateList:
    """The term under selection, with the candidates or their upper limits."""

    name: str
    placement: str
    pairs: list[tuple[int, int]] | None
    degree: int
    knots: int | None

    def ordered(self, nobs: int) -> list[tuple[int, int]]:
        """Return (degree, knots), in order of preference: fewest knots first."""
        most = min(-(-nobs // 4), _MOST_KNOTS) if self.knots is None else self.knots
        knotted = itertools.product(range(1, self.degree + 1), range(1, most + 1))
        pairs = self.pairs or [*((d, 0) for d in range(self.degree + 1)), *knotted]
        return sorted(set(pairs), key=lambda pair: pair[::-1])


def _pairs(candidates: Any) -> list[tuple[int, int]] | None:
    if candidates is None:
        return None
    try:
        pairs = [(degree, count) for degree, count in candidates]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError(
            "candidates must be a list of (degree, number of knots); got "
            f"{candidates!r}."
        )
    degree, knots = "A candidate's degree", "A candidate's knots"
    return [(integer(degree, d), integer(knots, k)) for d, k in pairs]


def _selectable(request: SmoothRequest) -> bool:
    plain = request.function == "ps" and len(request.inputs) == 1 and request.by is None
    truncated = request.options.get("basis") in (None, "truncated")
    return plain and truncated and not np.ndim(request.options.get("knots", 0))


def take_candidates(spec: Specification, candidates: Any) -> CandidateList | None:
    """Find the first term that the fence can select, and reduce it to a constant."""
    request = next((r for r in spec.smooths if _selectable(r)), None)
    if request is None:
        if candidates is not None:
            raise ValueError(
                "candidates needs a term to apply to: a plain ps(x) in the formula."
            )
        return None
    given = {k: v for k, v in request.options.items() if v is not None}
    placement = option("placement", given.get("placement", "cover"), placing.PLACEMENTS)
    pairs, degree = _pairs(candidates), integer("degree", given.get("degree", 3))
    knots = integer("knots", given["knots"]) if "knots" in given else None
    listed = CandidateList(request.name, placement, pairs, degree, knots)
    if listed.pairs and {"knots", "degree"} & set(given):
        raise ValueError(
            f"{request.name}: give candidates, or limits in the term, not both."
        )
    others = [r.options.get("knots") for r in spec.smooths if r is not request]
    most = max([listed.knots or 0, *(count for _, count in listed.pairs or [])])
    check_size(most + sum(count for count in others if isinstance(count, int)))
    if max([listed.degree, *(degree for degree, _ in listed.pairs or [])]) > MAX_DEGREE:
        raise ValueError(
            f"{request.name}: the degree exceeds the limit of {MAX_DEGREE}."
        )
    constant = replace(request, options=given | {"knots": 0, "degree": 0})
    spec.smooths[spec.smooths.index(request)] = constant
    return listed


class CandidateDesigns:
    """Variants of a design whose term ``listed.name`` is a constant."""

    def __init__(
        self, design: Design, values: list[Array], listed: CandidateList
    ) -> None:
        self._design, self._listed = design, listed
        self._term = [term.name for term in design.smooths].index(listed.name)
        self.curve = [name for name, _ in design.curves].index(listed.name)
        term = design.smooths[self._term]
        (x,) = term.covariates(values, slice(None))
        self._spline, self._values = self.spline_of(design), placing.distinct(x)
        self._knots: dict[int, Array] = {}
        if listed.knots is not None and listed.knots > len(self._values) - 2:
            warn(
                f"{listed.name}: knots={listed.knots} was cut to "
                f"{len(self._values) - 2}, the most that {len(self._values)} distinct "
                "values allow.",
                KnotWarning,
            )
        pairs = listed.ordered(len(x))
        possible = np.array([d + k < len(self._values) for d, k in pairs])
        self.pairs = self._spanned = self._possible(pairs, possible, "distinct values")
        self._check_size()

    def spline_of(self, design: Design) -> FrozenSpline:
        """Return a variant's spline of the term under selection."""
        spline = design.smooths[self._term].spline
        assert isinstance(spline, FrozenSpline)
        return spline

    def _check_size(self) -> None:
        others = sum(t.spline.size - t.centred for _, t in self._design.curves)
        check_size(others + max(degree + count for degree, count in self.pairs))
        total = sum(degree + count for degree, count in self.pairs)
        if total > _MOST_COEFFICIENTS:
            raise ValueError(
                f"{self._listed.name}: the candidates have {total:,} coefficients in "
                f"all, over the limit of {_MOST_COEFFICIENTS:,}. Lower knots=, or list "
                "fewer candidates."
            )

    def retained(self, possible: Array, limit: str) -> CandidateDesigns:
        """Return the designs of some candidates, in the same fine columns."""
        twin = copy.copy(self)
        twin.pairs = self._possible(self.pairs, possible, limit)
        return twin

    def _possible(self, pairs: Pairs, possible: Array, limit: str) -> Pairs:
        """Drop the impossible candidates, unless the user asked for them by name."""
        lost = list(itertools.compress(pairs, ~possible))
        if lost and (self._listed.pairs or not possible.any()):
            raise ValueError(
                f"{self._listed.name} has too few {limit} for the candidates "
                f"{listing(lost)}."
                + " The fence counts every coefficient of the other smooths too."
                * (len(self._design.smooths) > 1)
            )
        return tuple(itertools.compress(pairs, possible))

    def spline(
        self, degree: int, count: int, placement: str | None = None
    ) -> FrozenSpline:
        upper = self._spline.upper[0]
        if placement is not None:
            knots = placing.place(self._values, count, placement, upper)
            return replace(self._spline, knots=knots, degree=degree)
        if count not in self._knots:
            placement = self._listed.placement
            self._knots[count] = placing.place(self._values, count, placement, upper)
        return replace(self._spline, knots=self._knots[count], degree=degree)

    def with_spline(self, spline: FrozenSpline) -> Design:
        terms = list(self._design.smooths)
        terms[self._term] = replace(terms[self._term], spline=spline)
        return replace(self._design, smooths=tuple(terms))

    def candidate(self, k: int) -> Design:
        return self.with_spline(self.spline(*self.pairs[k]))

    def ordinary(self) -> Design:
        """Return the design that ``ps(x)`` has outside the fence."""
        count = min(len(self._values) // 4, _MOST_KNOTS)
        return self.with_spline(self.spline(1, count, "quantile"))

    @cached_property
    def _fine_spline(self) -> FrozenSpline:
        knots = np.concatenate([self.spline(*pair).knots for pair in self._spanned])
        # An outlier at either end gets a piece of its own.
        inner = self._values[1:-1]
        knots = np.unique(np.concatenate([knots, inner[:1], inner[-1:]]))
        degree = max(degree for degree, _ in self._spanned)
        return replace(self._spline, kind="piecewise", knots=knots, degree=degree)

    @property
    def fine(self) -> Design:
        """A design whose columns span those of every candidate."""
        return self.with_spline(self._fine_spline)

    def own_columns(self, degree: int, count: int) -> Array:
        """Return a candidate's spline, in fine columns."""
        spline = self.spline(degree, count)
        start = self._design.blocks[self.curve].columns.start
        return self.to_fine(spline)[:, start : start + spline.size]

    def to_fine(self, spline: FrozenSpline | None = None) -> Array:
        """Map a variant's local columns, by default the constant's, to fine ones."""
        fine, spline = self._fine_spline, spline or self._spline
        edges = np.concatenate([fine.lower, fine.knots, fine.upper])
        # Nodes are placed on the scaled covariate, which a large mean cannot blur.
        given = spline.knots, fine.lower, fine.upper, edges
        knots, lower, upper, edges = ((v - fine.centre) / fine.scale for v in given)
        scaled = replace(spline, knots=knots, lower=lower, upper=upper)
        scaled = replace(scaled, centre=np.zeros(1), scale=np.ones(1))
        block = scaled.evaluate([piecewise.nodes(edges, fine.degree)]).dense().T
        own = self._design.blocks[self.curve].columns
        before, after = own.start, self._design.blocks[-1].columns.stop - own.stop
        out = np.zeros((before + len(block) + after, before + spline.size + after))
        out[:before, :before] = np.eye(before)
        out[before : before + len(block), before : before + spline.size] = block
        out[before + len(block) :, before + spline.size :] = np.eye(after)
        return out


class CandidateCoordinates:
    """Gives a candidate's working columns in fine terms, found when first needed."""

    def __init__(self, designs: CandidateDesigns, gram: Array) -> None:
        self._designs, self._gram = designs, gram
        self._found: dict[int, tuple[Array, Coordinates]] = {}

    def __call__(self, k: int) -> tuple[Array, Coordinates]:
        if k not in self._found:
            design = self._designs.candidate(k)
            spline = self._designs.spline_of(design)
            to_fine, columns = self._designs.to_fine(spline), parametric_columns(design)
            local = to_fine.T @ self._gram @ to_fine
            found = find_coordinates(local, local[0], columns, design.blocks)
            self._found[k] = (to_fine @ found.to_local, found)
        return self._found[k]
