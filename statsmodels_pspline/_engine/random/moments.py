"""A likelihood's derivatives, for any structure that can differentiate C'V^-1 C."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .structure import Derivatives, Eliminated


@dataclass(frozen=True)
class Moments:
    """Products of W = V^-1 and V_a, the derivative of V in its parameter a.

    Attributes
    ----------
    first, second : arrays
        C'W V_a W C, and C'W V_a W V_b W C made symmetric.
    trace, pairs : arrays
        tr(W V_a) and tr(W V_a W V_b).
    """

    first: Array
    second: Array
    trace: Array
    pairs: Array


class EliminatedByMoments(Eliminated, ABC):
    """Eliminated random effects whose derivatives all follow from their `Moments`."""

    @abstractmethod
    def _differentiate(self) -> Moments:
        """Return the products of V^-1 and V's derivatives that a likelihood needs."""

    @cached_property
    def moments(self) -> Moments:
        """The products of V^-1 and V's derivatives, at this ``psi``."""
        return self._differentiate()

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        """Return tr(P V_a) and tr(P V_a P V_b), for the derivatives of a likelihood.

        With W = V^-1, P = W - W X R'R X'W and S_a = R X'W V_a W X R'::

            tr(P V_a)       = tr(W V_a) - tr(S_a)
            tr(P V_a P V_b) = tr(W V_a W V_b) + tr(S_a S_b)
                              - 2 tr(R X'W V_a W V_b W X R')
        """
        moments = self.moments
        root = system.root * system.scaling
        if columns is not None:
            root = root @ columns.T

        s = root @ moments.first[:, :-1, :-1] @ root.T
        pairs = moments.pairs + np.einsum("ajk,bjk->ab", s, s)
        pairs -= 2 * np.tensordot(moments.second[..., :-1, :-1], root.T @ root)
        with_curves = member @ np.einsum("ajk,jk->ka", s @ system.root, system.root)
        return moments.trace - s.trace(0, 1, 2), with_curves, pairs

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        """Return y'P V_a Py and y'P V_a P V_b Py, for the derivatives of a likelihood.

        With W = V^-1, the residuals r = y - X coef, g_a = X'W V_a W r and M the
        penalized normal equations, they are r'W V_a W r and
        r'W V_a W V_b W r - g_a' M^-1 g_b.
        """
        to_residual = np.append(-solution.coef, 1.0)
        with_residual = self.moments.first @ to_residual
        g = with_residual[:, :-1] * solution.scaling
        solved = solution.inverse @ g.T
        pairs = self.moments.second @ to_residual @ to_residual - g @ solved
        return with_residual @ to_residual, parts @ solved, pairs
