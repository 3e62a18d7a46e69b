"""The nested-error model with an error variance that depends on covariates.

A weighted fit alternates with a gamma regression of its squared residuals, each divided
by one less its leverage. Where they settle, both solve REML's equations (Smyth 2002).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._checks import listing, warn
from .._design.data.sample import Sample
from .._design.matrix.layout import layout
from .._design.matrix.lookup import variance_ratios
from .._engine.core import fit as fitting
from .._engine.core.crossproducts import CrossProducts
from .._engine.core.likelihood import likelihood_of
from .._engine.core.problem import Problem, refitted
from .._engine.core.pseudo_equations import PseudoEquations
from .._engine.errors.whitening.weights import Weights
from .._engine.irls.glm.laplace import GeneralizedModel
from .._engine.irls.glm.laplace_search import maximize
from .._engine.irls.reweighting import Reweighted
from .._engine.numerics.linalg import graded_root, one_thread
from .._smallarea.error_scale import ErrorScale
from .._smallarea.predictor import AreaPredictor
from .._typing import Array
from ..exceptions import DataWarning
from .mixed import MixedRecord, MixedSetup, at_best_transform
from .reduction import reduce_sample
from .setup import CompleteRows, extended

_TURNS, _SETTLED = 50, 1e-4  # the latter in any row's log variance
_SPAN = 14.0  # how far a log variance may lie from their mean
_LOST = 1e-6  # of a row's error that is left in its residual


@dataclass(frozen=True)
class ScaleTerms:
    """The log variance's coefficients, the parametric ones' errors, and its edf."""

    params: pd.Series
    bse: pd.Series
    edf: pd.Series
    logdet: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ScaledRecord(MixedRecord):
    """``scale`` is the geometric mean of the sample's error variances."""

    error_scale: ErrorScale
    scale_terms: ScaleTerms
    plain: CrossProducts | None = None  # without survey weights, if the fit has those

    @cached_property
    def _relative(self) -> Array:
        sample = self.setup.kept
        return self.error_scale.relative(self.design, sample.values, len(sample.y))

    @property
    def modelled(self) -> Problem:
        return replace(self.problem, data=self.plain or self.problem.data)

    @property
    def pseudo(self) -> PseudoEquations | None:
        own = self.setup.pseudo
        return own and replace(own, weights=own.weights / self._relative)

    @property
    def _precision(self) -> Array:
        return self._relative

    @property
    def llf(self) -> float:
        return super().llf - self.scale_terms.logdet / 2

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + round(self.scale_terms.edf.sum()) - 1

    def error_variances(self, new: CompleteRows) -> Array:
        own = self.error_scale.relative(self.design, new.values, new.rows.count)
        return self.scale * own

    def standardized(self) -> Array:
        return super().standardized() / np.sqrt(self._relative)

    def predictor(self, bootstrap: bool = False) -> AreaPredictor:
        own = self.error_scale, self.setup.problem.data
        return replace(super().predictor(), error_scale=own[0], unweighted=own[1])


def _weighted(setup: MixedSetup, relative: Array) -> Problem:
    sample = setup.kept
    return refitted(
        setup.problem, sample.rows, sample.y, Weights(1 / relative), setup.groups
    )


class _LogVariance:
    """The gamma regression, which goes on from its last fit."""

    def __init__(self, sample: Sample) -> None:
        assert sample.design.variance is not None
        self.sample = replace(sample, design=sample.design.variance)
        try:
            self.coordinates = reduce_sample(self.sample).coordinates
        except ValueError as error:
            raise ValueError(f"In scale_formula: {error}") from None
        self.given = variance_ratios(self.sample.design, None)
        self.state: Reweighted | None = None
        self.guessed = np.zeros(len(sample.y), bool)

    def __call__(self, record: MixedRecord, relative: Array) -> ErrorScale:
        new, places = record.locate(None, True)
        leverage = record.variances(new, places)[0] / (record.scale * relative)
        left, rows = np.clip(1 - leverage, _LOST, 1), self.sample.rows
        squares = (record.setup.kept.y - record.mean(new, places)) ** 2 / left
        # A row that the fit takes up shows nothing of its variance. If no other row
        # speaks for it, it counts as one of the common variance.
        lost = left == _LOST
        squares = np.where(lost, 1.0, np.maximum(squares / record.scale, 1e-10))
        left[self.guessed] = 1.0
        gamma, last = families.Gamma(families.links.Log()), self.state
        data = rows, squares, np.zeros(len(left)), left
        model = GeneralizedModel(*data, gamma, self.coordinates, len(left))
        if last is not None:
            last = replace(
                last, working=model.linearize(last.working.eta) or last.working
            )
        self.state = state = maximize(model, "reml", self.given, None, last, 1e-8)
        to_local = self.coordinates.to_local
        both = np.column_stack([state.fit.coef + state.problem.shift, self._root])
        both = to_local @ both
        if (lost := lost & ~self.guessed).any():
            lost &= rows.squared_norms(both[:, 1:]) > 0.01 / _LOST
            self.guessed |= lost
            if lost.any():
                return self(record, relative)
        both[0] -= rows.totals(np.ones(len(left))) @ both / len(left)
        logs = rows.times(both[:, 0]).clip(-_SPAN, _SPAN)
        root = graded_root(both[:, 1:] @ both[:, 1:].T)[0].T
        return ErrorScale(both[:, 0].copy(), root, np.array([logs.min(), logs.max()]))

    @property
    def _root(self) -> Array:
        assert self.state is not None
        return np.sqrt(self.state.pearson_scale) * self.state.fit.root

    def terms(self, scale: float, relative: Array) -> ScaleTerms:
        state, columns = self.state, self.coordinates
        assert state is not None
        named, level = layout(self.sample.design, columns), state.working.eta.mean()
        coef = (
            state.fit.coef
            + state.problem.shift
            + (np.log(scale) - level) * columns.level
        )
        bse = np.linalg.norm(columns.to_params @ self._root, axis=1)
        edf = {name: state.fit.edf[at].sum() for name, at in named.terms.items()}
        return ScaleTerms(
            pd.Series(columns.to_params @ coef, named.names),
            pd.Series(bse, named.names)[: len(columns.parametric)],
            pd.Series(edf),
            float(np.log(relative).sum()),
        )


def fit(setup: MixedSetup, method: str, lam: Any, select: bool) -> MixedRecord:
    """Estimate the variances, their model, and any free part of the transform."""
    variance, count = _LogVariance(setup.kept), len(setup.kept.y)
    relative, near, moved, chosen_at = np.ones(count), None, np.inf, None
    with one_thread(len(setup.problem.shift)):
        for turn in range(_TURNS):
            # The transform is costly to choose, and follows the weights only slowly.
            if chosen_at is None or np.abs(np.log(relative / chosen_at)).max() > 0.02:
                setup = at_best_transform(setup, method, lam, 1 / relative)
                setup, chosen_at, near = setup.selecting(select), relative, None
            given, problem = setup.ratios(lam), _weighted(setup, relative)
            setup.check_determined(problem, given)
            likelihood = likelihood_of(problem.coordinates, method)
            near = fitting.fit(problem.data, problem.blocks, given, likelihood, near)
            record = MixedRecord.of(replace(setup, problem=problem), method, near)
            if moved < _SETTLED or turn == _TURNS - 1:
                break
            found, last = variance(record, relative), relative
            relative = found.relative(setup.design, setup.kept.values, count)
            moved = np.abs(np.log(relative / last)).max()
        assert variance.state is not None
        if variance.guessed.any():
            warn(
                f"Rows {listing(setup.kept.index[variance.guessed], 5)} have a "
                "coefficient to themselves, so the data cannot show the variance that "
                "scale_formula gives their kind. It is taken to be the common one.",
                DataWarning,
            )
        settled = record.fit.converged and variance.state.fit.converged and moved < 0.01
        own: dict[str, Any] = {
            "error_scale": found,
            "scale_terms": variance.terms(record.scale, relative),
        }
        own["plain"] = problem.data if setup.weighted else None
        own_fit = setup.settled(replace(record.fit, converged=bool(settled)))
        return extended(
            record, ScaledRecord, setup=setup, fit=own_fit, **own
        ).with_weights()
