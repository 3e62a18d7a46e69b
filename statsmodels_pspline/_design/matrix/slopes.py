"""Columns that have a random coefficient in each area."""

from dataclasses import dataclass

import numpy as np

from ..._checks import listing
from ..._typing import Array
from .parametric import ParametricPart


@dataclass(frozen=True)
class SlopeColumns:
    """The coding of ``re_formula``, whose first column is the intercept."""

    part: ParametricPart
    centre: Array
    scale: Array

    def columns(self, values: list[Array], count: int) -> Array:
        """Return the standardized columns after the intercept, transposed."""
        out = np.empty((len(self.centre), count))
        self.part.fill(out, values, slice(None))
        return (out[1:] - self.centre[1:, None]) / self.scale[1:, None]

    @property
    def to_units(self) -> Array:
        """The map from effects of the standardized columns to those of the data's."""
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        return matrix


def learn(part: ParametricPart, values: list[Array], count: int) -> SlopeColumns:
    """Standardize the columns, none of which may repeat the others."""
    p = len(part.names)
    raw = SlopeColumns(part, np.zeros(p), np.ones(p)).columns(values, count)
    centre, scale = raw.mean(axis=1), raw.std(axis=1) * (np.ptp(raw, axis=1) > 0)
    least = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(raw)))[0] if scale.all() else 0
    if least < 1e-10:
        raise ValueError(
            f"The random effects' columns are collinear: {listing(part.names)}."
        )
    return SlopeColumns(part, np.append(0.0, centre), np.append(1.0, scale))
