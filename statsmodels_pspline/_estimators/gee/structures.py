"""statsmodels' covariance structures, to the GEE solver's correlations and back."""

import copy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs

from ..._checks import listing
from ..._engine.errors.panel import Panel
from ..._engine.errors.whitening import correlation
from ..._engine.errors.whitening import serial_correlation as serial
from ..._engine.errors.whitening.correlation import Correlation
from ..._typing import Array
from .custom import CustomCorrelation, SubjectRows

TIMED = (structs.Autoregressive, structs.Stationary, structs.Unstructured)
MOST_TIMES = 100  # of an unstructured correlation
MOST_ROWS = 5000  # of a subject whose correlation is held as a matrix
# What a structure's initialize() derives from the rows.
_OF_ROWS = ("designx", "designx_u", "ilabels", "id_matrix", "pairs", "labels", "time")


def _check_size(structure: Any, panel: Panel, subjects: SubjectRows) -> None:
    if panel.sizes.max() > MOST_ROWS:
        raise ValueError(
            f"Subject {listing(subjects.labels[[panel.sizes.argmax()]])} of groups has "
            f"{panel.sizes.max():,} rows, and {type(structure).__name__} allows "
            f"{MOST_ROWS:,}. Independence, Exchangeable and Autoregressive have no "
            "limit."
        )


def correlation_of(structure: Any, panel: Panel, subjects: SubjectRows) -> Correlation:
    """Return the batched version of a structure, or else wrap its own methods."""
    kind = type(structure)
    if kind is structs.Independence:
        return correlation.Independence(panel)
    if kind is structs.Exchangeable:
        return correlation.Exchangeable(panel)
    if kind is structs.Autoregressive:
        name = getattr(structure.dist_func, "__qualname__", "")
        if not name.startswith("Autoregressive."):
            raise ValueError(
                "Autoregressive(dist_func=...) is not supported. Pass a time whose "
                "differences are the distances that you want."
            )
        return serial.Autoregressive(panel, structure.grid)
    _check_size(structure, panel, subjects)
    if kind is structs.Stationary:
        return serial.Stationary(panel, structure.max_lag, structure.grid)
    if kind is structs.Unstructured:
        count = len(np.unique(panel.time))
        if count > MOST_TIMES:
            raise ValueError(
                f"time has {count} distinct values, and Unstructured allows "
                f"{MOST_TIMES}. Give the visit's number as time, or use Autoregressive."
            )
        return serial.Unstructured(panel)
    return CustomCorrelation(panel, subjects.bind(structure))


def fitted_structure(structure: Any, solver: Correlation, params: Any) -> Any:
    """Return a copy of the user's structure that holds the estimate."""
    if isinstance(solver, CustomCorrelation):
        found = copy.copy(params[0] if params else structure)
        found.model, found.cov_adjust = None, []
        of_rows = isinstance(found, structs.Nested | structs.Equivalence)
        for name in _OF_ROWS if of_rows else ():
            vars(found).pop(name, None)
        return found
    found = copy.deepcopy(structure)
    if isinstance(solver, serial.Autoregressive):  # per unit of time, not per step
        params = float(np.sign(params) * abs(params) ** (1 / solver.panel.step))
    if type(solver) is not correlation.Independence:
        found.dep_params = params
    return found


def with_rows(
    fitted: Any, template: Any, subjects: SubjectRows | None, step: float
) -> Any:
    """Return a copy of a fitted structure whose own methods work, as after smf.gee.

    Without a ``subjects``, those that need a subject's rows do not.
    """
    found, kind = copy.copy(fitted), type(fitted)
    found.model = None
    if subjects is None or kind in (structs.Independence, structs.Exchangeable):
        return found
    if kind not in TIMED:
        bound = subjects.bind(template)
        own = {name: v for name, v in vars(bound).items() if name in _OF_ROWS}
        vars(found).update(own, model=bound.model)
        return found
    panel = subjects.panel
    if kind is structs.Unstructured:
        visit = np.unique(panel.time, return_inverse=True)[1][:, None]
        visits = np.split(visit, panel.starts[1:])
        found.model = SimpleNamespace(time=visit, time_li=visits)
    elif kind is structs.Stationary:
        lags = np.round((panel.time - panel.time[panel.starts][panel.subject]) / step)
        found.time = np.split(lags.astype(np.intp), panel.starts[1:])
    return found


def describe(
    solver: Correlation, params: Any, names: Callable[[Array], Any]
) -> pd.Series:
    """Name each estimated correlation; ``names`` shows times as the user gave them."""
    if isinstance(solver, serial.Unstructured):
        times = names(solver.times)
        shown = [f"{t:g}" if isinstance(t, float) else str(t) for t in times]
        pairs = zip(*np.triu_indices(len(shown), 1), strict=True)
        found = {f"times {shown[a]} and {shown[b]}": params[a, b] for a, b in pairs}
    elif isinstance(solver, serial.Stationary):
        lags = range(1, len(params))
        found = {f"lag {k * solver.panel.step:g}": params[k] for k in lags}
    elif isinstance(solver, serial.Autoregressive):
        found = {f"lag {solver.panel.step:g}": params}
    elif isinstance(solver, correlation.Exchangeable):
        found = {"any two rows of a subject": params}
    else:
        estimates = params[0].dep_params if isinstance(params, tuple) else []
        if isinstance(estimates, dict):  # by class, for Equivalence
            return pd.Series(dict(estimates), dtype=float).rename(str)
        values = np.ravel(estimates)
        numbers = values if values.dtype.kind in "if" else values[:0]
        found = {f"dep_params[{k}]": value for k, value in enumerate(numbers)}
    return pd.Series(found, dtype=float)
