"""The term that the fence selects, and the degrees and numbers of knots to try."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import integer, option
from ..._splines.knots import PLACEMENTS
from ..._splines.learn import MAX_DEGREE, check_size
from ..formula.specification import Specification
from .smooth_requests import SmoothRequest

# By default the candidates have a knot for so many rows at most,
ROWS_PER_KNOT = 4
# and no more knots than this. Both are as in the default of ps(x).
MOST_KNOTS = 35
# The default limit of the candidates' degree.
_HIGHEST_DEGREE = 3


@dataclass(frozen=True)
class CandidateList:
    """The term under selection, with the candidates or their upper limits.

    ``pairs`` holds the user's own candidates, as (degree, number of knots). Without
    them, all are tried up to ``degree`` and ``knots``.
    """

    name: str
    placement: str
    pairs: list[tuple[int, int]] | None
    degree: int
    knots: int | None

    def ordered(self, nobs: int) -> list[tuple[int, int]]:
        """Return (degree, knots), in order of preference: fewest knots first."""
        pairs = self.pairs
        if not pairs:
            most_knots = self.knots
            if most_knots is None:
                most_knots = min(math.ceil(nobs / ROWS_PER_KNOT), MOST_KNOTS)
            pairs = [(degree, 0) for degree in range(self.degree + 1)]
            pairs += itertools.product(
                range(1, self.degree + 1), range(1, most_knots + 1)
            )
        return sorted(set(pairs), key=lambda pair: pair[::-1])


def take_candidates(spec: Specification, candidates: object) -> CandidateList | None:
    """Return the candidates for the first term that the fence can select, if any.

    That term is reduced to a constant in ``spec``, which is then the base of them all.
    """
    request = next(filter(_is_selectable, spec.smooths), None)
    if request is None:
        if candidates is not None:
            raise ValueError(
                "candidates needs a term to apply to: a plain ps(x) in the formula."
            )
        return None

    options = request.stated_options
    candidate_list = CandidateList(
        name=request.name,
        placement=option("placement", options.get("placement", "cover"), PLACEMENTS),
        pairs=_read_pairs(candidates),
        degree=integer("degree", options.get("degree", _HIGHEST_DEGREE)),
        knots=integer("knots", options["knots"]) if "knots" in options else None,
    )
    if candidate_list.pairs and ("knots" in options or "degree" in options):
        raise ValueError(
            f"{request.name}: give candidates, or limits in the term, not both."
        )
    other_smooths = [smooth for smooth in spec.smooths if smooth is not request]
    _check_limits(candidate_list, other_smooths)

    constant = replace(request, options=options | {"knots": 0, "degree": 0})
    spec.smooths[spec.smooths.index(request)] = constant
    return candidate_list


def _is_selectable(request: SmoothRequest) -> bool:
    """Tell whether the fence can choose a smooth's degree and number of knots.

    It must be ``ps`` of one covariate in the truncated basis, with no ``by`` and no
    positions of knots.
    """
    return (
        request.function == "ps"
        and len(request.inputs) == 1
        and request.by is None
        and request.options.get("basis") in (None, "truncated")
        and np.ndim(request.options.get("knots", 0)) == 0
    )


def _read_pairs(candidates: Any) -> list[tuple[int, int]] | None:
    """Return the fence's argument ``candidates`` as (degree, number of knots) pairs."""
    if candidates is None:
        return None
    try:
        pairs = [(degree, knots) for degree, knots in candidates]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise ValueError(
            "candidates must be a list of (degree, number of knots); got "
            f"{candidates!r}."
        )
    return [
        (integer("A candidate's degree", degree), integer("A candidate's knots", knots))
        for degree, knots in pairs
    ]


def _check_limits(
    candidates: CandidateList, other_smooths: list[SmoothRequest]
) -> None:
    """Refuse candidates of too high a degree, or with too many knots beside others'."""
    pairs = [(candidates.degree, candidates.knots or 0), *(candidates.pairs or [])]
    other_knots = [smooth.options.get("knots") for smooth in other_smooths]
    other_count = sum(knots for knots in other_knots if isinstance(knots, int))
    check_size(max(knots for _, knots in pairs) + other_count)

    if max(degree for degree, _ in pairs) > MAX_DEGREE:
        raise ValueError(
            f"{candidates.name}: the degree exceeds the limit of {MAX_DEGREE}."
        )
