"""How the linear predictor relates to the response: directly, transformed or linked."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._design.data import columns
from ..._design.data.frames import argument_column
from ..._design.data.sample import Sample
from ..._design.data.transform import Transform
from ..._design.data.weights import check_sign
from ..._smallarea.estimators.scales import SCALES, AreaScale
from ..._typing import Array, Family, Label, RowValues
from .family.links import mean_of, mean_slope


@dataclass(frozen=True, kw_only=True)
class Offsets:
    """The arguments ``offset`` and ``exposure`` of a prediction; None if not given."""

    offset: RowValues | None = None
    exposure: RowValues | None = None


MODEL_OFFSETS = Offsets()  # read the columns that the model was given


class ResponseScale:
    """The identity: the linear predictor is the mean of the response as it was given.

    A transform changes the response before the fit, so that fitted values and
    predictions stay on the transformed scale. A link changes the mean, so that they
    come on the response's own.
    """

    @property
    def is_transformed(self) -> bool:
        """Whether the model is fitted to a transform of the response."""
        return False

    @property
    def is_linked(self) -> bool:
        """Whether the mean is an inverse link of the linear predictor."""
        return False

    def fitted(self, eta: Array) -> Array:
        """Return the means at the sample's own linear predictor ``eta``."""
        return eta

    def mean_and_slope(self, eta: Array) -> tuple[Array, Array]:
        """Return the means at any linear predictor, and their derivatives in it."""
        return eta, np.ones(len(eta))

    def with_offset(self, eta: Array, sample: Sample) -> Array:
        """Add the sample's offset to its linear predictor."""
        return eta

    def with_new_offset(
        self,
        eta: Array,
        rows: pd.DataFrame | Sample,
        offsets: Offsets,
    ) -> Array:
        """Add the offset of new rows, or the sample's unless ``offsets`` replace it."""
        return eta


IDENTITY_SCALE = ResponseScale()


@dataclass(frozen=True, kw_only=True)
class UnitTransform(ResponseScale):
    """The log or a Box-Cox transform of each unit's response.

    ``log_jacobian`` is the sample's mean logarithm of the transform's derivative.
    """

    transform: Transform
    log_jacobian: float = 0.0

    @property
    def is_transformed(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class AreaTransform(ResponseScale):
    """The "log", "logit" or "arcsine" of each area's direct estimate."""

    name: str

    @property
    def is_transformed(self) -> bool:
        return True

    @property
    def scale(self) -> AreaScale:
        """The transform itself, with its inverse, its moments and its range."""
        return SCALES[self.name]


@dataclass(frozen=True, kw_only=True)
class Link(ResponseScale):
    """The link of a statsmodels family, with any offset and exposure.

    ``offset_columns`` maps "offset" and "exposure" to their columns in new data.
    """

    family: Family
    offset_columns: Mapping[str, Label]

    @classmethod
    def of(cls, family: Family, sample: Sample) -> Link:
        """Return the family's link, with the offsets that the sample has."""
        arguments = {
            "offset": sample.arguments.offset,
            "exposure": sample.arguments.exposure,
        }
        offset_columns = {
            name: argument.label
            for name, argument in arguments.items()
            if argument is not None
        }
        return cls(family=family, offset_columns=offset_columns)

    @property
    def is_linked(self) -> bool:
        return True

    def fitted(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.family.link.inverse(eta)

    def mean_and_slope(self, eta: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            sign = np.where(self.family.link.inverse_deriv(eta) < 0, -1, 1)
        return mean_of(self.family, eta), sign * mean_slope(self.family, eta)

    def with_offset(self, eta: Array, sample: Sample) -> Array:
        return eta + sample.offset

    def with_new_offset(
        self,
        eta: Array,
        rows: pd.DataFrame | Sample,
        offsets: Offsets,
    ) -> Array:
        total = np.zeros(len(eta))

        offset = self._read("offset", offsets.offset, rows)
        if offset is not None:
            total += offset

        exposure = self._read("exposure", offsets.exposure, rows)
        if exposure is not None:
            if len(exposure):
                check_sign(exposure, rows.index, "exposure", zero=False)
            total += np.log(exposure)

        return eta + total

    def _read(
        self,
        name: str,
        value: RowValues | None,
        rows: pd.DataFrame | Sample,
    ) -> Array | None:
        """Return the "offset" or the "exposure" of the rows to predict for.

        It is the user's ``value``, or else that of the column which the model was
        fitted with, or else None.
        """
        label = self.offset_columns.get(name)
        if value is None and label is None:
            return None

        if isinstance(rows, Sample):
            if value is None:
                return getattr(rows.arguments, name).values
            rows = pd.DataFrame(index=rows.index)

        if value is None:
            if label not in rows.columns:
                neutral = 1 if name == "exposure" else 0
                raise ValueError(
                    f"The model has an {name}, and the new data have no column "
                    f"{label!r}. Pass {name}=, for example {name}={neutral}."
                )
            value = label
        elif isinstance(value, numbers.Real):
            value = np.full(len(rows), value)
        return columns.numeric(argument_column(rows, value, name), name)[0]
