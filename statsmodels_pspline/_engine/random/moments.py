"""The criterion's derivatives, for any structure that can differentiate its gram."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .structure import Derivatives, Eliminated


@dataclass(frozen=True)
class Moments:
    """With V_a the derivative of V in its parameter a, and W = V^-1:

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
    @abstractmethod
    def _differentiate(self) -> Moments: ...

    @cached_property
    def moments(self) -> Moments:
        return self._differentiate()

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        moments, root = self.moments, system.root * system.scaling
        root = root if columns is None else root @ columns.T
        spread = root @ moments.first[:, :-1, :-1] @ root.T
        pairs = moments.pairs + np.einsum("ajk,bjk->ab", spread, spread)
        pairs -= 2 * np.tensordot(moments.second[..., :-1, :-1], root.T @ root)
        cross = member @ np.einsum("ajk,jk->ka", spread @ system.root, system.root)
        return moments.trace - spread.trace(0, 1, 2), cross, pairs

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        residual = np.append(-solution.coef, 1.0)
        turned = self.moments.first @ residual
        pulled = turned[:, :-1] * solution.scaling
        solved = solution.inverse @ pulled.T
        pairs = self.moments.second @ residual @ residual - pulled @ solved
        return turned @ residual, parts @ solved, pairs
