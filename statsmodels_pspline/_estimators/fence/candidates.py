"""The candidates that the fence chooses among, and the fit of any one of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._design.matrix.candidate_list import CandidateList
from ..._design.matrix.candidates import CandidateCoordinates, CandidateDesigns
from ..._design.matrix.design import Design
from ..._engine.core.crossproducts import accumulate
from ..._engine.fence.candidates import Candidates
from ..._engine.fence.selector import Fence, unweighted
from ..area_level import fitting as area_level
from ..area_level.setup import AreaLevelSetup
from ..gls import fitting as gls
from ..gls.setup import GLSSetup
from ..parts.record import FitRecord
from ..parts.setup import Setup
from ..unit_level import fitting as unit_level
from ..unit_level.setup import UnitLevelSetup


def fit_by_reml(setup: Setup) -> FitRecord:
    """Fit a regression, an area-level model or a unit-level one, with its defaults."""
    if isinstance(setup, AreaLevelSetup):
        return area_level.fit(setup)
    if isinstance(setup, UnitLevelSetup):
        return unit_level.fit(setup)
    assert isinstance(setup, GLSSetup)
    return gls.fit(setup)


@dataclass(frozen=True, kw_only=True)
class CandidateField:
    """The ``designs`` of the candidates that the data allow, and their ``fence``."""

    designs: CandidateDesigns
    fence: Fence


@dataclass(frozen=True)
class CandidateSearch:
    """A ``base`` model whose term ``listed.name`` is a constant, and its candidates.

    ``listed`` is None if the model has no term that the fence could select.
    """

    base: Setup
    listed: CandidateList | None

    @cached_property
    def field(self) -> CandidateField:
        """Pass over the rows once, in fine columns that span all the candidates."""
        assert self.listed is not None
        base = self.base
        sample = base.sample
        to_local = base.problem.coordinates.to_local
        known_variances = isinstance(base, AreaLevelSetup)

        designs = CandidateDesigns(sample.design, sample.values, self.listed)
        fine_rows = designs.fine.rows(sample.values, len(sample.y))
        y = sample.y - sample.rows.times(to_local @ base.problem.preliminary_coef)
        white_rows, white_y, weights = base.whitening.apply(fine_rows, y)
        products = accumulate(white_rows, white_y, weights, base.groups)
        gram = unweighted(products, known_variances)[:-1, :-1]

        degrees, knot_counts = np.transpose(designs.pairs)
        candidates = Candidates(
            gram,
            len(y),
            designs.to_fine() @ to_local,
            [
                designs.spline_in_fine_columns(degree, knots)
                for degree, knots in designs.pairs
            ],
            degrees,
            {
                degree: designs.spline_in_fine_columns(degree, 0)
                for degree in set(degrees.tolist())
            },
        )
        possible = (candidates.knots == knot_counts) & (candidates.df > 0)
        designs = designs.retained(possible, "rows, or rows between knots,")
        candidates.keep(np.flatnonzero(possible))

        fence = Fence(
            candidates=candidates,
            data=products,
            scale=1.0 if known_variances else None,
            coordinates=CandidateCoordinates(designs, gram),
            curve=designs.curve,
        )
        return CandidateField(designs=designs, fence=fence)

    def fit_design(self, design: Design, lam: float | None) -> FitRecord:
        """Fit a variant of the design by REML; the selected term has that ``lam``."""
        name = None if self.listed is None else self.listed.name
        smooths = tuple(
            replace(term, lam=lam) if term.name == name else term
            for term in design.smooths
        )
        sample = replace(self.base.sample, design=replace(design, smooths=smooths))
        return fit_by_reml(self.base.with_sample(sample))

    def without_rows(self) -> CandidateSearch:
        """Return the search without anything that has a value for each row."""
        return replace(self, base=self.base.without_rows())
