"""Marginal effects by original variable, with their gradients in the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import listing, warn
from .._design.matrix.covariate_changes import Change, Covariates
from .._typing import Array
from ..exceptions import FormulaWarning
from .record import FitRecord


def averaging_weights(record: FitRecord) -> Array:
    """Return what each row stands for."""
    sample, pi = record.setup.kept, record.design.pi
    found = sample.side("freq_weights", 1.0) * sample.side("trials", 1.0)
    if sample.sampling is not None:
        found = found * sample.sampling.weights
    elif pi is not None:
        found = found / sample.values[pi]
    found = found * (sample.side("weights", 1.0) > 0)
    return found / found.sum()


@dataclass(frozen=True)
class _Averager:
    """Averages over the rows; with ``pooled``, before the link and not after it."""

    record: FitRecord
    weights: Array
    rest: Array  # of the linear predictor: offsets, and random or fixed effects
    pooled: bool
    logarithm: bool

    def __call__(
        self, values: list[Array], factor: Array | float
    ) -> tuple[float, Array]:
        """Return the mean of the response times ``factor``, and its gradient."""
        record, weights = self.record, self.weights
        rows = record.design.rows(values, len(weights), keep=True)
        eta = record.linear(rows) + self.rest
        mean, slope = record.response(
            np.atleast_1d(weights @ eta) if self.pooled else eta
        )
        if self.logarithm:
            if mean.min() <= 0:
                raise ValueError(
                    "An elasticity needs fitted means that are all positive."
                )
            mean, slope = np.log(mean), slope / mean
        gradient = rows.totals(weights * factor * slope) @ record.coordinates.to_local
        return float(np.sum(weights * factor * mean)), gradient

    def of(self, change: Change, relative: bool) -> Array:
        factor = (
            change.at if relative and change.at is not None else 1.0
        ) / change.width
        after, before = (
            np.hstack(self(v, factor)) for v in (change.after, change.before)
        )
        return after - before


def marginal_effects(
    record: FitRecord, at: str, method: str
) -> tuple[list[str], Array, Array]:
    """Return their names, their values and a root of their covariance."""
    sample, weights = record.setup.kept, averaging_weights(record)

    def median(x: Array) -> float:
        order = np.argsort(x)
        shares = np.cumsum(weights[order])
        return x[order[np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])]].mean()

    centre = {"overall": None, "mean": weights.dot, "median": median}[at]
    rest = record.eta() - record.linear(sample.rows)
    average = _Averager(
        record, weights, rest, centre is not None, method.startswith("ey")
    )
    changes = Covariates(sample, centre).changes()
    found, spanned = {}, []
    for change in changes:
        found[change.name] = average.of(change, method.endswith("ex"))
        if record.absorbs(change.observed):
            found[change.name] *= np.nan
            spanned.append(change.name)
    if spanned:
        warn(
            f"The absorbed factors span {listing(spanned)}, so the data give no "
            "marginal effect of it. Its interactions are in params.",
            FormulaWarning,
        )
    if not found:
        raise ValueError("The model has no covariate, and so no marginal effect.")
    table = np.array(list(found.values()))
    return list(found), table[:, 0], table[:, 1:] @ record.root
