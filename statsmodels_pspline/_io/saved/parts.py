"""Rebuilding the parts of a setup or a record from the keys that a file has for them.

A file is flat: a part's keys stand beside its holder's, and the holder's "kind" says
which part it has.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..._design.data.transform import Transform
from ..._estimators.area_level.record import AreaLevelRecord
from ..._estimators.area_level.setup import AreaLevelSetup
from ..._estimators.gee.record import GEERecord
from ..._estimators.gee.setup import GEESetup
from ..._estimators.glm.record import GLMRecord
from ..._estimators.glm.setup import GLMSetup
from ..._estimators.gls.record import GLSRecord
from ..._estimators.gls.setup import GLSSetup
from ..._estimators.parts.areas.huber_errors import HuberErrors
from ..._estimators.parts.areas.laplace_errors import LaplaceErrors
from ..._estimators.parts.areas.normal_errors import NormalErrors
from ..._estimators.parts.areas.record import AreaRecord
from ..._estimators.parts.conventions import CURRENT_CONVENTIONS, Conventions
from ..._estimators.parts.record import FitRecord
from ..._estimators.parts.response_scale import (
    IDENTITY_SCALE,
    AreaTransform,
    Link,
    ResponseScale,
    UnitTransform,
)
from ..._estimators.parts.setup import Setup
from ..._estimators.unit_level.error_models import FamilyErrors, ModelledVariances
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._estimators.unit_level.setup import UnitLevelSetup
from .format1.conventions import FORMAT1_CONVENTIONS, Format1Conventions
from .sections import Attributes

_MODEL_KINDS = {
    GLSSetup: "gls",
    GLMSetup: "glm",
    GEESetup: "gee",
    UnitLevelSetup: "mixed",
    AreaLevelSetup: "fay_herriot",
}
# By the record's class, and by that of an area model's errors.
_FIT_KINDS: dict[tuple[type, type | None], str] = {
    (GLSRecord, None): "gls",
    (GLMRecord, None): "glm",
    (GEERecord, None): "gee",
    (UnitLevelRecord, NormalErrors): "mixed",
    (UnitLevelRecord, ModelledVariances): "scaled",
    (UnitLevelRecord, HuberErrors): "robust_mixed",
    (UnitLevelRecord, FamilyErrors): "glmm",
    (AreaLevelRecord, NormalErrors): "fay_herriot",
    (AreaLevelRecord, HuberErrors): "robust_fay_herriot",
    (AreaLevelRecord, LaplaceErrors): "binomial",
}


def model_kind(setup: Setup) -> str:
    """Return the "kind" that a file gives a model."""
    kind = _MODEL_KINDS[type(setup)]
    return "glmm" if kind == "mixed" and setup.response_scale.is_linked else kind


def fit_kind(record: FitRecord) -> str:
    """Return the "kind" that a file gives a fit."""
    errors = type(record.error_model) if isinstance(record, AreaRecord) else None
    return _FIT_KINDS[type(record), errors]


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
