"""What every basis supplies. All of it is on a centred and scaled covariate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._typing import Array


@dataclass(frozen=True)
class SparseColumns:
    """Adjacent columns of a design matrix, stored by their non-zero entries.

    Row ``i`` holds ``values[:, i]`` from column ``start[i]`` on. Without
    ``start`` the columns are dense. There are ``size`` of them.
    """

    start: Array | None
    values: Array
    size: int

    def dense(self) -> Array:
        """Return the columns, transposed: ``size`` by rows."""
        if self.start is None:
            return self.values
        n = len(self.start)
        out = np.zeros((self.size, n))
        positions = self.start * n + np.arange(n)
        for j, values in enumerate(self.values):
            out.ravel()[j * n :][positions] = values
        return out

    def rolled(self) -> SparseColumns:
        """Return the columns with each row one later, and the last one first."""
        start = None if self.start is None else np.roll(self.start, 1)
        return SparseColumns(
            start=start, values=np.roll(self.values, 1, axis=1), size=self.size
        )

    def head(self) -> SparseColumns:
        """Return the first row."""
        start = None if self.start is None else self.start[:1]
        return SparseColumns(start=start, values=self.values[:, :1], size=self.size)

    def scaled(self, factor: Array) -> SparseColumns:
        """Return the columns with each row multiplied by its ``factor``."""
        return SparseColumns(
            start=self.start, values=self.values * factor, size=self.size
        )


@dataclass(frozen=True)
class Penalty:
    """A quadratic penalty on free coefficients ``c``: ``|root @ c| ** 2``.

    Attributes
    ----------
    span : (local, free) array
        Maps free coefficients to those of the local basis.
    root : (rank, free) array
        Of full row rank.
    monomials : (free, free - rank) array
        The unpenalized functions, by rising degree, the constant first.
    powers : (free - rank, covariates) array
        The exponents of those monomials.
    anchor : (free - rank, free) array or None
        Functionals that see a curve's polynomial part only. Without them, that
        part is the least-squares polynomial.
    parts : tuple
        If the rows of ``root`` have several smoothing parameters, how many each has.
    """

    span: Array
    root: Array
    monomials: Array
    powers: Array
    anchor: Array | None = None
    parts: tuple[int, ...] = ()


@dataclass(frozen=True)
class Basis(ABC):
    """A spline basis on interior ``knots`` between ``lower`` and ``upper``."""

    knots: Array
    lower: float
    upper: float
    degree: int
    order: int

    default_degree: ClassVar[int] = 3
    default_placement: ClassVar[str] = "quantile"
    # The arguments of ps(), beyond the knots, that mean something here.
    options: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def most_knots(cls, distinct: int, degree: int) -> int:
        """Return how many knots that many distinct values can determine."""
        return distinct - degree - 1

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of local basis functions."""

    @property
    def unit_power(self) -> float:
        """Stretching the covariate by s divides the penalty's root by s ** this."""
        return 0.0

    @abstractmethod
    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        """Evaluate the local basis, or a derivative of it."""

    def sums(
        self, t: Array, codes: Array, count: int, weights: Array | None
    ) -> Array | None:
        """Sum the local basis by code, or return None if there is no shortcut."""
        return None

    @abstractmethod
    def penalty(self) -> Penalty:
        """Return the penalty and its null space."""
