"""Columns that have a random coefficient in each area."""

from dataclasses import dataclass

import numpy as np

from ..._checks import listing
from ..._typing import Array
from .parametric import ParametricPart

# Columns are collinear if their correlation matrix has an eigenvalue below this.
_LEAST_EIGENVALUE = 1e-10


@dataclass(frozen=True)
class SlopeColumns:
    """The coding of ``re_formula``, whose first column is the intercept.

    ``centre`` and ``scale`` are the columns' means and standard deviations in the
    sample, and 0 and 1 for the intercept.
    """

    part: ParametricPart
    centre: Array
    scale: Array

    def columns(self, values: list[Array], count: int) -> Array:
        """Return the standardized columns after the intercept, transposed."""
        columns = np.empty((len(self.centre), count))
        self.part.fill(columns, values, slice(None))
        return (columns[1:] - self.centre[1:, None]) / self.scale[1:, None]

    @property
    def to_units(self) -> Array:
        """The map from effects of the standardized columns to those of the data's."""
        matrix = np.diag(1 / self.scale)
        matrix[0, 1:] = -self.centre[1:] / self.scale[1:]
        return matrix


def learn(part: ParametricPart, values: list[Array], count: int) -> SlopeColumns:
    """Standardize the columns of random slopes; refuse collinear or constant ones."""
    width = len(part.names)
    unscaled = SlopeColumns(part=part, centre=np.zeros(width), scale=np.ones(width))
    columns = unscaled.columns(values, count)
    means = columns.mean(axis=1)
    # Rounding can give a constant a standard deviation, but not a range.
    deviations = np.where(np.ptp(columns, axis=1) > 0, columns.std(axis=1), 0.0)

    least_eigenvalue = 0.0
    if deviations.all():
        least_eigenvalue = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(columns)))[0]
    if least_eigenvalue < _LEAST_EIGENVALUE:
        raise ValueError(
            f"The random effects' columns are collinear: {listing(part.names)}."
        )
    return SlopeColumns(
        part=part,
        centre=np.append(0.0, means),
        scale=np.append(1.0, deviations),
    )
