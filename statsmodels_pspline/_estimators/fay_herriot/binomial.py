"""Direct rates as binomial shares of their effective sample sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special
from statsmodels.genmod.families import Binomial

from ..._engine.core.fit import Refit
from ..._engine.core.problem import Problem
from ..._engine.core.spectrum import Spectrum
from ..._engine.irls.glm.area_fitter import AreaFitter, AveragedEffects
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.irls.reweighting import Reweighted
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._smallarea.estimators.area_level import AreaLevel, AreaRefitter
from ..._smallarea.estimators.rates.errors import refit_of
from ..._smallarea.estimators.transformed import Normals
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.analytic_mse import further_errors, squares
from ..._smallarea.uncertainty.targets import EffectErrors
from ..._typing import Array
from ..generalized import null_weighted, state_at
from .record import FayHerriotRecord
from .setup import FayHerriotSetup


def binomial_model(setup: FayHerriotSetup) -> GeneralizedModel:
    sample, y = setup.kept, setup.areas.direct.estimate
    data = sample.rows, y, np.zeros(len(y)), sample.sides["n_eff"].values
    return GeneralizedModel(
        *data, Binomial(), setup.problem.coordinates, len(y), setup.groups
    )


@dataclass(frozen=True, kw_only=True)
class BinomialRecord(FayHerriotRecord):
    """``criterion`` is the Laplace one, from a saturated model."""

    deviance: float
    criterion: float
    averages_variances = True

    @property
    def lack_of_fit(self) -> float:
        return self.deviance

    @property
    def llf(self) -> float:
        return -self.criterion / 2

    @cached_property
    def _effects(self) -> AveragedEffects:
        model = binomial_model(self.setup)
        mode = state_at(self, model, self.fitted())
        return AveragedEffects(AreaFitter(model, None), mode)

    def suspects(self) -> list[Array]:
        return []

    def evidence(
        self, null: Callable[[Problem], Hypothesis], gram: Array, j: int
    ) -> Spectrum:
        effects = self._effects
        return null_weighted(effects.fitter.model, effects.mode, null, gram, 1.0)

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        fit = refit_of(self._effects.central, self.setup.problem.shift)
        return replace(super().predictor(), fit=fit)

    def _laws(self, level: AreaLevel) -> tuple[Normals, Normals]:
        targets, (shares, states) = (
            level.targets,
            zip(*self._effects.nodes, strict=True),
        )
        added = further_errors(
            self.errors.of(targets)[0], self.errors.state, self.estimated
        )
        means, variances = [], []
        for state in states:
            fit, data = refit_of(state, level.predictor.shift), state.problem.data
            a, own = EffectErrors(data, fit.psi).of(targets)
            means.append(level.predicted(fit, data)[0])
            variances.append(own + squares(a, state.fit.root) + added)
        return (Normals(np.array(shares), np.array(means), np.array(variances)),) * 2

    def _refitter(self, predictor: AreaPredictor) -> AreaRefitter:
        near = self._effects.fitter, self.method, self.given, self._effects.mode
        return partial(_redrawn, *near, predictor.fit.coef, predictor.shift)


def _redrawn(
    fitter: AreaFitter,
    method: str,
    given: Array,
    near: Reweighted,
    coef: Array,
    shift: Array,
    rng: np.random.Generator,
    effects: Array,
) -> tuple[Refit, Array]:
    eta = fitter.model.predictor(coef + shift, effects)
    trials = np.maximum(np.round(fitter.model.weights), 1).astype(np.int64)
    y = rng.binomial(trials, special.expit(eta)) / trials
    return refit_of(fitter.refit(y, method, given, near, eta), shift), y
