"""Reading a sample of units, with their areas, subgroups and survey design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from statsmodels.genmod import families

from ..._checks import listing, warn
from ..._design.data import response
from ..._design.data.sample import Sample
from ..._design.data.transform import Transform, shift_at
from ..._design.data.weights import check_sign
from ..._design.formula.arrays import add_slope_arrays
from ..._design.formula.parsing import add_slopes, add_variance
from ..._design.formula.specification import Specification
from ..._engine.core.groups import Groups
from ..._engine.errors.whitening.base import IDENTITY
from ..._engine.irls.glm.link_moments import AVERAGEABLE_LINKS, link_name
from ..._engine.numerics.linalg import one_thread
from ..._survey.design import SurveyDesign
from ..._survey.direct import check_estimated_rates
from ..._survey.reading import DesignFacts, build_survey_sample
from ..._typing import ArrayLike, Family, RowValues
from ...exceptions import DataWarning
from ..parts.family.response import for_family
from ..parts.response_scale import IDENTITY_SCALE, Link, Offsets, ResponseScale
from ..parts.setup import set_up
from .nesting import check_not_fixed, checked_groups, with_psus_as_subgroups
from .setup import UnitLevelSetup, sampled_areas


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """The arguments that place the units; ``subgroups=False`` ignores any PSUs."""

    groups: RowValues
    subgroups: RowValues | Literal[False] | None = None
    design: SurveyDesign | None = None


def _read_sample(
    spec: Specification,
    missing: str,
    grouping: Grouping,
    numbers: Mapping[str, RowValues | None],
) -> tuple[Sample, DesignFacts | None]:
    """Read the rows with their areas, subgroups, design and per-row ``numbers``."""
    row_arguments = {"groups": grouping.groups}
    if grouping.subgroups is not False:
        row_arguments["subgroups"] = grouping.subgroups
    row_arguments |= numbers

    sample, survey = build_survey_sample(spec, row_arguments, missing, grouping.design)
    if grouping.design is not None and grouping.subgroups is None:
        sample = with_psus_as_subgroups(sample, spec.frame, grouping.design)
    return sample, survey


def _set_up_units(
    spec: Specification,
    sample: Sample,
    survey: DesignFacts | None,
    groups: Groups,
    response_scale: ResponseScale = IDENTITY_SCALE,
) -> UnitLevelSetup:
    """Pass over the rows, and check that the area variance can be estimated."""
    with one_thread():
        shared = set_up(spec, sample, IDENTITY, groups)
        setup = shared.extended(
            UnitLevelSetup,
            response_scale=response_scale,
            survey=survey,
            frame=spec.frame.copy(deep=False),
            areas=sampled_areas(shared.sample, shared.problem.coordinates.to_local),
        )
        check_not_fixed(setup.problem)

    design = setup.design
    if design.pi is not None and design.pi_curve is not None and design.rate is None:
        check_estimated_rates(sample.values[design.pi], sample.groups.values)
    return setup


def _warn_if_binary(sample: Sample, name: str) -> None:
    """Warn that a normal model does not suit a response of zeros and ones."""
    # A glance at the first rows spares sorting a continuous response.
    if np.isin(sample.y[:100], (0, 1)).all() and set(np.unique(sample.y)) == {0, 1}:
        warn(
            f"{name} is 0 or 1, and this model is normal, so its rates "
            "can leave that range. For proportions, use pspline_mixed with "
            "family=sm.families.Binomial().",
            DataWarning,
        )


def prepare_normal(
    spec: Specification,
    missing: str,
    grouping: Grouping,
    *,
    exog_re: ArrayLike | None = None,
    re_formula: str | None = None,
    transform: Transform | None = None,
    scale_formula: str | None = None,
) -> UnitLevelSetup:
    """Set up the model of a response that is normal, if need be after a transform."""
    if scale_formula is not None:
        add_variance(spec, scale_formula)
    if re_formula is not None:
        add_slopes(spec, re_formula)
    if exog_re is not None:
        add_slope_arrays(spec, exog_re)

    sample, survey = _read_sample(spec, missing, grouping, {})
    _warn_if_binary(sample, spec.response.label)
    if transform is None:
        return _set_up_units(spec, sample, survey, checked_groups(sample))

    if transform.estimated_shift:
        transform = shift_at(sample.y, 1.0)  # a start, which the fit improves
    sample = response.transformed(sample, transform, spec.response.label)
    setup = _set_up_units(spec, sample, survey, checked_groups(sample))
    return setup.labelled_for(transform)


def _check_family(family: Family) -> None:
    """Refuse a family or a link for which there are no area estimates."""
    link = link_name(family)
    if isinstance(family, families.Binomial):
        supported = link in AVERAGEABLE_LINKS and link != "Log"
    else:
        supported = isinstance(family, families.Poisson) and link == "Log"
    if not supported:
        raise ValueError(
            "family must be Binomial with the logit, probit or cloglog link, Poisson "
            f"with the log link, or Gaussian; got {type(family).__name__} with the "
            f"{link.lower()} link. For a skewed response, use transform=."
        )


def _check_whole_counts(sample: Sample, family: Family, name: str) -> None:
    """Refuse counts, or numbers of binomial trials, that are not whole numbers."""
    trials = sample.trials
    counts = sample.y * trials
    check_sign(trials, sample.index, "The number of trials", zero=False)

    fractional = np.abs(counts - np.round(counts)) + trials % 1 > 1e-9
    if fractional.any():
        raise ValueError(
            f"{name} must be a whole number in the {type(family).__name__} family, but "
            f"rows {listing(sample.index[fractional], 5)} have "
            f"{listing(counts[fractional], 5)}. A proportion is given as successes + "
            "failures, and a rate with exposure=."
        )


def prepare_with_family(
    spec: Specification,
    missing: str,
    grouping: Grouping,
    family: Family,
    offsets: Offsets,
) -> UnitLevelSetup:
    """Set up the model of a binomial or a Poisson response."""
    _check_family(family)
    numbers = {
        "offset": offsets.offset,
        "exposure": offsets.exposure,
        "failures": spec.failures,
    }
    sample, survey = _read_sample(spec, missing, grouping, numbers)
    sample = for_family(sample, family, spec.response.label)
    _check_whole_counts(sample, family, spec.response.label)

    are_counts = isinstance(family, families.Poisson) or sample.trials.max() > 1
    groups = checked_groups(sample, single_rows_suffice=are_counts)
    return _set_up_units(spec, sample, survey, groups, Link.of(family, sample))
