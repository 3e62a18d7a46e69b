"""Area models that are fitted by Huber's function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import refuse_given
from .._engine.core.crossproducts import CrossProducts
from .._engine.core.likelihood import likelihood_of
from .._engine.core.problem import Problem
from .._engine.core.responses import Responses
from .._engine.irls.robust.effects import EffectEquations
from .._engine.irls.robust.fitting import RobustFitter, RobustSolution
from .._engine.irls.robust.huber import Huber, huber_weights
from .._engine.irls.robust.marginal import HuberModel
from .._engine.numerics.linalg import one_thread
from .._smallarea.options import AreaOptions
from .._smallarea.predictor import AreaPredictor
from .._smallarea.uncertainty import robust as areas
from .._smallarea.uncertainty.analytic_mse import Estimated
from .._survey.direct import DirectEstimator
from .._typing import Array
from .areas import AreaRecord, AreaSetup
from .fay_herriot.record import FayHerriotRecord
from .fay_herriot.setup import FayHerriotSetup
from .mixed import MixedRecord, MixedSetup
from .record import LISTED
from .setup import extended


@dataclass(frozen=True)
class Resistance:
    """What a robust fit keeps, beyond its working problem.

    Attributes
    ----------
    plain : CrossProducts or None
        The working ones without survey weights, if the fit has those.
    lowest : Series
        The least of the rows' weights.
    errors : array
        The mean and the variance of a standardized error, blunders aside.
    doubt : array
        By area, the variance from not knowing whether an outlier is its true mean's.
    overall : array
        The overall mean: the fit's, the direct one, and their gap's standard error.
    """

    constant: float
    plain: CrossProducts | None
    area_weights: Array
    lowest: pd.Series
    errors: Array
    doubt: Array
    overall: Array


def _relative(setup: AreaSetup) -> Array | float:
    return 1.0 if setup.whitening.variances is None else setup.whitening.variances


def _fitter(record: AreaRecord, constant: float) -> RobustFitter:
    setup, huber, relative = record.setup, Huber(constant), _relative(record.setup)
    rows, groups, columns = setup.kept.rows, setup.groups, record.coordinates
    weights = None if np.isscalar(relative) else np.reciprocal(relative)
    plain = Responses(rows, columns.to_local, weights, groups, setup.problem.data)
    known = record.known_scale and huber.loss
    likelihood = likelihood_of(columns, record.method, known)
    model = HuberModel(plain, columns, setup.kept.y, relative, huber, likelihood)
    weighted, pseudo = None, getattr(setup, "pseudo", None)
    if pseudo is not None:
        groups, own = pseudo.groups, record.problem.data
        weighted = Responses(rows, columns.to_local, pseudo.weights, groups, own)
    equations = EffectEquations.of(groups, pseudo and pseudo.weights, constant)
    return RobustFitter(model, weighted, equations, record.given)


def _pool(values: Array, constant: float) -> Array:
    """Undo the shrinkage of predictions, so that they can stand for the real thing."""
    huber = Huber(constant)
    return huber.standardized(values).clip(-huber.farthest, huber.farthest)


@dataclass(frozen=True, kw_only=True)
class RobustRecord(AreaRecord):
    """``problem`` is the working one, whose scale is Huber's loss times ``scale``."""

    resistance: Resistance

    @property
    def _loss(self) -> float:
        return Huber(self.resistance.constant).loss

    @property
    def working_scale(self) -> float:
        return self.scale * self._loss

    @property
    def llf(self) -> float:
        return np.nan

    @property
    def lack_of_fit(self) -> float:
        return self.unweighted.data.residual_sum(*self._working_estimates) / self._loss

    @property
    def unweighted(self) -> Problem:
        return replace(self.problem, data=self.resistance.plain or self.problem.data)

    @property
    def _working_estimates(self) -> tuple[Array, Array]:
        return self.fit.coef, self.errors.state.effects(self.fit.coef)

    @property
    def estimated(self) -> Estimated:
        fit = replace(self.fit, effects=self._working_estimates[1])
        return replace(super().estimated, fit=fit)

    def suspects(self) -> list[Array]:
        return []

    @property
    def _sd(self) -> Array | float:
        return np.sqrt(self.scale * _relative(self.setup))

    @cached_property
    def _residuals(self) -> Array:
        return self.setup.kept.y - self.fitted()

    @property
    def weights(self) -> Array:
        return huber_weights(self._residuals / self._sd, self.resistance.constant)

    def _correction(self, constant: float) -> areas.Correction:
        raise NotImplementedError

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        found, kept = super().predictor(), self.resistance
        mean, variance = kept.errors
        own = variance / self._loss, mean * self.scale**0.5, 0 * kept.doubt
        fit = replace(found.fit, scale=self.scale * variance)
        analytic = areas.RobustErrors(found.analytic, *own)
        return replace(
            found,
            shift=self.problem.shift,
            fit=fit,
            analytic=analytic,
            doubt=kept.doubt,
        )

    def predictor_for(self, options: AreaOptions) -> AreaPredictor:
        found, correction = self.predictor(), None
        if options.bias_correction is not None:
            correction = self._correction(options.bias_correction)
            moved = correction(self._residuals, self._sd)
            fit = replace(found.fit, effects=areas.corrected(found.fit.effects, moved))
            assert isinstance(found.analytic, areas.RobustErrors)
            found = replace(
                found, fit=fit, analytic=replace(found.analytic, moved=moved)
            )
        return (
            self._resampled(found, correction) if options.mse == "bootstrap" else found
        )

    def _resampled(
        self, found: AreaPredictor, correction: areas.Correction | None
    ) -> AreaPredictor:
        c, sd, count = self.resistance.constant, self._sd, len(self.setup.areas.ids)
        own = _fitter(self, c), self.unweighted, self.fit, sd
        levels = np.split(self.fit.effects[:, 0], [count])[: len(self.fit.psi)]
        # Where a variance is zero, the effects' shape is unknown.
        pools = [
            _pool(v if v.any() else (-1.0) ** np.arange(len(v)), c) for v in levels
        ]
        variances = [v.scale / self._loss * v.psi.diagonal() for v in self.likely or ()]
        return extended(
            found,
            areas.RobustPredictor,
            resample=areas.ResidualResampler(
                *own, _pool(self._residuals / sd, c), correction
            ),
            pools=pools,
            bias=self.resistance.errors[0] * self.scale**0.5,
            variances=np.array(variances or [self.scale * self.fit.psi.diagonal()]),
            shares=np.array([v.share for v in self.likely or ()] or [1.0]),
        )


@dataclass(frozen=True, kw_only=True)
class RobustMixedRecord(RobustRecord, MixedRecord):
    setup: MixedSetup

    def _correction(self, constant: float) -> areas.Correction:
        pseudo = self.setup.pseudo
        weights = 1.0 if pseudo is None else pseudo.weights
        return partial(areas.by_residuals, constant, self.setup.groups.areas, weights)

    @property
    def trust(self) -> Array:
        return self.weights

    def indicators(self, *args: Any, **options: Any) -> Any:
        raise ValueError(
            "area_indicators does not go with robust=: indicators rest on the errors' "
            "whole distribution, which a robust fit leaves open."
        )


@dataclass(frozen=True, kw_only=True)
class RobustFayHerriotRecord(RobustRecord, FayHerriotRecord):
    setup: FayHerriotSetup

    def _correction(self, constant: float) -> areas.Correction:
        return partial(areas.toward_direct, constant)


def _resistance(
    record: AreaRecord, fitter: RobustFitter, found: RobustSolution
) -> Resistance:
    sample, residuals, c = (
        record.setup.kept,
        found.residuals,
        fitter.model.huber.constant,
    )
    sd, spread = np.sqrt(found.scale * fitter.model.relative), found.fit.psi[0, 0]
    effects, spread = (
        found.fit.effects[: len(record.setup.areas.ids), 0],
        np.sqrt(found.scale * spread),
    )
    by_area = huber_weights(effects / (spread or 1.0), fitter.equations.constants[1])
    weights = huber_weights(residuals / sd, c)
    least = np.argsort(weights, kind="stable")[:LISTED]
    lowest = pd.Series(weights[least], sample.index[least])
    errors, doubt, shares = np.array([0.0, 1.0]), 0 * effects, np.ones(len(weights))
    if record.known_scale:  # either the error or the effect is outlying
        doubt = (residuals * (1 - weights) + effects * (1 - by_area)) ** 2 / 2
    else:
        shares, far = DirectEstimator.of(sample).weights, fitter.model.huber.farthest
        z, own = (residuals / sd).clip(-far, far), fitter.equations.weights
        # Only what the fit cut off: so a wide constant leaves the plain model's.
        cut = z.clip(-c, c)
        lost = fitter.model.huber.square
        errors = np.array(
            [np.mean(own * (z - cut)) / np.mean(own), lost + np.mean(z**2 - cut**2)]
        )
    shares = shares / shares.sum()
    direct, gap = shares @ sample.y, shares @ residuals
    overall = np.array(
        [direct - gap, direct, np.linalg.norm(shares * (residuals - gap))]
    )
    plain = None
    if fitter.weighted is not None:  # with the shift of the weighted problem
        moved = np.eye(len(found.plain.shift) + 1)
        moved[:-1, -1] = found.plain.shift - found.problem.shift
        plain = found.plain.data.in_columns(moved)
    kept = plain, by_area, lowest[lowest < 1]
    return Resistance(c, *kept, errors, doubt, overall)


def refusals(setup: AreaSetup) -> dict[str, Any]:
    """Return the options for which no robust method is sound, or None for each."""
    return {
        "family": getattr(setup, "family", None),
        "transform": getattr(setup, "transform", None),
        "neighbours": getattr(setup, "graph", None),
        "re_formula or exog_re": setup.design.slopes,
        "scale_formula": setup.design.variance,
    }


def check(setup: AreaSetup) -> None:
    """Refuse a model or a response that does not suit Huber's function."""
    refuse_given(refusals(setup), "does not go with robust=")
    y = setup.kept.y
    if (share := np.mean(y == np.median(y))) > 0.5:
        raise ValueError(
            f"robust= needs a continuous response, but {share:.0%} of {setup.response} "
            f"is {np.median(y):g}. All other values would count as outliers."
        )


def resistant(record: AreaRecord, constant: float) -> RobustRecord:
    """Fit again by Huber's function, from a plain record."""
    setup, start = record.setup, record.fit
    with one_thread(len(start.coef)):
        fitter = _fitter(record, constant)
        found = fitter(setup.kept.y, record.problem, start)
        fit, loss = setup.settled(found.fit), fitter.model.huber.loss
        own = replace(record, problem=found.problem, fit=fit, scale=found.scale * loss)
        own = own.with_covariance()
        kind = RobustFayHerriotRecord if record.known_scale else RobustMixedRecord
        more = {"scale": found.scale, "resistance": _resistance(record, fitter, found)}
        return extended(own, kind, df=found.df, **more)
