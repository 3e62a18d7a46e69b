"""What a weighted fit misses of the units that the sample left behind.

Its errors average zero over the whole population. If the sample took the high ones, the
others are low, by more as the sampling rate grows. The weights less one show how far
(Sverchkov and Pfeffermann 2004).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._design.data.codes import distinct_rows
from ..._design.data.sample import Sample
from ..._design.data.subgroups import Subgroups
from ..._engine.numerics.linalg import sum_by_code
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ..predictor import AreaPredictor


def _shares_of_group(values: Array, codes: Array) -> Array:
    """Divide each value by its group's total; zero where that is not positive."""
    totals = np.bincount(codes, values)[codes]
    return values / np.where(totals > 0, totals, np.inf)


def _complement_contrast(
    codes: Array, survey_weights: Array, pop_weights: Array, nonsampled_weight: Array
) -> Array:
    """Return the residuals' coefficients in the mean error of the non-sampled units.

    In each group of ``codes``, they are the sampling rate times the difference of two
    means: one weighs a sampled unit by the others that it stands for, and one by its
    ``pop_weights`` alone. ``nonsampled_weight`` is that of each unit's group.
    """
    size = np.bincount(codes, pop_weights)[codes] + nonsampled_weight
    represented = _shares_of_group(pop_weights * survey_weights, codes) * size
    others = np.maximum(represented - pop_weights, 0)
    rate = (1 - nonsampled_weight / np.maximum(size, 1e-300)) * (nonsampled_weight > 0)
    return rate * (
        _shares_of_group(others, codes) - _shares_of_group(pop_weights, codes)
    )


def _effect_coefficients(
    predictor: AreaPredictor, area: Array, survey_weights: Array
) -> Array:
    """Return each sampled unit's coefficient in its area's predicted effect.

    That is its share of the area's survey weight, times the area's shrinkage factor.
    """
    random = predictor.model.data.random
    area_variance = random.components(predictor.model.fit.psi).area_variance
    conditional_variance = random.conditional_variances(
        predictor.model.fit.psi
    ).covariances[area, 0, 0]

    coefficients = _shares_of_group(survey_weights, area)
    coefficients *= 1 - conditional_variance / area_variance if area_variance else 0.0
    return coefficients


def _added_variance(codes: Array, contrast: Array, effect: Array, count: int) -> Array:
    """Return the variance that a contrast of independent unit-variance errors adds.

    It is added to a predicted effect with the coefficients ``effect`` in the same
    errors, so the result is the sum of c (c + 2 e), but at least zero. It is for each
    of ``count`` groups, whose ``codes`` start at 1; code 0 is dropped.
    """
    terms = contrast * (contrast + 2 * effect)
    return np.bincount(codes, terms, count + 1)[1:].clip(0)


@dataclass(frozen=True, kw_only=True)
class SampleComplement:
    """The mean error of an area-domain's other units, as a contrast of its residuals.

    Attributes
    ----------
    area_domain, contrast : arrays
        Each sampled unit's area-domain or -1, and its coefficient.
    error_factor, subgroup_factor : arrays
        By area-domain, what the contrast adds to the MSE of the other units' mean,
        over the variance of an error and of a subgroup.
    sampled_subgroup_share : array
        By area-domain, the share of the other units that lie in sampled subgroups.
    """

    area_domain: Array
    contrast: Array
    error_factor: Array
    subgroup_factor: Array
    sampled_subgroup_share: Array

    @classmethod
    def of(
        cls,
        predictor: AreaPredictor,
        sample: Sample,
        *,
        area_domain: Array,
        pop_weights: Array | None,
        nonsampled_weight: Array,
        sampled_subgroup_weight: Array,
    ) -> SampleComplement:
        """Find the correction for a fit with survey weights.

        ``area_domain`` and ``pop_weights`` are the sampled units'. The last two are by
        area-domain: the other units' weight, and its part in sampled subgroups.
        """
        survey_weights = DirectEstimator.of(sample).weights
        if pop_weights is None:
            pop_weights = np.ones(len(area_domain))
        codes = area_domain + 1
        count = len(nonsampled_weight)

        contrast = _complement_contrast(
            codes, survey_weights, pop_weights, np.append(0.0, nonsampled_weight)[codes]
        )
        effect = _effect_coefficients(predictor, sample.groups.values, survey_weights)

        subgroup_factor = np.zeros(count)
        if predictor.areas.subgroups is not None:
            keys, cluster = distinct_rows([codes, Subgroups.of(sample)[1]])
            subgroup_factor = _added_variance(
                keys[:, 0],
                np.bincount(cluster, contrast),
                np.bincount(cluster, effect),
                count,
            )

        divisor = np.where(nonsampled_weight > 0, nonsampled_weight, np.inf)
        return cls(
            area_domain=area_domain,
            contrast=contrast,
            error_factor=_added_variance(codes, contrast, effect, count),
            subgroup_factor=subgroup_factor,
            sampled_subgroup_share=sampled_subgroup_weight / divisor,
        )

    def mean_errors(self, residuals: Callable[[bool], Array]) -> Array:
        """Estimate the mean error of each area-domain's non-sampled units.

        ``residuals`` gives one row of them or several, and is told whether to take out
        the subgroups' effects: the units inside those have them in their predictions.
        """
        inside = self.sampled_subgroup_share
        errors = np.zeros(1)
        for within_subgroups, share in ((False, 1 - inside), (True, inside)):
            if share.any():
                sums = sum_by_code(
                    self.area_domain + 1,
                    residuals(within_subgroups).T,
                    len(inside) + 1,
                    self.contrast,
                )
                errors = errors + share * sums[1:].T
        return errors
