"""A population's areas, checked against the sample's."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design import ids
from .._design.smooths import warn_outside
from .._survey.direct import Comparison, DirectEstimates, warn_rates
from .._typing import Array
from ..exceptions import SamplingWarning
from . import plausibility
from .predictor import AreaPredictor
from .table import area_table
from .totals import PopulationSums


@dataclass(frozen=True)
class Population:
    """Each area's N and n. ``sampled`` is its position in the sample, or -1."""

    ids: pd.Index
    size: Array
    sampled: Array
    n: Array

    @property
    def left(self) -> Array:
        """The number of units that were not sampled."""
        return np.where(self.size - self.n > 1e-9, self.size - self.n, 0.0)

    @property
    def share(self) -> Array:
        """A non-sampled unit's weight in its area's mean; zero if there is none."""
        return (self.left > 0) / self.size

    def of_sample(self, values: Array, absent: float) -> Array:
        """Look up a quantity of the sampled areas."""
        found = values[self.sampled].astype(float)
        found[self.sampled < 0] = absent
        return found

    def observed(self, direct: DirectEstimates) -> Array:
        """Return the sampled units' part of each area's mean."""
        return self.of_sample(direct.mean, 0.0) * (self.n / self.size)

    def direct_rest(self, direct: DirectEstimates) -> Array:
        """Return the direct estimates of the other units' part."""
        return self.direct_means(direct)[0] - self.observed(direct)

    def direct_means(self, direct: DirectEstimates) -> tuple[Array, Array]:
        """Return the direct estimates and their variances."""
        estimate = self.of_sample(direct.estimate, np.nan)
        variance = self.of_sample(direct.variance, np.nan)
        if np.isinf(direct.size).all():  # without pi, N is first known here
            variance *= self.left / self.size
        census = self.left == 0
        estimate[census], variance[census] = direct.mean[self.sampled[census]], 0.0
        return estimate, variance

    def comparison(self, direct: DirectEstimates, unit: Array) -> Comparison:
        """Return the direct estimates, their variances, and those of such ``unit``s."""
        pooled = unit * self.left / self.size / np.maximum(self.n, 1)
        return *self.direct_means(direct), pooled

    def table(
        self,
        estimate: Array,
        errors: dict[str, Array],
        alpha: float,
        direct: Comparison | None,
    ) -> pd.DataFrame:
        return area_table(self.ids, self.n, self.size, estimate, errors, alpha, direct)


def _check_covariates(
    predictor: AreaPredictor, totals: PopulationSums, whole: bool, linear: bool
) -> None:
    design, within = predictor.frame_design, predictor.areas.varying
    pairs = zip(design.smooths, totals.extremes, strict=True)
    findings = [term.far_outside(x) for term, x in pairs]
    warn_outside(findings)
    if whole:  # a part of the population may well differ from the sample
        far = itertools.compress(design.smooths, findings)
        told = (i for term in far for i in term.inputs)
        plausibility.check_units(design, totals.profile, totals.sums[:, 0].sum(), told)
    needed = set(within)
    if linear:
        needed = set(predictor.nonlinear)
    plausibility.check_listed_units(design, totals.profile, needed)


def match(predictor: AreaPredictor, totals: PopulationSums, linear: bool) -> Population:
    """Pair a population's areas with the sampled ones.

    ``linear`` says whether the estimates are linear in the model's columns.
    """
    sample, design, areas = predictor.areas, predictor.design, totals.ids
    size = np.bincount(totals.keys[:, 0], totals.sums[:, 0], len(areas))
    sampled = ids.match(sample.ids, areas, "the population")
    if not (sampled >= 0).any():
        raise ValueError(
            f"The population has no area in common with the sample. Its ids are "
            f"{listing(areas, 5) or 'none'}; the sample's are {listing(sample.ids, 5)}."
        )
    n = np.where(sampled >= 0, sample.direct.n[sampled], 0)
    if not size.all():
        raise ValueError(
            f"Areas {listing(areas[size == 0], 5)} have counts of zero only, so they "
            "have no mean. Leave them out of the population."
        )
    short = size < n - 1e-9
    if short.any():
        raise ValueError(
            f"Areas {listing(areas[short], 5)} have N = {listing(size[short], 5)} in "
            f"the population, but n = {listing(n[short], 5)} in the sample. It must "
            "list every unit, the sampled ones too; if a row stands for several, "
            "pass counts=."
        )
    absent = np.setdiff1d(np.arange(len(sample.ids)), sampled)
    if len(absent):
        warn(
            f"The population lacks {len(absent)} of the sampled areas, which get no "
            f"estimate: {listing(sample.ids[absent], 30)}.",
            SamplingWarning,
        )
    _check_covariates(predictor, totals, 2 * len(absent) < len(sample.ids), linear)
    if design.pi_curve is not None and design.rate is None:
        rates = (n / size)[n > 0]
        warn_rates(rates.min(), rates.max())
    return Population(ids.labelled(areas, sample.label), size, sampled, n)
