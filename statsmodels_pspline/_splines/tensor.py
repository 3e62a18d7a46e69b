"""The tensor product of two curves' bases (Wood, Scheipl and Faraway 2013).

Each margin is split into polynomials and penalized functions, which are orthogonal over
the sample. Their products fall into parts with a ridge penalty each: those penalized in
the first covariate, in the second, and in both. No unit of either covariate enters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .basis import Penalty, SparseColumns
from .spline import FrozenSpline


class MarginFunctions(NamedTuple):
    """A margin's functions, as columns of coefficients of its local basis.

    The ``polynomials`` are orthonormal over the sample, and would have those
    ``lengths`` if they were monic. The ``penalized`` functions are orthogonal to them
    and to one another, and the largest has length one.
    """

    polynomials: Array
    lengths: Array
    penalized: Array


@dataclass(frozen=True)
class Margin:
    """One covariate's ``spline``, and the mean cross-products of its local basis.

    With ``main``, the product holds the covariate's own effect too.
    """

    spline: FrozenSpline
    gram: Array
    main: bool

    @cached_property
    def functions(self) -> MarginFunctions:
        """The margin's polynomials and penalized functions, made orthogonal."""
        penalty = self.spline.penalty
        gram = self.gram
        monomials = penalty.span @ penalty.monomials
        factor = np.linalg.cholesky(monomials.T @ gram @ monomials)
        polynomials = np.linalg.solve(factor, monomials.T).T

        penalized = penalty.span @ np.linalg.pinv(penalty.root)
        penalized -= polynomials @ (polynomials.T @ gram @ penalized)
        mean_squares, rotation = np.linalg.eigh(penalized.T @ gram @ penalized)
        return MarginFunctions(
            polynomials=polynomials,
            lengths=factor.diagonal() * self.spline.scale ** penalty.powers[:, 0],
            penalized=penalized @ rotation[:, ::-1] / np.sqrt(mean_squares[-1:]),
        )

    @property
    def mean_squares(self) -> Array:
        """The mean square of each penalized function over the sample."""
        penalized = self.functions.penalized
        return (penalized * (self.gram @ penalized)).sum(axis=0)


@dataclass(frozen=True)
class TensorSpline:
    """A tensor product, which can stand for a `FrozenSpline` of two covariates."""

    margins: tuple[Margin, Margin]

    periodic = False

    @property
    def lower(self) -> Array:
        return np.concatenate([margin.spline.lower for margin in self.margins])

    @property
    def upper(self) -> Array:
        return np.concatenate([margin.spline.upper for margin in self.margins])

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
        """Evaluate the products of the margins' bases, at one array per covariate."""
        # Margins have few functions, so dense rows are the quickest to multiply.
        first, second = (
            margin.spline.evaluate([covariate]).dense()
            for margin, covariate in zip(self.margins, x, strict=True)
        )
        values = (first[:, None] * second).reshape(self.size, len(x[0]))
        return SparseColumns(start=None, values=values, size=self.size)

    def sums(
        self, x: list[Array], codes: Array, count: int, weights: Array | None
    ) -> None:
        """Return None, as there is no shortcut to the sums of the basis by code."""
        return None

    @cached_property
    def _powers(self) -> Array:
        """The exponents (a, b) of a tensor product's unpenalized terms x^a z^b.

        They rise in total degree. A power of one covariate alone is there only if the
        product holds that covariate's main effect.
        """
        first, second = self.margins
        exponents = (range(len(m.spline.penalty.powers)) for m in self.margins)
        pairs = [
            (a, b)
            for a, b in product(*exponents)
            if (first.main or b or not a) and (second.main or a or not b)
        ]
        return np.array(sorted(pairs, key=lambda pair: (sum(pair), pair[1])))

    @cached_property
    def _parts(self) -> dict[tuple[int, ...], Array]:
        """A tensor product's penalized functions, by the margins that penalize them."""
        first, second = self.margins
        x = first.functions
        z = second.functions
        # The product with the other margin's constant is a main effect.
        z_polynomials = z.polynomials if first.main else z.polynomials[:, 1:]
        x_polynomials = x.polynomials if second.main else x.polynomials[:, 1:]
        # Roughness in one covariate adds to that in the other, and does not multiply.
        sizes = np.add.outer(first.mean_squares, second.mean_squares).clip(1e-8)
        parts = {
            (0,): np.kron(x.penalized, z_polynomials),
            (1,): np.kron(x_polynomials, z.penalized),
            (0, 1): np.kron(x.penalized, z.penalized) / np.sqrt(sizes.ravel()),
        }
        return {margins: part for margins, part in parts.items() if part.size}

    @property
    def directions(self) -> list[tuple[int, ...]]:
        """For each part of the penalty, the covariates in which it is curved."""
        return list(self._parts)

    @cached_property
    def penalty(self) -> Penalty:
        """A ridge penalty on each part, with the polynomials' products left free."""
        x, z = (margin.functions.polynomials for margin in self.margins)
        monomials = np.array([np.kron(x[:, a], z[:, b]) for a, b in self._powers]).T
        span = np.hstack([monomials, *self._parts.values()])
        unpenalized = len(self._powers)
        norms = np.linalg.norm(span, axis=0)  # so that the free ones are of one size
        return Penalty(
            span=span / norms,
            root=np.diag(1 / norms)[unpenalized:],
            monomials=np.diag(norms)[:, :unpenalized],
            powers=self._powers,
            parts=tuple(part.shape[1] for part in self._parts.values()),
        )

    def null_space(self) -> tuple[Array, Array]:
        """Return the unpenalized functions, and the reported polynomials in them.

        Those polynomials are monic and centred, in the data's units.
        """
        x, z = (margin.functions.lengths for margin in self.margins)
        return self.penalty.monomials, np.diag([x[a] * z[b] for a, b in self._powers])


AnySpline = FrozenSpline | TensorSpline
