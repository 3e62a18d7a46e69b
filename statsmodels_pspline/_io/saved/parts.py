"""Rebuilding the parts of a setup or a record from the keys that a file has for them.

A file is flat: a part's keys stand beside its holder's, and the holder's "kind" says
which part it has.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..._design.data.transform import Transform
from ..._estimators.parts.areas.laplace_errors import LaplaceErrors
from ..._estimators.parts.conventions import CURRENT_CONVENTIONS, Conventions
from ..._estimators.parts.response_scale import (
    IDENTITY_SCALE,
    AreaTransform,
    Link,
    ResponseScale,
    UnitTransform,
)
from .format1.conventions import FORMAT1_CONVENTIONS, Format1Conventions
from .sections import Attributes


def unit_scale(transform: Transform | None, log_jacobian: float = 0.0) -> ResponseScale:
    """Return the scale of a unit-level model without a family."""
    if transform is None:
        return IDENTITY_SCALE
    return UnitTransform(transform=transform, log_jacobian=log_jacobian)


def unit_link(link: Link, **unused: object) -> Link:
    """Return the scale of a unit-level model with a family."""
    return link


def area_scale(transform: str | None = None) -> ResponseScale:
    """Return the scale of an area-level model, from the name of its transform."""
    return IDENTITY_SCALE if transform is None else AreaTransform(name=transform)


@dataclass(frozen=True)
class SavedConventions:
    """Stands in for a fit's `Conventions`: whether they are those of format 1."""

    format1: bool = False

    @classmethod
    def of(cls, conventions: Conventions) -> SavedConventions:
        """Return what a file holds of the methods behind a fit's statistics."""
        return cls(format1=isinstance(conventions, Format1Conventions))

    def restored(self, record: Attributes) -> Conventions:
        """Return the methods that a saved fit computes its statistics by."""
        return FORMAT1_CONVENTIONS if self.format1 else CURRENT_CONVENTIONS


def binomial_errors(deviance: float, marginal_deviance: float) -> LaplaceErrors:
    """Return the errors of direct rates, which are binomial."""
    return LaplaceErrors(deviance=deviance, marginal_llf=-marginal_deviance / 2)
