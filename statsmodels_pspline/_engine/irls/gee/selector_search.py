"""Minimizing a GEE's selector over the smoothing parameters, a full fit at each.

A point x holds the search's parameter of each estimated variance ratio, which is
logarithmic except near zero (see `CriterionSurface`).
"""

from collections.abc import Sequence

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, SELECTOR_LINE_TOL, SELECTOR_SWEEPS, Control
from ...core.likelihood import Likelihood
from ...core.search import CriterionSurface
from ..reweighting import Reweighted, at_ratios, reweight
from .equations import Equations
from .selectors import SELECTORS

# The first sweeps scan each parameter's whole range. The later ones only refine it.
_SCANNING_SWEEPS = 2

# The most points in such a scan, which otherwise has about one for each unit of x.
_MOST_SCAN_POINTS = 30

# A ratio of zero stays there, unless the selector is lower at this value of x.
_BOUNDARY_PROBE = 1e-2

# A profile has this many points for each one of a scan.
_PROFILE_FINENESS = 3


def _with_entry(x: Array, j: int, value: float) -> Array:
    """Return a copy of ``x`` whose entry ``j`` is ``value``."""
    changed = x.copy()
    changed[j] = value
    return changed


class SelectorSearch:
    """Fits a GEE along its smoothing parameters, starting from the REML fit.

    Every fit is scored by all the selectors in ``names``, which can then share it.
    """

    def __init__(
        self,
        equations: Equations,
        reml: Reweighted,
        fixed_ratios: Array,
        names: Sequence[str],
        control: Control = DEFAULT_CONTROL,
    ) -> None:
        self.reml = reml
        self.names = list(names)
        self._equations = equations
        self._control = control

        problem = reml.problem
        likelihood = Likelihood(scale=equations.dispersion)
        self.surface = CriterionSurface(
            problem.data, problem.blocks, fixed_ratios, likelihood
        )
        self.start = self.position(reml.fit.theta)

        self._warm_start = reml
        self._cached_scores: dict[bytes, dict[str, float]] = {}
        self._cut_short = reml.cut_short

    def position(self, theta: Array) -> Array:
        """Return the point x that has the variance ratios ``theta``."""
        return self.surface.position(theta, self.reml.fit.psi)

    def state(self, x: Array) -> Reweighted:
        """Solve the GEE at ``x``, starting from the last fit if that converged."""
        choose = at_ratios(self.surface.theta(x), self.surface.free)
        state = reweight(
            self._equations, choose, self._warm_start, control=self._control
        )
        self._warm_start = state if state.fit.converged else self.reml
        if state.cut_short:
            self._cut_short = True
        return state

    def _score(self, state: Reweighted, name: str) -> float:
        """Return the named selector of a GEE's fit, or infinity if the fit failed."""
        if not state.fit.converged:
            return np.inf
        return SELECTORS[name](self._equations, state)

    def scores(self, x: Array) -> dict[str, float]:
        """Return the selectors at ``x``, infinite if the fit fails, and the edf."""
        key = x.tobytes()
        if key not in self._cached_scores:
            state = self.state(x)
            scores = {name: self._score(state, name) for name in self.names}
            scores["edf"] = state.edf
            self._cached_scores[key] = scores
        return self._cached_scores[key]

    def line(self, x: Array, j: int, fineness: int = 1) -> Array:
        """Return a grid of points that differ from ``x`` in parameter ``j``."""
        reach = self.surface.reach[j]
        count = fineness * min(int(reach) + 2, _MOST_SCAN_POINTS)
        points = np.repeat(x[None], count, axis=0)
        points[:, j] = np.linspace(0, reach, count)
        return points

    def _minimize_along(self, name: str, x: Array, j: int, scan: bool) -> Array:
        """Return ``x`` with smoothing parameter ``j`` moved to a selector's minimum.

        Brent's method searches within one grid spacing of ``x``, or with ``scan`` of
        the best point of a grid over the parameter's whole range.
        """
        from scipy.optimize import minimize_scalar

        points = self.line(x, j)
        if scan:
            values = [self.scores(point)[name] for point in points]
            if min(values) == np.inf:
                return x
            x = points[np.argmin(values)]

        def selector_at(z: float) -> float:
            """Return the selector with parameter j at ``z``, capped to stay finite."""
            point = _with_entry(x, j, z)
            cached = self._cached_scores.get(point.tobytes())
            score = cached[name] if cached else self._score(self.state(point), name)
            return min(score, 1e100)

        current = selector_at(x[j])
        if x[j] == 0 and selector_at(_BOUNDARY_PROBE) >= current:
            return x

        spacing = points[1, j]
        bounds = (max(x[j] - spacing, 0), min(x[j] + spacing, points[-1, j]))
        options = {"xatol": SELECTOR_LINE_TOL}
        best = minimize_scalar(selector_at, bounds=bounds, options=options)
        return _with_entry(x, j, best.x) if best.fun < current else x

    def best(self, name: str) -> Reweighted:
        """Return the fit that minimizes a selector, one parameter at a time."""
        rule = self._control.applied_to(SELECTOR_SWEEPS)
        x = np.minimum(self.start, self.surface.reach)
        for sweep in range(rule.maxiter):
            before = x
            for j in range(len(x)):
                x = self._minimize_along(name, x, j, scan=sweep < _SCANNING_SWEEPS)
            if len(x) <= 1 or np.abs(x - before).max() < rule.tol:
                break
        else:
            if self._control.sets_limit:
                self._cut_short = True

        state = self.state(x)
        if self._cut_short:
            return state.unconverged(separated=state.separated, cut_short=True)
        return state

    def profile(self, theta: Array, j: int) -> list[dict[str, float]]:
        """Return all the criteria along curve j's ratio, with the others at theta."""
        centre = np.minimum(self.position(theta), self.surface.reach)
        parameter = self.surface.free.tolist().index(j)
        points = self.line(centre, parameter, fineness=_PROFILE_FINENESS)
        return [{"reml": self.surface.value(x)} | self.scores(x) for x in points]
