"""Selecting a candidate and its smoothing by the fence, and fitting it."""

from dataclasses import replace

import numpy as np

from ..._engine.fence.adaptive import choose
from ..._engine.numerics.linalg import one_thread
from ..parts.record import FitRecord
from .candidates import CandidateSearch, fit_by_reml
from .selection import FenceOutcome, FenceSelection


def fit(
    search: CandidateSearch,
    *,
    reps: int,
    rule: str,
    c: float | None,
    rng: np.random.Generator,
) -> FitRecord:
    """Return the selected candidate's record, which holds how it was selected."""
    if search.listed is None:
        selection = FenceSelection(search=search, outcome=None)
        return replace(fit_by_reml(search.base), selection=selection)

    with one_thread():
        designs = search.field.designs
        fence = search.field.fence
        noise = fence.draw_errors(reps, rng)
        choice = choose(fence.candidates, fence.response(fence.data), noise, rule, c)

        design = designs.candidate(choice.selected)
        name, term = design.curves[designs.curve]
        (lam,) = term.lams(term.lam, name)
        if lam is None:
            variance_ratio = fence.variance_ratio(fence.data, choice)
            lam = np.inf if variance_ratio == 0 else 1 / variance_ratio
        selected = search.fit_design(design, lam / fence.ratio_factor(choice))

    outcome = FenceOutcome(
        pairs=np.array(designs.pairs),
        choice=choice,
        curve=designs.curve,
        lam=float(lam),
        rule=rule,
        reps=reps,
    )
    return replace(selected, selection=FenceSelection(search=search, outcome=outcome))
