"""Which random effects a sample of units can have."""

import numpy as np
import pandas as pd

from .._design.data import columns, ids
from .._design.data.frames import IdColumns, named
from .._design.data.row_arguments import RowArgument
from .._design.data.sample import Sample
from .._design.data.subgroups import groups_of
from .._engine.core.crossproducts import Groups
from .._engine.core.problem import Problem, spans_areas, spans_subgroups
from .._survey.design import SurveyDesign


def with_psus(sample: Sample, frame: pd.DataFrame, design: SurveyDesign) -> Sample:
    """Make the PSUs the subgroups, if they divide areas and hold several rows."""
    if not design.psu or sample.sampling is None:
        return sample
    side, unit = sample.sides["groups"], sample.sampling.stages[0].unit
    count = len(columns.distinct_rows([side.values, unit])[0])
    if not len(side.ids) < count < len(unit):
        return sample
    rows = slice(None) if sample.positions is None else sample.positions
    label, strata = design.psu[0], sample.sampling.stages[0].stratum
    codes, levels = ids.codes(named(frame, label, "psu"), "psu")
    # Labels that repeat across an area's strata may collide outside the sample too.
    spanning = len(columns.distinct_rows([side.values, strata[unit]])[0]) > len(
        side.ids
    )
    if spanning and len(np.unique(codes)) < len(strata):
        label = IdColumns([*design.strata, label])
        codes, levels = ids.codes(named(frame, label, "psu"), "psu")
    own = RowArgument(label, *columns.used(codes[rows], levels))
    return sample.with_arguments(subgroups=own)


def checked_groups(sample: Sample, single: bool = False) -> Groups:
    """Return the rows' effects, unless their variances cannot be told apart.

    With ``single``, one row can show an effect, since its own variance is known.
    """
    side, slopes, groups = (
        sample.sides["groups"],
        sample.design.slopes,
        groups_of(sample),
    )
    count = len(side.ids)
    if count < 2:
        raise ValueError(
            f"groups has one area only ({side.ids[0]!r}); an area variance needs at "
            "least two."
        )
    rows = None if single else len(sample.y)
    if count == rows:
        raise ValueError(
            "Every area in groups has one row, so the area and error variances cannot "
            "be told apart. For a row per area, use pspline_fh."
        )
    if groups.parent is not None and slopes is not None:
        raise ValueError(
            "Random slopes (re_formula, exog_re) do not go with subgroups. If those "
            "are the design's PSUs, subgroups=False leaves them out."
        )
    if groups.parent is not None and groups.count in (count, rows):
        why, other = "area has one subgroup only", "area's"
        if groups.count > count:
            why, other = "subgroup has one row", "error's"
        raise ValueError(
            f"Every {why} in subgroups ({sample.sides['subgroups'].label!r}), so their "
            f"variance cannot be told from the {other}. Leave subgroups out."
        )
    if slopes is not None and np.bincount(side.values).max() <= len(slopes.centre):
        raise ValueError(
            f"No area has more rows than its {len(slopes.centre)} random effects, so "
            "their variances cannot be told from the error's."
        )
    return groups


def check_not_fixed(problem: Problem) -> None:
    """Refuse effects that the formula has as well."""
    if spans_areas(problem):
        raise ValueError(
            "The areas in groups are also fixed effects of the model, so nothing "
            "is left to estimate their variance. Remove that term."
        )
    if spans_subgroups(problem):
        raise ValueError(
            "The subgroups are also fixed effects of the model, so nothing is left to "
            "estimate their variance. Remove that term, or pass subgroups=False."
        )
