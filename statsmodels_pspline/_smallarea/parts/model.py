"""A fitted mixed model, in the columns that the area estimators work in."""

from dataclasses import dataclass

from ..._design.matrix.design import Design
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Refit
from ..._engine.random.components import Effects
from ..._typing import Array


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """A sample's cross-products ``data``, and their ``fit``.

    Attributes
    ----------
    to_local : array
        The local columns of ``design`` that make up each column of ``data``.
    preliminary_coef : array
        The preliminary coefficients, which were taken out of the response in ``data``.
    nonlinear : set
        The variables whose area means cannot stand for them in this model.
    is_robust : bool
        Whether it was fitted by Huber's function.
    """

    design: Design
    data: CrossProducts
    to_local: Array
    preliminary_coef: Array
    fit: Refit
    nonlinear: set[int]
    is_robust: bool = False

    @property
    def coef(self) -> Array:
        """The fitted coefficients, with the preliminary ones added back."""
        return self.fit.coef + self.preliminary_coef

    @property
    def effects(self) -> Effects:
        """The predicted random effects, by level."""
        return self.data.random.named_effects(self.fit.effects)
