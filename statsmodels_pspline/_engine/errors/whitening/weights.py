"""Independent errors with unequal variances."""

import numpy as np

from ...._typing import Array
from ...core.rows import Rows
from .base import Whitening


class Weights(Whitening):
    """Weights each row by its ``precision``, times any design weight in ``balance``.

    A precision is an inverse variance. A row of weight zero does not count.
    """

    variances: Array

    def __init__(self, precision: Array, balance: Array | None = None) -> None:
        self.precision = precision
        self.balance = balance
        self.weights = precision if balance is None else precision * balance
        self.counted = self.weights > 0
        self.logdet = float(-np.log(self.weights[self.counted]).sum())
        with np.errstate(divide="ignore"):
            self.variances = 1 / precision

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array]:
        return rows, y, self.weights

    def multiply(self, x: Array) -> Array:
        return (x.T * np.sqrt(self.weights)).T


def balancing_weights(ranks: Array) -> Array:
    """Return weights of mean 1 that give all ranks of a ranked set sample one total."""
    counts = np.bincount(ranks)
    return (len(ranks) / len(counts) / counts)[ranks]
