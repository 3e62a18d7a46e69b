"""What the models with a random effect for each area share."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._checks import refuse_given
from .._design.data import columns, ids
from .._design.data.frames import has, named
from .._engine.core.crossproducts import Groups
from .._engine.core.fit import Fit, Refit, Refitter
from .._engine.core.likelihood import Likelihood, likelihood_of, log_likelihood
from .._engine.core.problem import Problem, fixed_count
from .._engine.core.rows import CHUNK, Rows
from .._engine.core.system import Solution
from .._engine.core.term_selection import all_kept
from .._engine.core.variance_posterior import Variances, likely_variances
from .._engine.numerics.linalg import one_thread
from .._smallarea.checks import plausibility
from .._smallarea.options import AreaOptions
from .._smallarea.predictor import AreaPredictor, SampledAreas
from .._smallarea.uncertainty.analytic_mse import (
    Estimated,
    averaged,
    common_errors,
    second_order,
    squares,
    standardized_effects,
)
from .._smallarea.uncertainty.comparison import AreaMeans
from .._smallarea.uncertainty.targets import EffectErrors, Loadings, Targets
from .._typing import Array
from .record import FitRecord, Predictions
from .setup import CompleteRows, Setup

A = TypeVar("A", bound="AreaRecord")
_NEAR_ENOUGH = 0.1  # a replicate's last Newton step gains less deviance than this
_ENOUGH = 7  # spare areas, with which a flat prior leaves a variance two moments


@dataclass(frozen=True)
class Places:
    """Some rows' areas in the sample, and their subgroups if given; -1 for new ones."""

    area: Array
    subgroup: Array | None

    def targets(self, a: Array, z: Array, at: slice) -> Targets:
        """Return the means of those rows as targets."""
        if self.subgroup is None:
            return Targets(a, z, self.area[at])
        own = self.subgroup[at]
        known = np.flatnonzero(own >= 0)
        inside = Loadings(known, own[known], np.ones(len(known)))
        return Targets(a, z, self.area[at], inside, 1.0 * (own < 0))


@dataclass(frozen=True, kw_only=True)
class AreaSetup(Setup):
    areas: SampledAreas

    @property
    def original_name(self) -> str:
        """The response's name, without any transform."""
        own = None if self.sample is None else self.sample.sides.get("response")
        return self.response if own is None else own.label

    @property
    def effect_ids(self) -> pd.Index:
        """The areas that have a predicted effect."""
        return self.areas.ids

    @property
    def groups(self) -> Groups:
        """Each row is an area, unless the estimator says otherwise."""
        return Groups(np.arange(len(self.kept.y)), len(self.kept.y))


@dataclass(frozen=True, kw_only=True)
class AreaRecord(FitRecord):
    setup: AreaSetup
    known_scale: ClassVar[float | None] = None
    averages_variances: ClassVar[bool] = False  # in its MSEs, which are then steadier

    @classmethod
    def estimate(cls: type[A], setup: AreaSetup, method: str, given: Array) -> A:
        """Maximize the likelihood."""
        likelihood = likelihood_of(setup.problem.coordinates, method, cls.known_scale)
        return cls.of(setup, method, setup.solve(setup.problem, given, likelihood))

    @classmethod
    def of(cls: type[A], setup: AreaSetup, method: str, fit: Fit) -> A:
        problem = setup.problem
        likelihood = likelihood_of(problem.coordinates, method, cls.known_scale)
        scale = likelihood.estimate_scale(problem, fit.theta, fit.prss)
        return cls(
            setup=setup,
            problem=problem,
            fit=fit,
            scale=scale,
            root=np.sqrt(scale) * all_kept(problem, fit).root,
            df=problem.data.nobs - float(fit.edf.sum() + fit.area_edf),
            method=method,
            cov_type="bayes",
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return likelihood_of(self.coordinates, self.method, self.known_scale)

    @cached_property
    def errors(self) -> EffectErrors:
        return EffectErrors(self.problem.data, self.fit.psi)

    @cached_property
    def likely(self) -> list[Variances] | None:
        """The variances that MSEs average over, where an expansion would not do."""
        if self.setup.areas.subgroups is None:
            return None
        return self.likely_variances(Likelihood())

    @property
    def modelled(self) -> Problem:
        """The sample's own problem, weighted by the model's error variances."""
        return self.setup.problem

    @property
    def unweighted(self) -> Problem:
        """The problem that the variances came from."""
        return self.modelled

    def error_variances(self, new: CompleteRows) -> Array:
        return np.full(new.rows.count, 0.0 if self.known_scale else self.scale)

    def with_covariance(self: A) -> A:
        """Return the record with the covariance that its fit and scale imply."""
        root = all_kept(self.problem, self.fit).root
        return replace(self, root=np.sqrt(self.scale) * root)

    def likely_variances(self, reml: Likelihood) -> list[Variances]:
        problem, fit = self.unweighted, self.fit
        ratios = problem.blocks, fit.theta, fit.psi
        flat = len(self.setup.areas.ids) >= fixed_count(problem, fit.theta) + _ENOUGH
        with one_thread():
            return likely_variances(problem.data, *ratios, reml, flat)

    @property
    def llf(self) -> float:
        problem, fit = self.modelled, self.fit
        state = problem.data.eliminate(fit.psi)
        return log_likelihood(problem, state, fit.theta, self.likelihood)

    @property
    def parameter_count(self) -> int:
        """The number of estimates that information criteria count."""
        fit, variances = self.fit, len(self.problem.data.random.parameters().start)
        count = fixed_count(self.problem, fit.theta) + len(fit.estimated)
        return count + variances + (self.known_scale is None)

    def in_units(self) -> tuple[Array, Array]:
        """Return the area effects and their covariance, in the data's units."""
        slopes, fit = self.design.slopes, self.fit
        matrix = np.eye(1) if slopes is None else slopes.to_units
        effects, q = fit.effects[: len(self.setup.effect_ids)], len(matrix)
        return effects @ matrix.T, self.scale * matrix @ fit.psi[:q, :q] @ matrix.T

    @property
    def subgroup_variance(self) -> float:
        q = self.fit.effects.shape[1]
        return self.scale * float(self.fit.psi[q:, q:].sum())

    @cached_property
    def level_edfs(self) -> Array:
        """The effective degrees of freedom of the areas, and of any subgroups."""
        state = self.errors.state
        return state.edfs(Solution(state.gram, self.problem.blocks, self.fit.theta))

    @property
    def estimated(self) -> Estimated:
        own = self.fit, self.likelihood, self.working_scale, self.root
        return Estimated(self.problem, self.modelled.data, *own)

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        """Describe the fit to the area estimators."""
        problem, fit, areas = self.modelled, self.fit, self.setup.areas
        analytic = partial(second_order, self.estimated)
        enough = 1e-8 if self.format1 else _NEAR_ENOUGH
        if self.likely is not None:
            analytic = partial(averaged, self.estimated, self.likely)
        return AreaPredictor(
            self.design,
            areas,
            problem.data,
            self.coordinates.to_local,
            problem.shift,
            Refit(fit.coef, fit.effects, fit.psi, self.scale, fit.converged),
            Refitter(
                problem.blocks, self.given, self.likelihood, fit, enough, problem.data
            ),
            analytic,
            plausibility.nonlinear(self.design, self.bends, areas.varying),
            likely=self.likely,
            common=partial(common_errors, self.estimated),
        )

    def predictor_for(self, options: AreaOptions) -> AreaPredictor:
        refuse_given({"bias_correction": options.bias_correction}, "needs fit(robust=)")
        return self.predictor(options.mse == "bootstrap")

    def checked(self, means: AreaMeans, benchmark: Any) -> AreaMeans:
        """Warn of area means, or of their benchmark, that the response rules out."""
        limits, name = self.setup.limits, self.setup.original_name
        if (
            limits is not None
            and benchmark is not None
            and not isinstance(benchmark, str)
        ):
            plausibility.check_figures(np.ravel(benchmark), limits, None, name)
        plausibility.check_range(means.table, limits, name)
        return means

    def locate(self, new: Any, effects: bool) -> tuple[CompleteRows, Places | None]:
        """Return the complete rows, and their places if those are wanted and given."""
        setup, label = self.setup, self.setup.areas.label
        if new is None:
            groups = setup.groups
            own = None if groups.parent is None else groups.codes
            return setup.locate(None), Places(groups.areas, own) if effects else None
        frame, subgroups = setup.new_frame(new), setup.areas.subgroups
        if not effects or not has(frame, label):
            return setup.locate(frame), None
        codes, levels = ids.codes(named(frame, label, "The area id"), str(label))
        found = setup.locate(frame, codes >= 0)
        codes, levels = columns.used(codes[found.known], levels)
        area = ids.match(setup.effect_ids, levels, "the new data")[codes]
        if subgroups is None or not has(frame, subgroups.label):
            return found, Places(area, None)
        codes, levels = ids.codes(named(frame, subgroups.label, ""), "subgroups")
        return found, Places(area, subgroups.find(area, codes[found.known], levels))

    def mean(self, new: CompleteRows, places: Places | None) -> Array:
        mean = self.linear(new.rows)
        if places is not None:
            z = self.design.random_columns(new.values, len(mean))
            targets = places.targets(z[:, :0], z, slice(None))
            mean += targets.value(
                np.empty(0), self.fit.effects, len(self.setup.areas.ids)
            )
        return new.spread(mean)

    def variances(
        self, new: CompleteRows, places: Places | None
    ) -> tuple[Array, Array]:
        """Return the variance of `mean`'s error, and of an observation about it."""
        z = self.design.random_columns(new.values, new.rows.count)
        noise, q = self.error_variances(new), z.shape[1]
        if places is None or places.subgroup is None:
            noise += self.subgroup_variance
        if places is None:
            variance = self.variance(new.rows)
            noise += self.scale * (z @ self.fit.psi[:q, :q] * z).sum(axis=1)
        elif q == 1 and len(z) >= CHUNK:
            variance = self._in_places(new.rows, places)
        else:
            variance = np.empty(len(z))
            for at, a in new.rows.mapped(self.coordinates.to_local):
                a, own = self.errors.of(places.targets(a, z[at], at))
                variance[at] = self.working_scale * own + squares(a, self.root)
        return new.spread(variance), new.spread(noise)

    def _in_places(self, rows: Rows, places: Places) -> Array:
        """Return the variance of many rows' means, with intercepts as their effects."""
        keys = [v + 1 for v in (places.area, places.subgroup) if v is not None]
        distinct, codes = columns.distinct_rows(keys)
        area, *inner = distinct.T - 1
        unit = np.zeros((len(area), len(self.coef))), np.ones((len(area), 1))
        each = Places(area, inner[0] if inner else None)
        a, own = self.errors.of(each.targets(*unit, slice(None)))
        half, local = a @ self.root, self.coordinates.to_local @ self.root
        own = self.working_scale * own + (half**2).sum(axis=1)
        return self.variance(rows) + rows.paired(2 * half @ local.T, codes) + own[codes]

    def predictions(self, frame: pd.DataFrame) -> Predictions:
        new, places = self.locate(frame, True)
        own = [] if places is None else [places.area, places.subgroup]
        codes = np.array([v for v in own if v is not None], np.intp)
        return Predictions(
            new, self.mean(new, places), codes.reshape(len(codes), new.rows.count)
        )

    def within_places(
        self, gradient: Array, sides: list[Predictions], rows: list[Array], slopes: Any
    ) -> tuple[Array, Array]:
        found = super().within_places(gradient, sides, rows, slopes)
        if not len(codes := sides[0].places[:, rows[0]]):
            return found
        first, second = (
            self.design.random_columns(s.new.values, s.new.rows.count)[at]
            * slope[:, None]
            for s, at, slope in zip(sides, rows, slopes, strict=True)
        )
        z, places = (
            first - second,
            Places(codes[0], codes[1] if len(codes) > 1 else None),
        )
        targets = places.targets(gradient, z, slice(None))
        inside, clumping = (
            targets.subgroups.scaled(z[:, 0]),
            targets.clumping * z[:, 0] ** 2,
        )
        a, own = self.errors.of(replace(targets, subgroups=inside, clumping=clumping))
        return a, self.working_scale * own

    def fitted(self) -> Array:
        return self.mean(*self.locate(None, True))

    def standardized_effects(self) -> Array:
        return standardized_effects(self.errors.state, self.fit) / np.sqrt(self.scale)
