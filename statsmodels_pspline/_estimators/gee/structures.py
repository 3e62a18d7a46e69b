"""statsmodels' covariance structures, to the GEE solver's correlations and back."""

import copy
from collections.abc import Callable, Iterable
from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct

from ..._checks import listing
from ..._engine.errors.panel import Panel
from ..._engine.errors.whitening.correlation import (
    Correlation,
    CorrelationParams,
    Exchangeable,
    Independence,
)
from ..._engine.errors.whitening.serial_correlation import (
    Autoregressive,
    Stationary,
    Unstructured,
)
from ..._typing import Array, CovStruct
from .custom_correlation import CustomCorrelation, CustomEstimate
from .subject_rows import SubjectRows

# The structures whose correlations depend on the rows' times.
TIMED = (cov_struct.Autoregressive, cov_struct.Stationary, cov_struct.Unstructured)
MOST_TIMES = 100  # of an unstructured correlation
MOST_ROWS = 5000  # of a subject whose correlation is held as a matrix
# The attributes that a structure's initialize() derives from the rows.
_ROW_ATTRIBUTES = (
    "designx",
    "designx_u",
    "ilabels",
    "id_matrix",
    "pairs",
    "labels",
    "time",
)


def _check_size(structure: CovStruct, panel: Panel, subjects: SubjectRows) -> None:
    """Refuse a subject with too many rows for a correlation matrix to be held."""
    if panel.sizes.max() > MOST_ROWS:
        raise ValueError(
            f"Subject {listing(subjects.ids[[panel.sizes.argmax()]])} of groups has "
            f"{panel.sizes.max():,} rows, and {type(structure).__name__} allows "
            f"{MOST_ROWS:,}. Independence, Exchangeable and Autoregressive have no "
            "limit."
        )


def correlation_of(
    structure: CovStruct,
    panel: Panel,
    subjects: SubjectRows,
) -> Correlation:
    """Return the batched version of a structure, or else wrap its own methods."""
    kind = type(structure)
    if kind is cov_struct.Independence:
        return Independence(panel)
    if kind is cov_struct.Exchangeable:
        return Exchangeable(panel)
    if kind is cov_struct.Autoregressive:
        distance = getattr(structure.dist_func, "__qualname__", "")
        if not distance.startswith("Autoregressive."):
            raise ValueError(
                "Autoregressive(dist_func=...) is not supported. Pass a time whose "
                "differences are the distances that you want."
            )
        return Autoregressive(panel, structure.grid)

    _check_size(structure, panel, subjects)
    if kind is cov_struct.Stationary:
        return Stationary(panel, structure.max_lag, structure.grid)
    if kind is cov_struct.Unstructured:
        time_count = len(np.unique(panel.time))
        if time_count > MOST_TIMES:
            raise ValueError(
                f"time has {time_count} distinct values, and Unstructured allows "
                f"{MOST_TIMES}. Give the visit's number as time, or use Autoregressive."
            )
        return Unstructured(panel)
    return CustomCorrelation(panel, subjects.initialized(structure))


def fitted_structure(
    structure: CovStruct,
    correlation: Correlation,
    params: CorrelationParams,
) -> CovStruct:
    """Return a copy of the user's structure that holds the estimates ``params``."""
    if isinstance(correlation, CustomCorrelation):
        fitted = copy.copy(params.structure if params else structure)
        fitted.model = None
        fitted.cov_adjust = []
        if isinstance(fitted, cov_struct.Nested | cov_struct.Equivalence):
            for name in _ROW_ATTRIBUTES:
                vars(fitted).pop(name, None)
        return fitted

    fitted = copy.deepcopy(structure)
    if isinstance(correlation, Autoregressive):  # per unit of time, not per step
        params = float(np.sign(params) * abs(params) ** (1 / correlation.panel.step))
    if type(correlation) is not Independence:
        fitted.dep_params = params
    return fitted


def with_rows(
    fitted: CovStruct,
    template: CovStruct,
    subjects: SubjectRows | None,
    step: float,
) -> CovStruct:
    """Return a copy of a fitted structure whose own methods work, as after smf.gee.

    Without ``subjects``, the methods that need a subject's rows do not.
    """
    structure = copy.copy(fitted)
    structure.model = None
    kind = type(fitted)
    if subjects is None or kind in (cov_struct.Independence, cov_struct.Exchangeable):
        return structure

    if kind not in TIMED:
        initialized = subjects.initialized(template)
        for name, value in vars(initialized).items():
            if name in _ROW_ATTRIBUTES:
                vars(structure)[name] = value
        structure.model = initialized.model
        return structure

    panel = subjects.panel
    if kind is cov_struct.Unstructured:
        visit = np.unique(panel.time, return_inverse=True)[1][:, None]
        by_subject = np.split(visit, panel.starts[1:])
        structure.model = SimpleNamespace(time=visit, time_li=by_subject)
    elif kind is cov_struct.Stationary:
        first_time = panel.time[panel.starts][panel.subject]
        lags = np.round((panel.time - first_time) / step).astype(np.intp)
        structure.time = np.split(lags, panel.starts[1:])
    return structure


def _custom_estimates(estimate: CustomEstimate | None) -> pd.Series:
    """Return the numeric ``dep_params`` of a custom covariance structure, by name."""
    dep_params = [] if estimate is None else estimate.structure.dep_params
    if isinstance(dep_params, dict):  # by class, for Equivalence
        return pd.Series(dict(dep_params), dtype=float).rename(str)
    values = np.ravel(dep_params)
    if values.dtype.kind not in "if":
        values = values[:0]
    named = {f"dep_params[{k}]": value for k, value in enumerate(values)}
    return pd.Series(named, dtype=float)


def describe(
    correlation: Correlation,
    params: CorrelationParams,
    as_given: Callable[[Array], Iterable[object]],
) -> pd.Series:
    """Name each estimated correlation; ``as_given`` restores the user's times."""
    if isinstance(correlation, Unstructured):
        times = [
            f"{time:g}" if isinstance(time, float) else str(time)
            for time in as_given(correlation.times)
        ]
        pairs = zip(*np.triu_indices(len(times), 1), strict=True)
        named = {f"times {times[a]} and {times[b]}": params[a, b] for a, b in pairs}
    elif isinstance(correlation, Stationary):
        step = correlation.panel.step
        named = {f"lag {k * step:g}": params[k] for k in range(1, len(params))}
    elif isinstance(correlation, Autoregressive):
        named = {f"lag {correlation.panel.step:g}": params}
    elif isinstance(correlation, Exchangeable):
        named = {"any two rows of a subject": params}
    else:
        return _custom_estimates(params if isinstance(params, CustomEstimate) else None)
    return pd.Series(named, dtype=float)
