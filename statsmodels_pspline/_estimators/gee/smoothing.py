"""Choosing a GEE's smoothing: by REML, or by one of the selectors."""

import numpy as np

from ..._engine.irls.gee.scoring import with_separation
from ..._engine.irls.gee.selector_search import SelectorSearch
from ..._engine.irls.gee.selectors import CANONICAL_ONLY, SELECTORS
from ..._engine.irls.reweighting import Reweighted, reweight
from ..._inference.dependence.subjects import SubjectErrors
from ..._typing import Array
from ..parts.family.likelihood import warn_unless_converged
from ..parts.family.links import is_canonical
from .setup import GEESetup


def fit_by_reml(setup: GEESetup, fixed_ratios: Array, robust: bool) -> Reweighted:
    """Fit by the working model's REML; unless ``robust``, trust its correlation."""
    setup.check_determined(setup.problem, fixed_ratios)
    choose = SubjectErrors(robust).chooser(setup.equations, fixed_ratios, setup.control)
    return reweight(setup.equations, choose, control=setup.control)


def available_selectors(setup: GEESetup, state: Reweighted) -> list[str]:
    """Return the names of the selectors that are defined for the model's link."""
    canonical = is_canonical(setup.link.family, state.working.mu)
    return [name for name in SELECTORS if canonical or name not in CANONICAL_ONLY]


def fit_by_method(
    setup: GEESetup,
    method: str,
    fixed_ratios: Array,
    robust: bool,
) -> Reweighted:
    """Fit by REML, and go on from there to the minimum of any other selector."""
    state = fit_by_reml(setup, fixed_ratios, robust and method == "reml")
    state = with_separation(setup.equations, state)

    if method != "reml" and np.isnan(fixed_ratios).any() and not state.separated:
        if method not in available_selectors(setup, state):
            raise ValueError(
                f"method={method!r} is defined for the canonical links of the normal, "
                "binomial and Poisson families only. Choose another."
            )
        search = SelectorSearch(
            setup.equations, state, fixed_ratios, [method], setup.control
        )
        state = search.best(method)
    warn_unless_converged(state, "try a simpler cov_struct, or a fixed lam")
    return state
