"""Which random effects a sample of units can have."""

import numpy as np
import pandas as pd

from ..._design.data import ids
from ..._design.data.codes import distinct_rows, drop_unused_levels
from ..._design.data.frames import IdColumns, column_or_index_level
from ..._design.data.row_arguments import RowArgument
from ..._design.data.sample import Sample
from ..._design.data.subgroups import groups_of
from ..._engine.core.groups import Groups
from ..._engine.core.problem import Problem, spans_areas, spans_subgroups
from ..._survey.design import SurveyDesign
from ..._typing import Array


def _distinct_pairs(first: Array, second: Array) -> int:
    """Count the distinct combinations of two arrays of codes."""
    return len(distinct_rows([first, second])[0])


def with_psus_as_subgroups(
    sample: Sample,
    frame: pd.DataFrame,
    design: SurveyDesign,
) -> Sample:
    """Make the PSUs the subgroups, if they divide areas and hold several rows."""
    if not design.psu or sample.sampling is None:
        return sample
    areas = sample.groups
    stage = sample.sampling.stages[0]
    if not len(areas.ids) < _distinct_pairs(areas.values, stage.unit) < len(sample.y):
        return sample

    label = design.psu[0]
    codes, levels = ids.codes(column_or_index_level(frame, label, "psu"), "psu")
    # Labels that repeat across an area's strata may collide outside the sample too.
    area_strata = _distinct_pairs(areas.values, stage.stratum[stage.unit])
    labels_repeat = len(np.unique(codes)) < len(stage.stratum)
    if area_strata > len(areas.ids) and labels_repeat:
        label = IdColumns([*design.strata, label])
        codes, levels = ids.codes(column_or_index_level(frame, label, "psu"), "psu")

    if sample.positions is not None:
        codes = codes[sample.positions]
    codes, levels = drop_unused_levels(codes, levels)
    subgroups = RowArgument(label=label, values=codes, levels=levels)
    return sample.with_arguments(subgroups=subgroups)


def _check_subgroups(sample: Sample, count: int, single_rows_suffice: bool) -> None:
    """Refuse ``count`` subgroups whose variance cannot be told from another one."""
    if sample.design.slopes is not None:
        raise ValueError(
            "Random slopes (re_formula, exog_re) do not go with subgroups. If those "
            "are the design's PSUs, subgroups=False leaves them out."
        )

    if count == len(sample.groups.ids):
        cause = "area has one subgroup only"
        confounded = "area's"
    elif count == len(sample.y) and not single_rows_suffice:
        cause = "subgroup has one row"
        confounded = "error's"
    else:
        return
    assert sample.arguments.subgroups is not None
    raise ValueError(
        f"Every {cause} in subgroups ({sample.arguments.subgroups.label!r}), so their "
        f"variance cannot be told from the {confounded}. Leave subgroups out."
    )


def checked_groups(sample: Sample, *, single_rows_suffice: bool = False) -> Groups:
    """Return the rows' random effects, unless their variances cannot be told apart.

    A single row can show an effect if its own variance is known, as a count's is.
    """
    areas = sample.groups
    groups = groups_of(sample)
    if len(areas.ids) < 2:
        raise ValueError(
            f"groups has one area only ({areas.ids[0]!r}); an area variance needs at "
            "least two."
        )
    if len(areas.ids) == len(sample.y) and not single_rows_suffice:
        raise ValueError(
            "Every area in groups has one row, so the area and error variances cannot "
            "be told apart. For a row per area, use pspline_fh."
        )
    if groups.parent is not None:
        _check_subgroups(sample, groups.count, single_rows_suffice)

    slopes = sample.design.slopes
    if slopes is not None and np.bincount(areas.values).max() <= len(slopes.centre):
        raise ValueError(
            f"No area has more rows than its {len(slopes.centre)} random effects, so "
            "their variances cannot be told from the error's."
        )
    return groups


def check_not_fixed(problem: Problem) -> None:
    """Refuse random effects that the formula has as fixed effects too."""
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
