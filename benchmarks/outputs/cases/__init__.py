"""The cases, each named by its group and what sets it apart, as in ``gls/hc3``."""

from ..recorder import Case
from . import (
    edges,
    large,
    pairs,
    refusals,
    regression,
    report,
    saved,
    small_areas,
    survey,
)


def all_cases() -> list[Case]:
    """Return the cases of every group."""
    groups = [
        regression,
        small_areas,
        edges,
        large,
        pairs,
        saved,
        survey,
        refusals,
        report,
    ]
    return [case for group in groups for case in group.cases()]
