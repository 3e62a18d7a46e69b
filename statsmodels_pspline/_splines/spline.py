"""A basis fitted to a covariate: the one place that centres and scales."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np

from .._typing import Array
from .basis import Basis, Penalty, SparseColumns
from .bspline import BSpline, Clamped
from .cyclic import Cyclic
from .natural import Natural
from .piecewise import Piecewise
from .radial import Radial
from .truncated import Truncated

BASES: dict[str, type[Basis]] = {
    "truncated": Truncated,
    "bspline": BSpline,
    "natural": Natural,
    "radial": Radial,
    "cyclic": Cyclic,
}
_KINDS = BASES | {"piecewise": Piecewise, "clamped": Clamped}  # not for users to name


@dataclass(frozen=True)
class FrozenSpline:
    """A basis in the covariates' own units.

    ``lower``, ``upper``, ``centre`` and ``scale`` hold a value per covariate.
    ``knots`` is a vector, or has two columns for a surface.
    """

    kind: str
    knots: Array
    lower: Array
    upper: Array
    centre: Array
    scale: Array
    degree: int
    order: int

    @cached_property
    def _basis(self) -> Basis:
        """The basis on the centred and scaled covariate."""
        ends = (np.array([self.lower, self.upper]) - self.centre) / self.scale
        knots = (self.knots - self.centre) / self.scale
        return _KINDS[self.kind](
            knots=knots,
            lower=ends[0, 0],
            upper=ends[1, 0],
            degree=self.degree,
            order=self.order,
        )

    @property
    def size(self) -> int:
        """The number of local basis functions."""
        return self._basis.size

    @property
    def periodic(self) -> bool:
        """Whether the curve repeats, so that no value is outside its range."""
        return "period" in self._basis.options

    @property
    def directions(self) -> list[tuple[int, ...]]:
        """For each part of a penalty that has several: the covariates it bends in."""
        return []

    def _scaled(self, x: list[Array]) -> Array:
        """Centre and scale the covariates; two of them become the rows of a matrix."""
        t = [v - centre for v, centre in zip(x, self.centre, strict=True)]
        for v, scale in zip(t, self.scale, strict=True):
            v /= scale
        return t[0] if len(t) == 1 else np.array(t)

    def evaluate(self, x: list[Array], deriv: int = 0) -> SparseColumns:
        """Evaluate the local basis at one array per covariate."""
        basis = self._basis.evaluate(self._scaled(x), deriv)
        return basis.scaled(self.scale[0] ** -deriv) if deriv else basis

    def sums(
        self, x: list[Array], codes: Array, count: int, weights: Array | None
    ) -> Array | None:
        """Sum the local basis by code, or return None if there is no shortcut."""
        return self._basis.sums(self._scaled(x), codes, count, weights)

    @cached_property
    def penalty(self) -> Penalty:
        """The penalty in the data's units; its monomials stay scaled."""
        penalty = self._basis.penalty()
        root = penalty.root / self.scale[0] ** self._basis.unit_power
        return replace(penalty, root=root)

    def _expansion(self, shift: Array, factor: Array) -> Array:
        """Return the matrix that expands monomials of ``shift + factor * t`` in t's.

        Each column holds the binomial expansion of one unpenalized monomial.
        """
        powers = self.penalty.powers
        out = np.zeros((len(powers), len(powers)))
        for j, high in enumerate(powers):
            for i, low in enumerate(powers):
                if (low <= high).all():
                    ways = np.prod([comb(h, k) for h, k in zip(high, low, strict=True)])
                    out[i, j] = ways * np.prod(shift ** (high - low) * factor**low)
        return out

    def null_space(self) -> tuple[Array, Array]:
        """Return nested unpenalized functions, and the data's monomials in them.

        Past the line, the functions vanish at the far end of the range: with an
        outlier there, plain powers would all be that one point's indicator.
        """
        penalty = self.penalty
        mixing = np.eye(len(penalty.powers))
        if len(self.centre) == 1:
            ends = (np.array([self.lower, self.upper]) - self.centre) / self.scale
            j = np.arange(2, len(mixing))
            mixing[j - 1, j] = -max(ends[:, 0], key=abs)
        raw = self._expansion(self.centre, self.scale)
        return penalty.monomials @ mixing, np.linalg.solve(mixing, raw)
