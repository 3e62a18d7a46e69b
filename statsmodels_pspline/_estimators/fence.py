"""Selecting a spline by the adaptive fence, for any of three estimators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design.matrix.candidates import (
    CandidateCoordinates,
    CandidateDesigns,
    CandidateList,
)
from .._design.matrix.design import Design
from .._engine.core.crossproducts import accumulate
from .._engine.fence.adaptive import FenceChoice, best_fitting, choose
from .._engine.fence.candidates import Candidates
from .._engine.fence.selector import Fence, FenceRefitter, unweighted
from .._engine.numerics.linalg import one_thread
from .._smallarea.predictor import AreaPredictor
from .._typing import Array
from . import gls, mixed
from .areas import AreaRecord
from .fay_herriot import fitting as fay_herriot
from .fay_herriot.record import FayHerriotRecord
from .fay_herriot.setup import FayHerriotSetup
from .gls import GLSRecord
from .mixed import MixedRecord
from .record import FitRecord, finding
from .setup import Setup, extended

_INNER_REPS = 200  # behind each bootstrap replicate's own choice of c


@dataclass(frozen=True)
class CandidateSearch:
    """A model whose term ``listed.name`` is a constant, and the candidates for it."""

    base: Setup
    listed: CandidateList | None

    @cached_property
    def field(self) -> tuple[CandidateDesigns, Fence]:
        """Pass over the rows once, and keep the candidates that they allow."""
        assert self.listed is not None
        base, sample = self.base, self.base.kept
        to_local = base.problem.coordinates.to_local
        known = isinstance(base, FayHerriotSetup)
        designs = CandidateDesigns(sample.design, sample.values, self.listed)
        rows = designs.fine.rows(sample.values, len(sample.y))
        rest = sample.y - sample.rows.times(to_local @ base.problem.shift)
        data = accumulate(*base.whitening.apply(rows, rest), base.groups)
        gram, shared = unweighted(data, known)[:-1, :-1], designs.to_fine() @ to_local
        own = [designs.own_columns(*pair) for pair in designs.pairs]
        degrees, counts = np.transpose(designs.pairs)
        polynomials = {d: designs.own_columns(d, 0) for d in set(degrees.tolist())}
        candidates = Candidates(gram, len(rest), shared, own, degrees, polynomials)
        possible = (candidates.knots == counts) & (candidates.df > 0)
        designs = designs.retained(possible, "rows, or rows between knots,")
        candidates.keep(np.flatnonzero(possible))
        coordinates, scale = CandidateCoordinates(designs, gram), 1.0 if known else None
        return designs, Fence(candidates, data, scale, coordinates, designs.curve)

    def refitted(self, design: Design, lam: float | None) -> FitRecord:
        """Fit a variant of the design by REML, with the selected term's ``lam``."""
        name = self.listed and self.listed.name
        terms = (replace(t, lam=lam) if t.name == name else t for t in design.smooths)
        sample = replace(self.base.kept, design=replace(design, smooths=tuple(terms)))
        return _KINDS[type(self.base)][0](self.base.with_sample(sample))

    def without_rows(self) -> CandidateSearch:
        return replace(self, base=self.base.without_rows())


@dataclass(frozen=True)
class Selection:
    """The fence's outcome. ``pairs`` holds each candidate's degree and knots."""

    pairs: Array
    choice: FenceChoice
    curve: int
    lam: float
    rule: str
    reps: int
    screened: bool = True


@dataclass(frozen=True, kw_only=True)
class FencedRecord(FitRecord):
    """Extends the selected candidate's record. Without a term, nothing is selected."""

    search: CandidateSearch
    selection: Selection | None

    @finding
    def tests(self) -> Array:
        # Tests on the selected knots would reject too often, so use the usual ones.
        if self.selection is None:
            return super().tests
        return self.search.refitted(self.search.field[0].ordinary(), None).tests

    @finding
    def efficiency(self) -> pd.Series:
        if self.selection is None:
            return pd.Series(1.0, list(self.setup.layout.terms))
        k = best_fitting(self.selection.choice.lack_of_fit)
        best = self.search.refitted(self.search.field[0].candidate(k), 0.0)
        return self.over(best.term_variances(best.root), self.root)

    def without_rows(self) -> Any:
        return replace(super().without_rows(), search=self.search.without_rows())


@dataclass(frozen=True, kw_only=True)
class _FencedAreas(FencedRecord, AreaRecord):
    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        """For a bootstrap, work in the fine columns and select in every replicate."""
        found, made = super().predictor(), self.selection
        if not bootstrap or made is None:
            return found
        (designs, fence), base = self.search.field, self.search.base
        spline = designs.spline_of(self.design)
        columns = base.problem.coordinates
        to_fine = designs.to_fine(spline) @ found.to_local
        shift = designs.to_fine() @ columns.to_local @ base.problem.shift
        q, df = made.choice.lack_of_fit, fence.candidates.df
        noise = fence.noise(min(made.reps, _INNER_REPS), np.random.default_rng(0))
        c = made.choice.c if made.choice.reason == "fixed" else None
        start = base.ratios(None), self.fit, q.min() / df[q.argmin()]
        again = FenceRefitter(fence, noise, made.rule, c, *start, made.screened)
        fit = replace(found.fit, coef=to_fine @ self.coef - shift)
        found = replace(
            found, design=designs.fine, data=fence.data, refit=again, common=None
        )
        return replace(found, to_local=np.eye(len(shift)), shift=shift, fit=fit)


@dataclass(frozen=True, kw_only=True)
class FencedGLSRecord(FencedRecord, GLSRecord):
    """For plain regression."""


@dataclass(frozen=True, kw_only=True)
class FencedFayHerriotRecord(_FencedAreas, FayHerriotRecord):
    """For area-level data."""


@dataclass(frozen=True, kw_only=True)
class FencedMixedRecord(_FencedAreas, MixedRecord):
    """For unit-level data."""


_KINDS: dict[type, tuple[Callable[[Any], FitRecord], type[FencedRecord]]] = {
    gls.GLSSetup: (gls.fit, FencedGLSRecord),
    FayHerriotSetup: (fay_herriot.fit, FencedFayHerriotRecord),
    mixed.MixedSetup: (mixed.fit, FencedMixedRecord),
}


def fenced(
    selected: FitRecord, search: CandidateSearch, selection: Selection | None
) -> FencedRecord:
    """Add to a candidate's record how it was selected."""
    kind = _KINDS[type(search.base)][1]
    return extended(selected, kind, search=search, selection=selection)


def fit(
    search: CandidateSearch,
    reps: int,
    rule: str,
    c: float | None,
    rng: np.random.Generator,
) -> FencedRecord:
    """Select a candidate and its smoothing, and fit it."""
    if search.listed is None:
        return fenced(_KINDS[type(search.base)][0](search.base), search, None)
    with one_thread():
        designs, fence = search.field
        noise = fence.noise(reps, rng)
        choice = choose(fence.candidates, fence.response(fence.data), noise, rule, c)
        design = designs.candidate(choice.selected)
        name, term = design.curves[designs.curve]
        (lam,) = term.lams(term.lam, name)
        if lam is None:
            theta = fence.variance_ratio(fence.data, choice)
            lam = np.inf if theta == 0 else 1 / theta
        selected = search.refitted(design, lam / fence.unit(choice))
    pairs = np.array(designs.pairs)
    made = Selection(pairs, choice, designs.curve, float(lam), rule, reps)
    return fenced(selected, search, made)
