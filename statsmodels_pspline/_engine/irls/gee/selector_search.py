"""Minimizing a selector over the smoothing parameters, a full fit at each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, SELECTOR_SWEEPS, Control
from ...core.likelihood import Likelihood
from ...core.search import CriterionSurface
from ..reweighting import Reweighted, at_ratios, reweight
from .equations import Equations
from .selectors import SELECTORS


class SelectorSearch:
    """Fits along the smoothing parameters, starting from the REML fit.

    Every fit is scored by all the selectors in ``names``, which can then share it.
    """

    def __init__(
        self,
        equations: Equations,
        reml: Reweighted,
        given: Array,
        names: Sequence[str],
        control: Control = DEFAULT_CONTROL,
    ) -> None:
        self.reml, self._near, self.names = reml, reml, list(names)
        problem, likelihood = reml.problem, Likelihood(None, equations.dispersion)
        self._equations = equations
        self._control = control
        self._cut_short = reml.cut_short
        self.surface = CriterionSurface(problem.data, problem.blocks, given, likelihood)
        self.start = self.position(reml.fit.theta)
        self._seen: dict[bytes, dict[str, float]] = {}

    def position(self, theta: Array) -> Array:
        return self.surface.position(theta, self.reml.fit.psi)

    def state(self, x: Array) -> Reweighted:
        choose = at_ratios(self.surface.theta(x), self.surface.free)
        found = reweight(self._equations, choose, self._near, control=self._control)
        self._cut_short |= found.cut_short
        self._near = found if found.fit.converged else self.reml
        return found

    def _score(self, state: Reweighted, name: str) -> float:
        converged = state.fit.converged
        return SELECTORS[name](self._equations, state) if converged else np.inf

    def scores(self, x: Array) -> dict[str, float]:
        """Return the criteria at x, and the total edf; infinite if the fit fails."""
        if x.tobytes() not in self._seen:
            state = self.state(x)
            found = {name: self._score(state, name) for name in self.names}
            self._seen[x.tobytes()] = found | {"edf": state.edf}
        return self._seen[x.tobytes()]

    def line(self, x: Array, j: int, fineness: int = 1) -> Array:
        """Return a grid of points that differ from x in parameter j."""
        reach = self.surface.reach[j]
        points = np.repeat(x[None], fineness * min(int(reach) + 2, 30), axis=0)
        points[:, j] = np.linspace(0, reach, len(points))
        return points

    def _along(self, name: str, x: Array, j: int, scan: bool) -> Array:
        from scipy.optimize import minimize_scalar

        points = self.line(x, j)
        if scan:
            values = [self.scores(point)[name] for point in points]
            if min(values) == np.inf:
                return x
            x = points[np.argmin(values)]

        def value(z: float) -> float:
            moved = np.where(np.arange(len(x)) == j, z, x)
            seen = self._seen.get(moved.tobytes())
            score = seen[name] if seen else self._score(self.state(moved), name)
            return min(score, 1e100)

        gap, here = points[1, j], value(x[j])
        if x[j] == 0 and value(1e-2) >= here:
            return x
        bounds = (max(x[j] - gap, 0), min(x[j] + gap, points[-1, j]))
        best = minimize_scalar(value, bounds=bounds, options={"xatol": 2e-3})
        return np.where(np.arange(len(x)) == j, best.x, x) if best.fun < here else x

    def best(self, name: str) -> Reweighted:
        """Minimize a selector, one smoothing parameter at a time."""
        x = np.minimum(self.start, self.surface.reach)
        rule = self._control.applied_to(SELECTOR_SWEEPS)
        for sweep in range(rule.maxiter if len(x) > 1 else 1):
            before = x
            for j in range(len(x)):
                x = self._along(name, x, j, scan=sweep < 2)
            if np.abs(x - before).max(initial=0) < rule.tol:
                break
        else:
            self._cut_short |= len(x) > 1 and self._control.shortens(SELECTOR_SWEEPS)
        state = self.state(x)
        if self._cut_short:
            return replace(
                state, fit=replace(state.fit, converged=False), cut_short=True
            )
        return state

    def profile(self, theta: Array, j: int) -> list[dict[str, float]]:
        """Return all the criteria along curve j's ratio, with the others at theta."""
        here = np.minimum(self.position(theta), self.surface.reach)
        points = self.line(here, self.surface.free.tolist().index(j), fineness=3)
        return [{"reml": self.surface.value(x)} | self.scores(x) for x in points]
