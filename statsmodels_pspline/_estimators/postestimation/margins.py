"""Marginal effects by original variable, with their covariance by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._checks import listing, warn
from ..._design.matrix.covariate_changes import Change, Covariates
from ..._typing import Array
from ...exceptions import FormulaWarning
from ..parts.record import FitRecord


@dataclass(frozen=True, kw_only=True)
class Margins:
    """Each variable's marginal effect, and a root of their covariance."""

    names: list[str]
    effects: Array
    covariance_root: Array


@dataclass(frozen=True, kw_only=True)
class _AverageResponse:
    """The sample's average predicted response, as a function of its covariates.

    Attributes
    ----------
    weights : array
        The rows' shares in the average.
    held_fixed : array
        The rest of the linear predictor: offsets, and area or absorbed effects.
    before_link : bool
        Whether to average the linear predictor, and not the mean response.
    logarithmic : bool
        Whether to average the logarithm of the mean response.
    """

    record: FitRecord
    weights: Array
    held_fixed: Array
    before_link: bool
    logarithmic: bool

    def at(self, values: list[Array], factor: Array | float) -> Array:
        """Return the average of the response times ``factor``, then its gradient."""
        record = self.record
        rows = record.design.rows(values, len(self.weights), keep=True)
        eta = record.coefficients.value(rows) + self.held_fixed
        if self.before_link:
            eta = np.atleast_1d(self.weights @ eta)

        mean, slope = record.setup.response_scale.mean_and_slope(eta)
        if self.logarithmic:
            if mean.min() <= 0:
                raise ValueError(
                    "An elasticity needs fitted means that are all positive."
                )
            slope = slope / mean
            mean = np.log(mean)

        average = float(np.sum(self.weights * factor * mean))
        local_gradient = rows.totals(self.weights * factor * slope)
        return np.append(average, local_gradient @ record.coordinates.to_local)

    def effect_of(self, change: Change, per_log_unit: bool) -> Array:
        """Return the difference quotient of a change, and then its gradient."""
        size = change.at if per_log_unit and change.at is not None else 1.0
        factor = size / change.width
        return self.at(change.after, factor) - self.at(change.before, factor)


def _weighted_median(weights: Array, x: Array) -> float:
    """Return the median of ``x`` under weights that sum to 1; at a tie, the middle."""
    order = np.argsort(x)
    cumulative = np.cumsum(weights[order])
    middle = np.searchsorted(cumulative, [0.5 - 1e-12, 0.5 + 1e-12])
    return x[order[middle]].mean()


def marginal_effects(record: FitRecord, at: str, method: str) -> Margins:
    """Estimate each variable's effect, with the options of ``get_margeff``."""
    weights = record.averaging_weights()
    centres: dict[str, Callable[[Array], float] | None] = {
        "overall": None,
        "mean": weights.dot,
        "median": partial(_weighted_median, weights),
    }
    average = _AverageResponse(
        record=record,
        weights=weights,
        held_fixed=record.eta() - record.fixed_part(),
        before_link=at != "overall",
        logarithmic=method.startswith("ey"),
    )

    effects = {}
    absorbed = []
    for change in Covariates(record.setup.sample, centres[at]).changes():
        effects[change.name] = average.effect_of(change, method.endswith("ex"))
        if record.row_effects.span(change.observed):
            effects[change.name] *= np.nan
            absorbed.append(change.name)
    if absorbed:
        warn(
            f"The absorbed factors span {listing(absorbed)}, so the data give no "
            "marginal effect of it. Its interactions are in params.",
            FormulaWarning,
        )
    if not effects:
        raise ValueError("The model has no covariate, and so no marginal effect.")

    table = np.array(list(effects.values()))
    return Margins(
        names=list(effects),
        effects=table[:, 0],
        covariance_root=table[:, 1:] @ record.covariance_root,
    )
