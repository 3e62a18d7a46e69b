"""Checks that a population frame could be the one that the sample came from."""

import itertools

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.matrix.smooths import warn_outside
from ..._survey.direct import warn_rates
from ..._typing import Array, Label
from ...exceptions import SamplingWarning
from ..checks import plausibility
from ..predictor import AreaPredictor
from .domains import COUNT_TOLERANCE, Population
from .frame_sums import PopulationSums


def check_sizes(names: pd.Index, size: Array, n: Array, kind: str) -> None:
    """Refuse areas or their parts that have fewer units than were sampled in them."""
    too_small = size < n - COUNT_TOLERANCE
    if too_small.any():
        raise ValueError(
            f"{kind} {listing(names[too_small], 5)} have N = "
            f"{listing(size[too_small], 5)} in the population, but n = "
            f"{listing(n[too_small], 5)} in the sample. It must list every unit, the "
            "sampled ones too; if a row stands for several, pass counts=."
        )


def check_areas(
    predictor: AreaPredictor, sums: PopulationSums, sample_position: Array, n: Array
) -> None:
    """Check a population's areas and their sizes against the sample's.

    Each area has a ``sample_position`` or -1, and ``n`` sampled units.
    """
    sampled_ids = predictor.areas.ids
    areas = sums.sizes.labels[0]
    if not (sample_position >= 0).any():
        raise ValueError(
            f"The population has no area in common with the sample. Its ids are "
            f"{listing(areas, 5) or 'none'}; the sample's are "
            f"{listing(sampled_ids, 5)}."
        )

    size = np.bincount(sums.sizes.keys[:, 0], sums.sizes.sums[:, 0], len(areas))
    if not size.all():
        raise ValueError(
            f"Areas {listing(areas[size == 0], 5)} have counts of zero only, so they "
            "have no mean. Leave them out of the population."
        )
    check_sizes(areas, size, n, "Areas")

    absent = np.setdiff1d(np.arange(len(sampled_ids)), sample_position)
    if len(absent):
        warn(
            f"The population lacks {len(absent)} of the sampled areas, which get no "
            f"estimate: {listing(sampled_ids[absent], 30)}.",
            SamplingWarning,
        )

    design = predictor.model.design
    if design.pi_curve is not None and design.rate is None:
        rates = (n / size)[n > 0]
        warn_rates(rates.min(), rates.max())


def check_covariates(
    predictor: AreaPredictor, sums: PopulationSums, *, whole: bool, linear: bool
) -> None:
    """Warn of covariates that lie far from the sample's, or that are only area means.

    ``whole`` says whether the population has most of the sampled areas, and ``linear``
    whether the estimates are linear in the model's columns.
    """
    design = predictor.frame_design
    far_outside = [
        smooth.far_outside(extremes)
        for smooth, extremes in zip(design.smooths, sums.extremes, strict=True)
    ]
    warn_outside(far_outside)

    if whole:  # a part of the population may well differ from the sample
        far_smooths = itertools.compress(design.smooths, far_outside)
        already_reported = (i for smooth in far_smooths for i in smooth.inputs)
        size = sums.sizes.sums[:, 0].sum()
        plausibility.check_units(design, sums.covariate_ranges, size, already_reported)

    needed_by_unit = predictor.model.nonlinear if linear else predictor.areas.varying
    plausibility.check_listed_units(design, sums.covariate_ranges, set(needed_by_unit))


def check_weight_totals(population: Population, pop_weights: Label | None) -> None:
    """Refuse domains whose total weight is less than their sample's, or is zero."""
    area_domains = population.area_domains
    name = f"pop_weights ({pop_weights!r})"
    negative = area_domains.nonsampled_weight < -1e-9 * area_domains.sampled_weight
    exceeded = population.total(negative) > 0
    if exceeded.any():
        raise ValueError(
            f"{name} adds up to more in the sample than in the population, for "
            f"{listing(population.ids[exceeded], 5)}. It must be the same measure in "
            "both."
        )

    if not population.weight.all():
        argument = "counts" if population.sample_weights is None else name
        raise ValueError(
            f"{argument} is zero in all the rows of "
            f"{listing(population.ids[population.weight == 0], 5)}, which then have no "
            "mean. Leave them out of the population."
        )
