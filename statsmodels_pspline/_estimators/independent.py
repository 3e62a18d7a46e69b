"""What the models without random effects share: weighted rows, clusters and designs."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import known_keywords, listing, option
from .._design import columns, ids
from .._design.frames import side
from .._engine.criteria import prediction_criterion
from .._engine.fit import Fit
from .._engine.likelihood import likelihood_of
from .._engine.problem import Problem, fixed_count
from .._engine.rows import Rows
from .._engine.shared_errors import fit_smoothed, shared_errors
from .._engine.units import independent_units
from .._engine.whitening.base import Whitening
from .._inference.covariance.base import COVARIANCES, Covariance, covariance_of
from .._inference.efficiency import unpenalized_root
from .._inference.hypothesis import Hypothesis
from .._inference.rows import WeightedRows, whitened
from .._typing import Array
from .record import FitRecord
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
    return kind


def cluster_codes(setup: Setup, cov_kwds: Mapping[str, Any]) -> Array:
    """Return each row's cluster."""
    if "groups" not in cov_kwds:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
    sample, groups = setup.kept, cov_kwds["groups"]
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


def _select(setup: Setup, problem: Problem, method: str, given: Array) -> Fit:
    if method in ("reml", "ml") or not np.isnan(given).any():
        return setup.solve(problem, given, likelihood_of(problem.coordinates, method))
    sizes = problem.data.nobs, len(problem.shift), fixed_count(problem, given)
    return setup.solve(problem, given, prediction_criterion(method, *sizes))


def smooth_rows(
    setup: Setup,
    problem: Problem,
    own: tuple[Rows, Array, Whitening],
    method: str,
    given: Array,
    clusters: Array | None,
) -> WeightedRows:
    """Fit a linear model; with clusters, allow for the error that their rows share."""
    errors = None
    if setup.kept.sampling is not None:
        setup.check_determined(problem, given)
        return smoothed(problem, own, setup.kept.sampling, method, given)
    if clusters is None:
        fit = _select(setup, problem, method, given)
    else:
        setup.check_determined(problem, given)
        rows, y, weights = whitened(*own, problem)
        to_local, zero = problem.coordinates.to_local, 0 * problem.shift
        units = independent_units(rows, to_local, weights, zero, y, clusters)
        errors = shared_errors(units.with_intercepts(problem), given)
        chosen = _select(setup, replace(problem, data=errors.whitened()), method, given)
        fit = fit_smoothed(errors, given, chosen)
    scale = residual_scale(problem, fit)
    return WeightedRows(problem, fit, scale, own, clusters, None, errors)


@dataclass(frozen=True, kw_only=True)
class RowsRecord(FitRecord):
    """``filling`` is that of the covariance's sandwich."""

    clusters: Array | None
    filling: Array

    @property
    @abstractmethod
    def rows(self) -> WeightedRows: ...

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        covariance = COVARIANCES[self.cov_type]
        return covariance.test(self.rows, gram, hypothesis, self.dependence)

    def over_unpenalized(self) -> pd.Series:
        """Return each term's efficiency over the unpenalized spline."""
        gram = self.problem.data.within[:-1, :-1]
        root, unique = unpenalized_root(gram, self.filling)
        found = self.over(self.term_variances(root), self.root)
        return found.where(unique | found.index.isin(self.design.curve_names))
