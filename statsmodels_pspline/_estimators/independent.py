"""What the models without random effects share: weighted rows, clusters and designs."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import flag, integer, known_keywords, listing, option, warn
from .._design.data import columns, ids
from .._design.data.frames import side
from .._design.data.times import timeline_of
from .._engine.core import fit as fitting
from .._engine.core.fit import Fit
from .._engine.core.likelihood import likelihood_of
from .._engine.core.prediction_criteria import prediction_criterion
from .._engine.core.problem import Problem, fixed_count
from .._engine.core.rows import Rows
from .._engine.errors.shared_errors import curve_noise, fit_smoothed, shared_errors
from .._engine.errors.whitening.base import IDENTITY, Whitening
from .._inference.covariance.base import COVARIANCES, Covariance, covariance_of
from .._inference.dependence.rows import Pairs, WeightedRows
from .._inference.efficiency import unpenalized_root
from .._inference.hypotheses.hypothesis import Hypothesis
from .._inference.hypotheses.score_test import score_test
from .._typing import Array
from ..exceptions import DataWarning
from .record import FitRecord, finding
from .serial import SerialModel
from .setup import Setup
from .surveyed import residual_scale, smoothed


def chosen_covariance(
    setup: Setup, name: Any, cov_kwds: Mapping[str, Any] | None, default: str
) -> Covariance[Any]:
    """Read the arguments ``cov_type`` and ``cov_kwds``."""
    if setup.survey is None:
        kind = covariance_of("gls", default if name is None else name)
    else:
        kind = COVARIANCES[
            option("With design=, cov_type", name, (None, "survey")) or "survey"
        ]
    known_keywords(f"cov_kwds of {kind.name}", cov_kwds or {}, kind.keywords)
    two = len(_ways(setup, (cov_kwds or {}).get("groups"))) == 2
    return COVARIANCES["two-way"] if two else kind


def _ways(setup: Setup, groups: Any) -> list[Any]:
    """Split the clusters of ``cov_kwds`` into one for each way."""
    if isinstance(groups, list | tuple) and len(groups) <= 3 < setup.problem.data.nobs:
        parts = list(groups)
    elif isinstance(groups, pd.DataFrame):
        parts = [part for _, part in groups.items()]
    else:
        parts = list(np.transpose(groups)) if np.ndim(groups) == 2 else [groups]
    if len(parts) not in (1, 2):
        raise ValueError(f"groups must be one column or two; it has {len(parts)}.")
    return parts


def _cluster_codes(setup: Setup, groups: Any) -> Array:
    """Return each row's cluster."""
    sample = setup.kept
    of_sample = np.ndim(groups) and len(groups) == len(sample.y)
    if setup.frame is None or (of_sample and len(groups) != len(setup.frame)):
        given = side(pd.DataFrame(index=sample.index), groups, "groups")
    else:
        given = side(setup.frame, groups, "groups")
        given = given if sample.positions is None else given.iloc[sample.positions]
    codes, levels = ids.codes(given, "groups")
    if (codes < 0).any():
        raise ValueError(
            f"groups is missing in rows {listing(sample.index[codes < 0], 5)}. "
            "Leave them out of the model, with subset=."
        )
    codes, levels = columns.used(codes, levels)
    ids.warn_spellings(levels, "groups")
    if len(levels) < 2:
        raise ValueError("cov_type='cluster' needs at least two clusters in groups.")
    return codes


@dataclass(frozen=True)
class Links:
    """Which rows' errors a covariance takes to be correlated."""

    clusters: Array | None = None
    pairs: Pairs | None = None
    corrected: bool = True

    @property
    def any(self) -> bool:
        return self.clusters is not None or self.pairs is not None


def read_links(
    setup: Setup, covariance: Covariance[Any], cov_kwds: Mapping[str, Any] | None
) -> Links:
    """Read ``cov_kwds``."""
    given, serial = cov_kwds or {}, "maxlags" in covariance.keywords
    corrected = flag("use_correction", given.get("use_correction", not serial))
    if serial:
        if given.get("maxlags") is None:
            raise ValueError(
                "cov_type='HAC' needs cov_kwds={'maxlags': ...}, the number of steps "
                "in time over which errors may be correlated."
            )
        if not setup.kept.side("weights", 1.0).all():
            raise ValueError("cov_type='HAC' does not go with weights of zero.")
        lags = integer("maxlags", given["maxlags"], 0, len(setup.kept.y) - 1)
        timeline, step = timeline_of(setup.kept)
        if lags and (timeline.gaps < lags + 1).mean() < 0.05:
            warn(
                f"maxlags={lags} counts steps of {step}, and hardly any two rows of a "
                "series are that close. So the errors allow for no serial correlation.",
                DataWarning,
            )
        return Links(None, Pairs(timeline=timeline, lags=lags), corrected)
    if "groups" not in covariance.keywords:
        return Links()
    if "groups" not in given:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    ways = [_cluster_codes(setup, part) for part in _ways(setup, given["groups"])]
    if len(ways) == 1:
        return Links(ways[0], None, corrected)
    return Links(
        None, Pairs(np.array([*ways, columns.distinct_rows(ways)[1]])), corrected
    )


def _select(setup: Setup, problem: Problem, method: str, given: Array) -> Fit:
    if method in ("reml", "ml") or not np.isnan(given).any():
        return setup.solve(problem, given, likelihood_of(problem.coordinates, method))
    sizes = problem.data.nobs, len(problem.shift), fixed_count(problem, given)
    criterion = prediction_criterion(method, *sizes)
    return setup.solve(
        problem, given, replace(criterion, absorbed=setup.whitening.absorbed)
    )


def _by_cluster(
    setup: Setup, rows: WeightedRows, method: str, given: Array, clusters: Array
) -> WeightedRows:
    problem = rows.problem
    errors = shared_errors(rows.with_intercepts(clusters), given)
    chosen = _select(setup, replace(problem, data=errors.whitened()), method, given)
    fit = fit_smoothed(errors, given, chosen)
    return replace(rows, fit=fit, clusters=clusters, shared=errors)


def _in_two_ways(
    setup: Setup, rows: WeightedRows, method: str, given: Array
) -> WeightedRows:
    """Give each curve the smoothing of the way in which it is the noisier."""
    assert rows.pairs is not None
    both = [_by_cluster(setup, rows, method, given, way) for way in rows.pairs.ways[:2]]
    noise = np.array([one.errors.noise(one.fit.theta) for one in both])
    theta = np.choose(noise.argmax(axis=0), [one.fit.theta for one in both])
    fit = fitting.solved(
        rows.problem.data, rows.problem.blocks, theta, both[0].fit.estimated
    )
    fit = replace(fit, converged=all(one.fit.converged for one in both))
    shared = tuple(one.errors for one in both)
    return replace(rows, fit=fit, shared_ways=shared, smoothed=noise.max(axis=0))


def _in_time(rows: WeightedRows, method: str, given: Array) -> WeightedRows:
    """Take the curves' variances from a model of autoregressive errors."""
    problem, pairs, data = rows.problem, rows.pairs, rows.problem.data
    assert pairs is not None and pairs.timeline is not None
    option("With cov_type='HAC', method", method, ("reml", "ml"))
    own = rows.given
    if own[2].timeline is not None:  # the innovations are what may still be correlated
        own = rows.rows, rows.residuals(-problem.shift), IDENTITY
    free = np.where((given > 0) & (given < np.inf), np.nan, given)
    best = SerialModel(problem, *own, pairs.timeline, free, method).best(1e-4)
    rows = replace(rows, pairs=replace(pairs, rho=best.rho, variance=best.variance))
    meat, theta = (
        rows.autoregressive(best.rho),
        np.where(np.isnan(given), best.fit.theta, given),
    )
    for _ in range(5):  # the effects depend only a little on the ratios
        effects = curve_noise(data, problem.blocks, theta, meat).clip(1e-6)
        theta = np.where(np.isnan(given), best.fit.theta / effects, given)
    estimated = best.fit.estimated[np.isnan(given[best.fit.estimated])]
    fit = fitting.solved(data, problem.blocks, theta, estimated)
    fit = replace(fit, history=best.fit.history, converged=best.fit.converged)
    return replace(rows, fit=fit, smoothed=best.variance * effects)


def smooth_rows(
    setup: Setup,
    problem: Problem,
    own: tuple[Rows, Array, Whitening],
    method: str,
    given: Array,
    links: Links,
) -> WeightedRows:
    """Fit a linear model, and allow for the errors that its rows share."""
    setup.check_determined(problem, given)
    if setup.kept.sampling is not None:
        return smoothed(problem, own, setup.kept.sampling, method, given)
    if not links.any:
        fit = _select(setup, problem, method, given)
        return WeightedRows(problem, fit, residual_scale(problem, fit), own)
    none = np.nan_to_num(given, posinf=np.inf), np.empty(0, np.intp)
    fit = fitting.solved(problem.data, problem.blocks, *none)
    rows = WeightedRows(
        problem, fit, 1.0, own, pairs=links.pairs, corrected=links.corrected
    )
    if links.clusters is not None:
        rows = _by_cluster(setup, rows, method, given, links.clusters)
    elif links.pairs is not None and links.pairs.timeline is None:
        rows = _in_two_ways(setup, rows, method, given)
    elif len(given):
        rows = _in_time(rows, method, given)
    return replace(rows, scale=residual_scale(problem, rows.fit))


@dataclass(frozen=True, kw_only=True)
class RowsRecord(FitRecord):
    """``filling`` is that of the covariance's sandwich."""

    clusters: Array | None
    filling: Array
    pairs: Pairs | None = None

    @property
    @abstractmethod
    def rows(self) -> WeightedRows: ...

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        covariance, root = COVARIANCES[self.cov_type], self.filling
        if covariance.limiting and self.rows.diffuse:
            meat = root.T @ root
            return score_test(hypothesis, gram, lambda _, c: c.T @ meat @ c, self.df)
        return covariance.test(self.rows, gram, hypothesis, self.dependence)

    @finding
    def short_of_knots(self) -> list[str]:
        """Errors that are correlated in time would pass for a pattern."""
        timed = self.pairs is not None or getattr(self, "rho", None) is not None
        return [] if timed else super().short_of_knots

    def over_unpenalized(self) -> pd.Series:
        """Return each term's efficiency over the unpenalized spline."""
        gram = self.problem.data.within[:-1, :-1]
        root, unique = unpenalized_root(gram, self.filling)
        found = self.over(self.term_variances(root), self.root)
        return found.where(unique | found.index.isin(self.design.curve_names))
