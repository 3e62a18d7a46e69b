"""New samples for the conditional bootstrap (Chytrasari et al. 2020).

It holds the fitted curves fixed, and draws the random effects and the errors anew.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._design.data.sample import Sample
from ..._design.data.subgroups import groups_of
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Refit
from ..._engine.core.problem import working_products
from ..._engine.core.rows import Rows
from ..._engine.core.simulate import ResponseSimulator
from ..._engine.core.variance_posterior import PosteriorNode
from ..._typing import Array
from ..estimators.scales import AreaScale
from ..parts.model import FittedModel
from ..predictor import AreaPredictor, Resampling
from .resampler import DrawnEffects, ReplicateFit, Resampler

# From a generator, coefficients and effects: a new response's fit, and that response.
FamilyRefitter = Callable[[np.random.Generator, Array, Array], tuple[Refit, Array]]


@dataclass(frozen=True, kw_only=True)
class NormalResampling(Resampling):
    """Makes the resamplers of a model whose effects and errors are normal.

    Attributes
    ----------
    refit : callable
        Fits the cross-products of another response.
    nodes : list, optional
        The posterior nodes of the variances, if replicates draw among those.
    """

    refit: Callable[[CrossProducts], Refit]
    nodes: list[PosteriorNode] | None

    def from_products(self, predictor: AreaPredictor) -> Resampler:
        return FromProducts(predictor, self)

    def from_rows(self, predictor: AreaPredictor, sample: Sample) -> Resampler:
        return FromRows(predictor, self, sample)


class NormalEffectsResampler(Resampler):
    """A resampler whose random effects are normal, as in the fitted model."""

    def __init__(self, model: FittedModel, nodes: list[PosteriorNode] | None) -> None:
        self._model = model
        self._nodes = nodes

    def draw_effects(self, rng: np.random.Generator) -> DrawnEffects:
        """Draw normal effects at the estimated variances, or at a posterior node."""
        nodes = self._nodes
        if nodes is None:
            covariance = self._model.fit.scale * self._model.fit.psi
        else:
            weights = np.array([node.probability for node in nodes])
            node = nodes[rng.choice(len(weights), p=weights / weights.sum())]
            covariance = node.scale * node.psi

        random = self._model.data.random
        return DrawnEffects(
            effects=random.draw(covariance, rng),
            variances=random.components(covariance),
        )


class FromProducts(NormalEffectsResampler):
    """Draws a normal response's cross-products, without visiting the rows."""

    def __init__(self, predictor: AreaPredictor, resampling: NormalResampling) -> None:
        super().__init__(predictor.model, resampling.nodes)
        self._refit = resampling.refit
        self._area_count = len(predictor.areas.ids)

    @cached_property
    def _simulator(self) -> ResponseSimulator:
        fit = self._model.fit
        return ResponseSimulator(self._model.data, fit.coef, fit.scale)

    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        """Draw and fit cross-products, which give the response if rows are areas."""
        data = self._simulator.draw(rng, effects)

        response = None
        if data.random.rank == data.nobs == self._area_count:
            areas = data.by_area().areas
            weighted_response = areas.sums[:, 0] @ np.append(
                self._model.preliminary_coef, 1
            )
            response = weighted_response / areas.root[:, 0, 0]
        return ReplicateFit(fit=self._refit(data), response=response)


class FromRows(NormalEffectsResampler):
    """Draws a normal response row by row, for what needs more than cross-products."""

    def __init__(
        self, predictor: AreaPredictor, resampling: NormalResampling, sample: Sample
    ) -> None:
        super().__init__(predictor.model, resampling.nodes)
        self._refit = resampling.refit
        self._survey_weights = predictor.weights
        self._values = sample.values
        self._count = len(sample.y)
        self._groups = groups_of(sample)

        relative = predictor.relative_variances(sample.values, self._count)
        self._sd = np.sqrt(predictor.model.fit.scale * relative)
        self._weights = 1 / relative if isinstance(relative, np.ndarray) else None

    @cached_property
    def _rows(self) -> Rows:
        return self._model.design.rows(self._values, self._count, keep=True)

    @cached_property
    def _preliminary_mean(self) -> Array:
        """The rows' means at the preliminary coefficients, which a fit takes out."""
        return self._rows.times(self._model.to_local @ self._model.preliminary_coef)

    @cached_property
    def _mean_beyond_preliminary(self) -> Array:
        """What the fitted coefficients add to the rows' preliminary means."""
        return self._rows.times(self._model.to_local @ self._model.fit.coef)

    def _mean(self, effects: Array) -> Array:
        """Return the sampled rows' fitted curves plus these random effects."""
        curves = self._mean_beyond_preliminary + self._preliminary_mean
        return curves + self._groups.row_effects(effects)

    def draw_response(self, rng: np.random.Generator, effects: Array) -> Array:
        """Draw a response on the model's scale, at these random effects."""
        errors = self._sd * rng.standard_normal(self._count)
        return self._mean(effects) + errors

    def standardized_errors(self, response: Array, effects: Array) -> Array:
        """Return the errors of a response from `draw_response`, over their sd."""
        return (response - self._mean(effects)) / self._sd

    def _fit_without_survey_weights(self, response: Array) -> Refit:
        """Fit the mixed model to a new response of the sampled rows, unweighted."""
        to_local = self._model.to_local
        data = working_products(
            self._rows, response, to_local, self._groups, self._weights
        )
        return self._refit(data)

    def fit_response(self, response: Array) -> Refit:
        """Fit a response as it stands, with any survey weights."""
        fit = self._fit_without_survey_weights(response)
        return self._survey_weights.refit(self._rows, response, fit)

    def criterion(self, response: Array) -> float:
        """Return the minimized likelihood criterion of a response."""
        return self._fit_without_survey_weights(response).criterion

    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        response = self.draw_response(rng, effects)
        fit = self.fit_response(response - self._preliminary_mean)
        return ReplicateFit(fit=fit, response=response)


class FromFamily(NormalEffectsResampler):
    """Draws a binomial or Poisson response, by a function that knows the family."""

    def __init__(self, model: FittedModel, refitter: FamilyRefitter) -> None:
        super().__init__(model, nodes=None)
        self._refitter = refitter

    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        fit, response = self._refitter(rng, self._model.coef, effects)
        return ReplicateFit(fit=fit, response=response)


class BackTransformed(Resampler):
    """Draws an area-level model's direct estimates, on the scale of the data."""

    def __init__(self, predictor: AreaPredictor, scale: AreaScale) -> None:
        self._transformed = predictor.resampling.from_products(predictor)
        self._scale = scale

    def draw_effects(self, rng: np.random.Generator) -> DrawnEffects:
        return self._transformed.draw_effects(rng)

    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        fit, response = self._transformed.refit(rng, effects)
        assert response is not None
        return ReplicateFit(fit=fit, response=self._scale.inverse(response))
