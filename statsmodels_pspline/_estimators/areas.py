"""What the models with a random effect for each area share."""

import numbers
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._design import columns, ids
from .._design.frames import has, named
from .._engine.crossproducts import Groups
from .._engine.fit import Refit, Refitter
from .._engine.likelihood import Likelihood, likelihood_of, log_likelihood
from .._engine.problem import fixed_count
from .._engine.random.areas import EliminatedAreas
from .._smallarea import plausibility
from .._smallarea.mse import (
    Targets,
    known_variances,
    second_order,
    standardized_effects,
)
from .._smallarea.predictor import AreaPredictor, SampledAreas
from .._typing import Array
from .record import FitRecord
from .setup import CompleteRows, Setup

A = TypeVar("A", bound="AreaRecord")


@dataclass(frozen=True, kw_only=True)
class AreaSetup(Setup):
    areas: SampledAreas

    @property
    def groups(self) -> Groups:
        """Each row is an area, unless the estimator says otherwise."""
        return Groups(np.arange(len(self.kept.y)), len(self.kept.y))


@dataclass(frozen=True, kw_only=True)
class AreaRecord(FitRecord):
    setup: AreaSetup
    known_scale: ClassVar[float | None] = None

    @classmethod
    def estimate(cls: type[A], setup: AreaSetup, method: str, given: Array) -> A:
        """Maximize the likelihood."""
        problem = setup.problem
        likelihood = likelihood_of(problem.coordinates, method, cls.known_scale)
        fit = setup.solve(problem, given, likelihood)
        scale = likelihood.estimate_scale(problem, fit.theta, fit.prss)
        return cls(
            setup=setup,
            problem=problem,
            fit=fit,
            scale=scale,
            root=np.sqrt(scale) * fit.root,
            df=problem.data.nobs - float(fit.edf.sum() + fit.area_edf),
            method=method,
            cov_type="bayes",
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.coordinates, self.method, self.known_scale)

    @cached_property
    def eliminated(self) -> EliminatedAreas:
        data = self.problem.data
        return data.areas.eliminate(data.within, data.nobs, self.fit.psi)

    @property
    def llf(self) -> float:
        theta = self.fit.theta
        return log_likelihood(self.problem, self.eliminated, theta, self.likelihood)

    @property
    def parameter_count(self) -> int:
        """The number of estimates that information criteria count."""
        fit, q = self.fit, len(self.fit.psi)
        count = fixed_count(self.problem, fit.theta) + len(fit.estimated)
        return count + q * (q + 1) // 2 + (self.known_scale is None)

    def in_units(self) -> tuple[Array, Array]:
        """Return the area effects and their covariance, in the data's units."""
        slopes, fit = self.design.slopes, self.fit
        matrix = np.eye(1) if slopes is None else slopes.to_units
        return fit.effects @ matrix.T, self.scale * matrix @ fit.psi @ matrix.T

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        """Describe the fit to the area estimators."""
        problem, fit, areas = self.problem, self.fit, self.setup.areas
        return AreaPredictor(
            self.design,
            areas,
            problem.data,
            self.coordinates.to_local,
            problem.shift,
            Refit(fit.coef, fit.effects, fit.psi, self.scale, fit.converged),
            Refitter(problem.blocks, self.given, self.likelihood, fit),
            partial(second_order, problem, fit, self.likelihood, self.scale),
            plausibility.nonlinear(self.design, fit.theta, areas.varying),
        )

    def checked(self, table: pd.DataFrame, benchmark: Any) -> pd.DataFrame:
        """Warn of area means, or of their benchmark, that the response rules out."""
        limits, name = self.setup.limits, self.setup.response
        if limits is not None and isinstance(benchmark, numbers.Real):
            plausibility.check_line(float(benchmark), "benchmark", limits, None, name)
        plausibility.check_range(table, limits, name)
        return table

    def locate(self, new: Any, effects: bool) -> tuple[CompleteRows, Array | None]:
        """Return the complete rows, and their areas if those are wanted and given."""
        setup, label = self.setup, self.setup.areas.label
        if new is None:
            return setup.locate(None), setup.groups.codes if effects else None
        frame = setup.new_frame(new)
        if not effects or not has(frame, label):
            return setup.locate(frame), None
        codes, levels = ids.codes(named(frame, label, "The area id"), str(label))
        found = setup.locate(frame, codes >= 0)
        codes, levels = columns.used(codes[found.known], levels)
        return found, ids.match(setup.areas.ids, levels, "the new data")[codes]

    def mean(self, new: CompleteRows, area: Array | None) -> Array:
        mean = self.linear(new.rows)
        if area is not None:
            effects = np.where(area[:, None] < 0, 0.0, self.fit.effects[area])
            mean += (effects * self.design.random_columns(new.values, len(area))).sum(1)
        return new.spread(mean)

    def variances(self, new: CompleteRows, area: Array | None) -> tuple[Array, Array]:
        """Return the variance of `mean`'s error, and of an observation about it."""
        z = self.design.random_columns(new.values, new.rows.count)
        noise = np.full(len(z), 0.0 if self.known_scale else self.scale)
        if area is None:
            variance = self.variance(new.rows)
            noise += self.scale * (z @ self.fit.psi * z).sum(axis=1)
        else:
            variance = np.empty(len(z))
            for at, a in new.rows.mapped(self.coordinates.to_local):
                targets = Targets(a, z[at], area[at])
                found = known_variances(targets, self.eliminated, self.fit)
                variance[at] = self.scale * found
        return new.spread(variance), new.spread(noise)

    def fitted(self) -> Array:
        return self.mean(*self.locate(None, True))

    def standardized_effects(self) -> Array:
        return standardized_effects(self.eliminated, self.fit) / np.sqrt(self.scale)
