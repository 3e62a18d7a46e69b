"""The nested-error model, for units in areas."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._checks import warn
from .._design.data import ids, response
from .._design.data.frames import named, parts_of
from .._design.data.sample import Sample
from .._design.data.subgroups import Subgroups, groups_of
from .._design.data.transform import Transform, shift_at
from .._design.formula.arrays import add_slope_arrays
from .._design.formula.parsing import add_slopes, add_variance
from .._design.formula.specification import Specification
from .._engine.core import fit as fitting
from .._engine.core.crossproducts import Groups
from .._engine.core.fit import Fit
from .._engine.core.likelihood import likelihood_of
from .._engine.core.problem import Problem, fixed_count, products
from .._engine.core.pseudo_equations import PseudoEquations
from .._engine.core.term_selection import all_kept
from .._engine.errors.whitening.base import IDENTITY
from .._engine.numerics.linalg import one_thread
from .._inference.bias import bias_root
from .._inference.covariance.base import sandwich
from .._inference.hypotheses.hypothesis import Hypothesis
from .._inference.hypotheses.score_test import score_test
from .._smallarea.checks import plausibility
from .._smallarea.checks.covariate_balance import balance
from .._smallarea.estimators import unit_level
from .._smallarea.estimators.empirical_best import EmpiricalBest
from .._smallarea.estimators.indicators import Mean, Statistic
from .._smallarea.options import AreaOptions
from .._smallarea.population.request import Request, Wanted
from .._smallarea.population.unknown_pi import PiDistribution, check_unrelated, mixture
from .._smallarea.predictor import AreaPredictor, SampledAreas
from .._smallarea.uncertainty.comparison import AreaMeans
from .._survey.design import SurveyDesign
from .._survey.direct import DirectEstimator, check_estimated_rates
from .._survey.reading import DesignFacts, build_surveyed
from .._typing import Array
from ..exceptions import DataWarning
from .areas import AreaRecord, AreaSetup
from .nesting import check_not_fixed, checked_groups, with_psus
from .record import finding
from .setup import Setup, extended, set_up

U = TypeVar("U", bound="MixedSetup")
M = TypeVar("M", bound="MixedRecord")


@dataclass(frozen=True, kw_only=True)
class MixedSetup(AreaSetup):
    """``log_slope`` is the mean log Jacobian of the ``transform``.

    ``used`` holds the sample's columns that tables of estimates have asked for.
    """

    transform: Transform | None
    log_slope: float = 0.0
    used: dict[Any, pd.Index] = field(default_factory=dict)

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.kept)

    @property
    def weighted(self) -> bool:
        """Tell whether survey weights enter the fit."""
        return self.survey is not None and self.design.pi is None

    @cached_property
    def pseudo(self) -> PseudoEquations | None:
        if not self.weighted or self.sample is None or self.sample.sampling is None:
            return None
        columns = self.problem.coordinates.to_local, self.problem.blocks
        return PseudoEquations.of(self.sample.sampling.weights, self.groups, *columns)

    def with_sample(self, sample: Sample) -> MixedSetup:
        return with_areas(super().with_sample(sample), self.transform)

    def selecting(self: U, select: bool) -> U:
        found, means = super().selecting(select), self.areas.weighted
        if found is self or means is None:
            return found
        old, new = self.problem.coordinates, found.problem.coordinates
        a, z = np.split(means, [len(old.level)], axis=1)
        means = np.hstack([a @ old.from_params @ new.to_params, z])
        return replace(found, areas=replace(self.areas, weighted=means))

    def without_rows(self) -> MixedSetup:
        return replace(super().without_rows(), used={})

    def column(self, label: Any, role: str) -> pd.Series:
        """Return a column of the sample's rows, and keep it for a saved file."""
        sample, names = self.kept, parts_of(label)
        for name in names:
            if name in self.used:
                continue
            if self.frame is not None:
                found = named(self.frame, name, f"In the sample, {role}")
                at = slice(None) if sample.positions is None else sample.positions
                self.used[name] = pd.Index(found.to_numpy()[at], tupleize_cols=False)
            elif (own := sample.column(name)) is not None:
                self.used[name] = own
            else:
                raise ValueError(
                    f"{role} needs the sample's column {name!r}. Saved results keep "
                    "only the columns that their model or their tables have used: "
                    "make this table once before saving, or fit the model again."
                )
        frame = pd.DataFrame({name: self.used[name] for name in names}, sample.index)
        return named(frame, label, role)


def with_areas(setup: Setup, transform: Transform | None) -> MixedSetup:
    """Add what each area's own sample says."""
    sample, design, means = setup.kept, setup.design, None
    side, to_local = sample.sides["groups"], setup.problem.coordinates.to_local
    direct = DirectEstimator.of(sample)
    if design.pi is not None or sample.sampling is not None:
        sums = design.sums(sample.values, side.values, len(side.ids), direct.weights)
        local, random = np.split(sums / sums[:, :1], [len(to_local)], axis=1)
        means = np.hstack([local @ to_local, random])
    within = plausibility.varying(design, sample.values, side.values)
    subgroups = Subgroups.of(sample)[0] if "subgroups" in sample.sides else None
    areas = SampledAreas(
        side.label, side.ids, direct(sample.y), means, within, subgroups
    )
    found = extended(setup, MixedSetup, areas=areas, transform=transform)
    if transform is None:
        return found
    y = sample.sides["response"]
    name = response.label(transform, y.label)
    return replace(found, response=name, log_slope=transform.log_slope(y.values))


def read_units(
    spec: Specification,
    missing: str,
    groups: Any,
    subgroups: Any,
    survey: SurveyDesign | None,
    numbers: dict[str, Any],
) -> tuple[Sample, DesignFacts | None]:
    """Read the rows with their areas, subgroups and design, and more ``numbers``."""
    sides = {"groups": (groups, "labels")}
    if subgroups is not False:
        sides["subgroups"] = subgroups, "labels"
    sides |= {name: (value, "number") for name, value in numbers.items()}
    sample, facts = build_surveyed(spec, sides, missing, survey)
    if survey is not None and subgroups is None:
        sample = with_psus(sample, spec.frame, survey)
    return sample, facts


def set_up_units(
    spec: Specification,
    sample: Sample,
    facts: DesignFacts | None,
    groups: Groups,
    transform: Transform | None = None,
) -> MixedSetup:
    """Pass over the rows, and check that the areas' variance can be estimated."""
    with one_thread():
        plain = set_up(spec, sample, IDENTITY, groups)
        plain = replace(plain, survey=facts, frame=spec.frame.copy(deep=False))
        setup = with_areas(plain, transform)
        check_not_fixed(setup.problem)
    design, codes = setup.design, sample.sides["groups"].values
    if design.pi is not None and design.pi_curve is not None and design.rate is None:
        check_estimated_rates(sample.values[design.pi], codes)
    return setup


def prepare(
    spec: Specification,
    missing: str,
    groups: Any,
    exog_re: Any,
    re_formula: str | None,
    transform: Transform | None = None,
    subgroups: Any = None,
    survey: SurveyDesign | None = None,
    scale_formula: str | None = None,
) -> MixedSetup:
    """Read the rows with their areas, subgroups, random slopes and design."""
    if scale_formula is not None:
        add_variance(spec, scale_formula)
    if re_formula is not None:
        add_slopes(spec, re_formula)
    if exog_re is not None:
        add_slope_arrays(spec, exog_re)
    sample, facts = read_units(spec, missing, groups, subgroups, survey, {})
    if np.isin(sample.y[:100], (0, 1)).all() and set(np.unique(sample.y)) == {0, 1}:
        warn(
            f"{spec.response.label} is 0 or 1, and this model is normal, so its rates "
            "can leave that range. For proportions, use pspline_mixed with "
            "family=sm.families.Binomial().",
            DataWarning,
        )
    if transform is not None:
        transform = shift_at(sample.y, 1.0) if transform.estimated_shift else transform
        sample = response.transformed(sample, transform, spec.response.label)
    return set_up_units(spec, sample, facts, checked_groups(sample), transform)


@dataclass(frozen=True, kw_only=True)
class MixedRecord(AreaRecord):
    setup: MixedSetup

    @property
    def power_estimated(self) -> bool:
        return self.setup.transform is not None and self.setup.transform.estimated

    @property
    def parameter_count(self) -> int:
        transform = self.setup.transform
        return super().parameter_count + (transform is not None and transform.free)

    @property
    def llf(self) -> float:
        lost = fixed_count(self.problem, self.fit.theta) * (self.method == "reml")
        return super().llf + (self.problem.data.nobs - lost) * self.setup.log_slope

    @cached_property
    def _efficiencies(self) -> Array:
        with one_thread(len(self.coef)):
            return unit_level.efficiency(self.predictor())

    @finding
    def efficiency(self) -> pd.Series:
        labels = ids.labelled(self.setup.areas.ids, self.setup.areas.label)
        return pd.Series(self._efficiencies[0], labels)

    @property
    def pooled_efficiency(self) -> Array:
        return self._efficiencies[1]

    @finding
    def pi_distribution(self) -> PiDistribution | None:
        if self.design.pi_curve is None or self.setup.sample is None:
            return None
        return mixture(self.setup.sample, self.local_coef)

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        covariance = self.working_scale * self._filling.T @ self._filling
        return score_test(hypothesis, gram, lambda _, c: c.T @ covariance @ c, self.df)

    @property
    def pseudo(self) -> PseudoEquations | None:
        return self.setup.pseudo

    @cached_property
    def _filling(self) -> Array:
        pseudo, rows = self.pseudo, self.setup.kept.rows
        assert pseudo is not None
        return pseudo.filling(rows, self.problem.data, self.fit.psi, self._precision)

    @property
    def _precision(self) -> Array | float:
        """The rows' weights apart from the survey's."""
        return 1.0

    def _with_sandwich(self: M, problem: Problem, fit: Fit) -> M:
        found = replace(self, problem=problem, fit=fit, cov_type="pseudo")
        fit = all_kept(problem, fit)
        root = sandwich(fit, found._filling, bias_root(fit, problem.blocks, 1.0))
        return replace(found, root=np.sqrt(self.scale) * root)

    def with_covariance(self: M) -> M:
        if not self.setup.weighted:
            return super().with_covariance()
        return self._with_sandwich(self.problem, self.fit)

    def suspects(self) -> list[Array]:
        """An area's effect can take up the outlier of its only row."""
        sample, alone = self.setup.kept, self.setup.areas.direct.n == 1
        if not alone.any():
            return [self.residuals]
        sd = np.sqrt(self.error_variances(self.setup.locate(None)))
        marginal = (sample.y - self.linear(sample.rows)) / sd
        return [self.residuals, marginal]

    def with_weights(self: M) -> M:
        """Solve again with the survey's weights, if they enter the fit."""
        pseudo, problem, sample = self.pseudo, self.problem, self.setup.kept
        if pseudo is None:
            return self
        rest = sample.y - sample.rows.times(pseudo.to_local @ problem.shift)
        problem = replace(problem, data=pseudo.products(sample.rows, rest))
        return self._with_sandwich(problem, pseudo.solve(problem.data, self.fit))

    @property
    def robust(self) -> bool:
        return self.setup.weighted

    @property
    def lack_of_fit(self) -> float:
        if not self.setup.weighted:
            return self.fit.rss
        return self.modelled.data.residual_sum(self.fit.coef, self.fit.effects)

    @property
    def trust(self) -> Array | float:
        """The share of each row's residual that is no outlier."""
        return 1.0

    def _predictor(self, request: Request, options: AreaOptions) -> AreaPredictor:
        found, setup = self.predictor_for(options), self.setup
        found = replace(found, transform=setup.transform)
        if setup.weighted:
            request.sample()  # refuses results without their rows
            found = replace(
                found, pseudo=self.pseudo, weighted=self.problem.data, trust=self.trust
            )
        return self._with_pi(found, request, options)

    def _weighted_pi(self, factors: Array) -> PiDistribution | None:
        return mixture(self.setup.kept, self.local_coef, factors)

    def _with_pi(
        self, found: AreaPredictor, request: Request, options: AreaOptions
    ) -> AreaPredictor:
        if options.pi_known or self.design.pi_curve is None:
            return found
        factors = request.wanted.read_weights(request.column)
        others = self.pi_distribution if factors is None else self._weighted_pi(factors)
        if others is None:
            raise ValueError(
                "pi_known=False needs sampled units with pi below 1, to stand for "
                "those that were not sampled."
            )
        return replace(found, mixture=others)

    def _request(self, population: Any, wanted: Wanted) -> Request:
        setup = self.setup
        name = setup.original_name
        request = Request(population, wanted, lambda: setup.kept, setup.column, name)
        if wanted.weights is not None:
            plausibility.check_weights(
                request, self.trust * (setup.kept.y - self.fitted())
            )
        return request

    def indicators(
        self,
        population: Any,
        wanted: Wanted,
        indicators: dict[Any, Mean | Statistic],
        options: AreaOptions,
    ) -> EmpiricalBest:
        """Pass over a population, to predict these indicators."""
        request = self._request(population, wanted)
        found, setup = self._predictor(request, options), self.setup
        if setup.transform is not None and setup.sample is not None:
            sd = np.sqrt(self.error_variances(setup.locate(None)))
            own = setup.sample.y, self.fitted(), sd, setup.original_name
            plausibility.check_normal(setup.transform, *own)
        if found.mixture is not None:
            check_unrelated(setup.kept, self.local_coef, self.scale)
        return EmpiricalBest(found, request, indicators, options)

    def area_means(
        self, population: Any, wanted: Wanted, options: AreaOptions
    ) -> AreaMeans:
        request, setup = self._request(population, wanted), self.setup
        if setup.transform is None:
            found = self._predictor(request, options)
            means = unit_level.area_means(found, request, options)
            return self.checked(means, options.benchmark)
        return self.indicators(population, wanted, {"mean": Mean()}, options).means()

    def balance(self, population: Any, counts: Any) -> pd.DataFrame:
        return balance(self.setup.kept, self.setup.areas, population, counts)


def at_best_transform(
    setup: MixedSetup, method: str, lam: Any, weights: Array | None = None
) -> MixedSetup:
    """Return the model with any free power or shift at its maximum likelihood."""
    if setup.transform is None or not setup.transform.free:
        return setup
    setup = setup.selecting(False)
    sample, coordinates, given = (
        setup.kept,
        setup.problem.coordinates,
        setup.ratios(lam),
    )
    own, likelihood = sample.sides["response"], likelihood_of(coordinates, method)
    setup.check_determined(setup.problem, given)
    assert setup.transform is not None
    if not coordinates.level.any():
        name = "transform='boxcox'" if setup.transform.estimated else "shift='reml'"
        raise ValueError(f"{name} needs a model with an intercept.")

    def criterion(y: Array) -> float:
        data = products(sample.rows, y, coordinates.to_local, setup.groups, weights)
        return fitting.fit(data, coordinates.blocks, given, likelihood).history[-1]

    with one_thread(len(setup.problem.shift)):
        best = setup.transform.best(own.values, criterion, 1e-5)
    # The usual scale, unless subtracting 1 would cost tiny values their digits.
    best = replace(best, unit=1.0) if best.unit**best.power > 1e-6 else best
    sample = response.transformed(sample, best, own.label)
    return replace(setup, transform=best).with_sample(sample)


def fit(
    setup: MixedSetup, method: str = "reml", lam: Any = None, select: bool = False
) -> MixedRecord:
    """Estimate the variances, and any free part of the transform."""
    setup = at_best_transform(setup, method, lam).selecting(select)
    found = MixedRecord.estimate(setup, method, setup.ratios(lam))
    with one_thread():
        return found.with_weights()
