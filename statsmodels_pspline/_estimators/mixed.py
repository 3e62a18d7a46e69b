"""The nested-error model, for units in areas."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design import ids, response
from .._design.arrays import add_slope_arrays
from .._design.formula import add_slopes
from .._design.response import original
from .._design.sample import Sample, build
from .._design.specification import Specification
from .._design.transform import Transform, best_power
from .._engine import fit as fitting
from .._engine.crossproducts import Groups
from .._engine.likelihood import likelihood_of
from .._engine.linalg import one_thread
from .._engine.problem import fixed_count, products, spans_areas
from .._engine.whitening.base import IDENTITY
from .._smallarea import plausibility, unit_level
from .._smallarea.empirical_best import EmpiricalBest
from .._smallarea.indicators import Mean, Statistic
from .._smallarea.options import AreaOptions
from .._smallarea.predictor import AreaPredictor, SampledAreas
from .._smallarea.unknown_pi import PiDistribution, mixture
from .._survey.direct import check_estimated_rates, direct
from .._typing import Array
from .areas import AreaRecord, AreaSetup
from .record import finding
from .setup import Setup, extended, set_up


def _groups(sample: Sample) -> Groups:
    side, slopes = sample.sides["groups"], sample.design.slopes
    count = len(side.ids)
    if count < 2:
        raise ValueError(
            f"groups has one area only ({side.ids[0]!r}); an area variance needs at "
            "least two."
        )
    if count == len(sample.y):
        raise ValueError(
            "Every area in groups has one row, so the area and error variances cannot "
            "be told apart. For a row per area, use pspline_fh."
        )
    if slopes is None:
        return Groups(side.values, count)
    if np.bincount(side.values).max() <= len(slopes.centre):
        raise ValueError(
            f"No area has more rows than its {len(slopes.centre)} random effects, so "
            "their variances cannot be told from the error's."
        )
    return Groups(side.values, count, slopes.columns(sample.values, len(sample.y)))


@dataclass(frozen=True, kw_only=True)
class MixedSetup(AreaSetup):
    """``log_slope`` is the mean log Jacobian of the ``transform``."""

    transform: Transform | None
    log_slope: float = 0.0

    @cached_property
    def groups(self) -> Groups:
        return _groups(self.kept)

    def with_sample(self, sample: Sample) -> MixedSetup:
        return _with_areas(super().with_sample(sample), self.transform)


def _with_areas(setup: Setup, transform: Transform | None) -> MixedSetup:
    """Add what each area's own sample says."""
    sample, design, means = setup.kept, setup.design, None
    side, to_local = sample.sides["groups"], setup.problem.coordinates.to_local
    pi = None if design.pi is None else sample.values[design.pi]
    if pi is not None:
        sums = design.sums(sample.values, side.values, len(side.ids), 1 / pi)
        local, random = np.split(sums / sums[:, :1], [len(to_local)], axis=1)
        means = np.hstack([local @ to_local, random])
    own = direct(sample.y, side.values, len(side.ids), pi)
    within = plausibility.varying(design, sample.values, side.values)
    areas = SampledAreas(side.label, side.ids, own, means, within)
    found = extended(setup, MixedSetup, areas=areas, transform=transform)
    if transform is None:
        return found
    y = sample.sides["response"]
    name = response.label(transform, y.label)
    return replace(found, response=name, log_slope=transform.log_slope(y.values))


def prepare(
    spec: Specification,
    missing: str,
    groups: Any,
    exog_re: Any,
    re_formula: str | None,
    transform: Transform | None = None,
) -> MixedSetup:
    """Read the rows with their areas and random slopes."""
    if re_formula is not None:
        add_slopes(spec, re_formula)
    if exog_re is not None:
        add_slope_arrays(spec, exog_re)
    sample = build(spec, {"groups": (groups, "labels")}, missing)
    if transform is not None:
        sample = response.transformed(sample, transform, spec.response.label)
    with one_thread():
        setup = _with_areas(set_up(spec, sample, IDENTITY, _groups(sample)), transform)
        if spans_areas(setup.problem):
            raise ValueError(
                "The areas in groups are also fixed effects of the model, so nothing "
                "is left to estimate their variance. Remove that term."
            )
    design, codes = setup.design, sample.sides["groups"].values
    if design.pi is not None and design.pi_curve is not None and design.rate is None:
        check_estimated_rates(sample.values[design.pi], codes, setup.areas.direct)
    return setup


@dataclass(frozen=True, kw_only=True)
class MixedRecord(AreaRecord):
    setup: MixedSetup

    @property
    def power_estimated(self) -> bool:
        return self.setup.transform is not None and self.setup.transform.estimated

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + self.power_estimated

    @property
    def llf(self) -> float:
        lost = fixed_count(self.problem, self.fit.theta) * (self.method == "reml")
        return super().llf + (self.problem.data.nobs - lost) * self.setup.log_slope

    @finding
    def efficiency(self) -> pd.Series:
        labels = ids.labelled(self.setup.areas.ids, self.setup.areas.label)
        return pd.Series(unit_level.efficiency(self.predictor()), labels)

    @finding
    def pi_distribution(self) -> PiDistribution | None:
        if self.design.pi_curve is None or self.setup.sample is None:
            return None
        return mixture(self.setup.sample, self.coordinates.to_local @ self.coef)

    def _predictor(self, options: AreaOptions) -> AreaPredictor:
        found = self.predictor(options.mse == "bootstrap")
        found = replace(found, transform=self.setup.transform)
        if options.pi_known or self.design.pi_curve is None:
            return found
        if self.pi_distribution is None:
            raise ValueError(
                "pi_known=False needs sampled units with pi below 1, to stand for "
                "those that were not sampled."
            )
        return replace(found, mixture=self.pi_distribution)

    def check_line(self, value: float, name: str) -> None:
        """Warn of a threshold or a benchmark that is far from the response."""
        setup, own = self.setup, self.setup.kept.sides.get("response")
        label = setup.response if own is None else own.label
        y = original(setup.kept)
        plausibility.check_line(value, name, y, setup.transform, label)

    def indicators(
        self,
        population: Any,
        counts: Any,
        wanted: dict[Any, Mean | Statistic],
        options: AreaOptions,
    ) -> EmpiricalBest:
        """Pass over a population, to predict these indicators."""
        found = self._predictor(options)
        sample = self.setup.kept
        return EmpiricalBest(found, sample, population, counts, wanted, options)

    def area_means(
        self, population: Any, counts: Any, options: AreaOptions
    ) -> pd.DataFrame:
        if self.setup.transform is None:
            found, sample = self._predictor(options), lambda: self.setup.kept
            table = unit_level.area_means(found, sample, population, counts, options)
            return self.checked(table, options.benchmark)
        if isinstance(options.benchmark, numbers.Real):
            self.check_line(float(options.benchmark), "benchmark")
        best = self.indicators(population, counts, {"mean": Mean()}, options)
        return best.tables(direct=True)["mean"]


def _at_best_power(
    setup: MixedSetup, shift: float, method: str, given: Array
) -> MixedSetup:
    """Return the model with the Box-Cox power that maximizes the likelihood."""
    sample, coordinates = setup.kept, setup.problem.coordinates
    own, likelihood = sample.sides["response"], likelihood_of(coordinates, method)
    setup.check_determined(setup.problem, given)
    if not coordinates.level.any():
        raise ValueError("transform='boxcox' needs a model with an intercept.")

    def criterion(y: Array) -> float:
        data = products(sample.rows, y, coordinates.to_local, setup.groups)
        return fitting.fit(data, coordinates.blocks, given, likelihood).history[-1]

    with one_thread(len(setup.problem.shift)):
        best = best_power(own.values, shift, criterion, 1e-5)
    # The usual scale, unless subtracting 1 would cost tiny values their digits.
    best = replace(best, unit=1.0) if best.unit**best.power > 1e-6 else best
    sample = response.transformed(sample, best, own.label)
    return replace(setup, transform=best).with_sample(sample)


def fit(setup: MixedSetup, method: str = "reml", lam: Any = None) -> MixedRecord:
    """Estimate the variances, and any Box-Cox power."""
    given = setup.ratios(lam)
    if setup.transform is not None and setup.transform.estimated:
        setup = _at_best_power(setup, setup.transform.shift, method, given)
    return MixedRecord.estimate(setup, method, given)
