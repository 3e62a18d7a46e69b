"""The survey weights that entered a fit, as area estimates must allow for them."""

from dataclasses import dataclass

from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Refit
from ..._engine.core.pseudo_equations import PseudoEquations
from ..._engine.core.rows import Rows
from ..._typing import Array


@dataclass(frozen=True, kw_only=True)
class FitWeights:
    """No survey weights entered the fit.

    ``huber_weights`` holds the share of each sampled row's residual that counts in a
    sample-complement correction.
    """

    huber_weights: Array | float = 1.0

    # Whether the estimates get the sample-complement correction.
    corrects_complement = False
    # Whether a replicate's normal response must be drawn row by row, to be weighted.
    needs_rows = False

    def effect_products(self, unweighted: CrossProducts) -> CrossProducts:
        """Return the cross-products that the random effects are predicted from."""
        return unweighted

    def refit(self, rows: Rows, response: Array, unweighted: Refit) -> Refit:
        """Return the weighted fit of a normal response, from its unweighted fit."""
        return unweighted


NO_WEIGHTS = FitWeights()


@dataclass(frozen=True, kw_only=True)
class SurveyWeights(FitWeights):
    """Survey weights entered the fit, whose weighted cross-products are ``products``.

    With a family, the function that refits a replicate applies the weights itself.
    """

    products: CrossProducts

    corrects_complement = True

    def effect_products(self, unweighted: CrossProducts) -> CrossProducts:
        return self.products


@dataclass(frozen=True, kw_only=True)
class PseudoEblupWeights(SurveyWeights):
    """The survey weights of a normal model, with the ``equations`` that they enter."""

    equations: PseudoEquations

    needs_rows = True

    def refit(self, rows: Rows, response: Array, unweighted: Refit) -> Refit:
        return self.equations.refit(rows, response, unweighted)
