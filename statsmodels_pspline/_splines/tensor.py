"""The tensor product of two curves' bases (Wood, Scheipl and Faraway 2013).

Each margin is split into a polynomial and bends, which are orthogonal over the sample.
The products of those fall into parts with a ridge penalty each: bends in the first
covariate, in the second, and in both. No unit of either covariate enters them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._typing import Array
from .basis import Penalty, SparseColumns
from .spline import FrozenSpline


@dataclass(frozen=True)
class Margin:
    """One covariate's ``spline``, and the mean cross-products of its local basis.

    With ``main``, the product holds the covariate's own effect too.
    """

    spline: FrozenSpline
    gram: Array
    main: bool

    @cached_property
    def functions(self) -> tuple[Array, Array, Array]:
        """Orthonormal polynomials, their lengths if monic, and the bends."""
        penalty, gram = self.spline.penalty, self.gram
        monomials = penalty.span @ penalty.monomials
        factor = np.linalg.cholesky(monomials.T @ gram @ monomials)
        polynomials = np.linalg.solve(factor, monomials.T).T
        bends = penalty.span @ np.linalg.pinv(penalty.root)
        bends -= polynomials @ (polynomials.T @ gram @ bends)
        sizes, rotation = np.linalg.eigh(bends.T @ gram @ bends)
        lengths = factor.diagonal() * self.spline.scale ** penalty.powers[:, 0]
        return polynomials, lengths, bends @ rotation[:, ::-1] / np.sqrt(sizes[-1:])


@dataclass(frozen=True)
class TensorSpline:
    """It stands wherever a `FrozenSpline` of two covariates does."""

    margins: tuple[Margin, Margin]

    periodic = False

    def _both(self, name: str) -> Array:
        return np.concatenate([getattr(m.spline, name) for m in self.margins])

    @property
    def lower(self) -> Array:
        return self._both("lower")

    @property
    def upper(self) -> Array:
        return self._both("upper")

    @property
    def knots(self) -> Array:
        pairs = product(*(margin.spline.knots for margin in self.margins))
        return np.reshape(list(pairs), (-1, 2))

    @property
    def degree(self) -> int:
        return sum(margin.spline.degree for margin in self.margins)

    @property
    def size(self) -> int:
        return self.margins[0].spline.size * self.margins[1].spline.size

    def evaluate(self, x: list[Array], deriv: int = 0) -> SparseColumns:
        """Margins have few functions, so dense rows are the quickest to multiply."""
        pairs = zip(self.margins, x, strict=True)
        first, second = (m.spline.evaluate([v]).dense() for m, v in pairs)
        values = (first[:, None] * second).reshape(self.size, len(x[0]))
        return SparseColumns(None, values, self.size)

    def sums(
        self, x: list[Array], codes: Array, count: int, weights: Array | None
    ) -> None:
        return None

    @cached_property
    def _powers(self) -> Array:
        first, second = self.margins
        counts = (range(len(m.spline.penalty.powers)) for m in self.margins)
        kept = [
            (a, b)
            for a, b in product(*counts)
            if (first.main or b or not a) and (second.main or a or not b)
        ]
        return np.array(sorted(kept, key=lambda pair: (sum(pair), pair[1])))

    @cached_property
    def _parts(self) -> dict[tuple[int, ...], Array]:
        """The penalized functions, by the margins that they bend in."""
        first, second = self.margins
        (x, _, bends_x), (z, _, bends_z) = first.functions, second.functions
        # Roughness in one covariate adds to that in the other, and does not multiply.
        sizes = np.add.outer(
            *(
                (b * (m.gram @ b)).sum(0)
                for m, b in zip(self.margins, (bends_x, bends_z), strict=True)
            )
        )
        found = {
            (0,): np.kron(bends_x, z[:, not first.main :]),
            (1,): np.kron(x[:, not second.main :], bends_z),
            (0, 1): np.kron(bends_x, bends_z) / np.sqrt(sizes.clip(1e-8).ravel()),
        }
        return {key: part for key, part in found.items() if part.size}

    @property
    def directions(self) -> list[tuple[int, ...]]:
        return list(self._parts)

    @cached_property
    def penalty(self) -> Penalty:
        x, z = (margin.functions[0] for margin in self.margins)
        monomials = np.array([np.kron(x[:, a], z[:, b]) for a, b in self._powers]).T
        span, count = np.hstack([monomials, *self._parts.values()]), len(self._powers)
        norms = np.linalg.norm(span, axis=0)  # so that the free ones are of one size
        unit, sizes = (
            np.diag(norms),
            tuple(part.shape[1] for part in self._parts.values()),
        )
        return Penalty(
            span / norms,
            np.diag(1 / norms)[count:],
            unit[:, :count],
            self._powers,
            parts=sizes,
        )

    def null_space(self) -> tuple[Array, Array]:
        """The reported polynomials are monic and centred, in the data's units."""
        x, z = (margin.functions[1] for margin in self.margins)
        return self.penalty.monomials, np.diag([x[a] * z[b] for a, b in self._powers])


AnySpline = FrozenSpline | TensorSpline
