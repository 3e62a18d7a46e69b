"""statsmodels' covariance structures and families, as the GEE solver needs them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs
from statsmodels.genmod import families

from .._checks import listing
from .._solvers.gee import correlation, serial
from .._solvers.gee.correlation import Correlation, Working
from .._solvers.gee.panel import Batch, Panel
from .._solvers.gee.scoring import mean_range
from .._typing import Array

TIMED = (structs.Autoregressive, structs.Stationary, structs.Unstructured)
MOST_TIMES = 100  # of an unstructured correlation
_DISCRETE = (families.Binomial, families.Poisson, families.NegativeBinomial)


def own_copy(given: Any, kind: type, default: type, name: str) -> Any:
    """Return a private copy of a family or a structure, tied to no other model."""
    if given is None:
        return default()
    if not isinstance(given, kind):
        raise TypeError(
            f"{name} must be an instance of a statsmodels {kind.__name__}, such as "
            f"{default.__name__}(); got {given!r}."
        )
    twin = copy.copy(given)
    vars(twin).pop("model", None)
    return copy.deepcopy(twin)


def known_scale(family: Any) -> float | None:
    """Return 1 for the families whose dispersion statsmodels does not estimate."""
    return 1.0 if isinstance(family, _DISCRETE) else None


def is_canonical(family: Any, mu: Array) -> bool:
    """Tell whether the link's derivative is one over the variance function."""
    mu = np.quantile(mu, [0.25, 0.5, 0.75])
    return np.allclose(family.link.deriv(mu) * family.variance(mu), 1)


def check_response(family: Any, y: Array, index: pd.Index, name: str) -> None:
    """Refuse a response that the family cannot give."""
    low, high = mean_range(family)
    strict = isinstance(family, families.Gamma | families.InverseGaussian)
    bad = (y <= low if strict else y < low) | (y > high)
    if bad.any():
        rule = (
            "between 0 and 1" if high == 1 else "positive" if strict else "zero or more"
        )
        raise ValueError(
            f"{name} must be {rule} in the {type(family).__name__} family, but rows "
            f"{listing(index[bad], 5)} have {listing(y[bad], 5)}."
        )


class Foreign(Correlation):
    """Any other structure, called a subject at a time through its own methods.

    Its parameters are the structure itself, beside the means that it last saw.
    """

    def __init__(self, panel: Panel, structure: Any, host: SimpleNamespace) -> None:
        super().__init__(panel)
        self.start, self._host = None, host
        self._template = copy.deepcopy(structure)
        self._template.initialize(host)

    def estimate(self, working: Working, edf: float, previous: Any) -> Any:
        if self.panel.sizes.max() == 1:
            return None
        host = self._host
        structure = copy.copy(previous[0] if previous else self._template)
        structure.dep_params = copy.deepcopy(structure.dep_params)
        structure.cov_adjust = []
        means = host.cluster_list(working.mu)
        host.cached_means = list(
            zip(means, host.cluster_list(working.eta), strict=True)
        )
        host.ddof_scale, host.df_resid = edf, host.nobs - edf
        scale = working.pearson @ working.pearson / host.df_resid
        host.estimate_scale = lambda: known_scale(host.family) or scale
        # statsmodels' structures use only the length of this, as the model's df.
        structure.update(np.zeros(round(edf)))
        if type(structure) is structs.Nested:  # its scale should use the exact edf
            structure.scale *= (host.nobs - round(edf)) / host.df_resid
        return structure, means

    def solve(self, params: Any, batch: Batch, x: Array) -> Array:
        if params is None:
            return x
        (structure, means), out = params, np.empty(x.shape)
        for k, subject in enumerate(range(batch.subjects.start, batch.subjects.stop)):
            spread = np.sqrt(self._host.family.variance(means[subject]))
            found = structure.covariance_matrix_solve(
                means[subject], subject, spread, (x[k] * spread[:, None],)
            )
            if found is None:
                raise np.linalg.LinAlgError("the working covariance is singular")
            out[k] = found[0] * spread[:, None]
        return out


def host_model(
    panel: Panel,
    y: Array,
    exog: Array,
    family: Any,
    labels: pd.Index,
    dep_data: Array | None,
    timed: bool,
) -> SimpleNamespace:
    """Return the attributes of statsmodels' GEE that structures look for."""

    def cluster_list(values: Array) -> list[Array]:
        return np.split(values, panel.starts[1:])

    whole = timed and (panel.time == np.round(panel.time)).all()
    time = (panel.time.astype(np.int64) if whole else panel.time)[:, None]
    return SimpleNamespace(
        endog=y,
        endog_li=cluster_list(y),
        exog=exog,
        exog_li=cluster_list(exog),
        time=time,
        time_li=cluster_list(time),
        dep_data=dep_data,
        family=family,
        groups=labels.to_numpy()[panel.subject],
        group_labels=list(labels),
        group_indices=dict(zip(labels, cluster_list(np.arange(len(y))), strict=True)),
        num_group=len(labels),
        nobs=len(y),
        weights=None,
        cluster_list=cluster_list,
    )


def correlation_of(
    structure: Any, panel: Panel, host: Callable[[], SimpleNamespace]
) -> Correlation:
    """Return the batched version of a structure, or else wrap its own methods."""
    kind = type(structure)
    if kind is structs.Independence:
        return correlation.Independence(panel)
    if kind is structs.Exchangeable:
        return correlation.Exchangeable(panel)
    if kind is structs.Autoregressive:
        if not getattr(structure.dist_func, "__qualname__", "").startswith(
            "Autoregressive."
        ):
            raise ValueError(
                "Autoregressive(dist_func=...) is not supported. Pass a time whose "
                "differences are the distances that you want."
            )
        return serial.Autoregressive(panel, structure.grid)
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
    return Foreign(panel, structure, host())


def fitted_structure(structure: Any, solver: Correlation, params: Any) -> Any:
    """Return a copy of the user's structure that holds the estimate."""
    if isinstance(solver, Foreign):
        found = copy.copy(params[0] if params else structure)
        # Nested's summary asks its model for names only.
        found.model, found.cov_adjust = None, []
        for name in ("designx", "designx_u", "ilabels", "id_matrix"):
            vars(found).pop(name, None)
        return found
    found = copy.deepcopy(structure)
    if isinstance(solver, serial.Autoregressive):  # per unit of time, not per step
        params = float(np.sign(params) * abs(params) ** (1 / solver.panel.step))
    if type(solver) is not correlation.Independence:
        found.dep_params = params
    return found


def describe(
    solver: Correlation, params: Any, names: Callable[[Array], Any]
) -> pd.Series:
    """Name each estimated correlation; ``names`` shows times as the user gave them."""
    if isinstance(solver, serial.Unstructured):
        shown = [
            f"{t:g}" if isinstance(t, float) else str(t) for t in names(solver.times)
        ]
        pairs = zip(*np.triu_indices(len(shown), 1), strict=True)
        found = {f"times {shown[a]} and {shown[b]}": params[a, b] for a, b in pairs}
    elif isinstance(solver, serial.Stationary):
        found = {
            f"lag {k * solver.panel.step:g}": params[k] for k in range(1, len(params))
        }
    elif isinstance(solver, serial.Autoregressive):
        found = {f"lag {solver.panel.step:g}": params}
    elif isinstance(solver, correlation.Exchangeable):
        found = {"any two rows of a subject": params}
    else:
        values = np.ravel(params[0].dep_params if isinstance(params, tuple) else [])
        numbers = values if values.dtype.kind in "if" else values[:0]
        found = {f"dep_params[{k}]": value for k, value in enumerate(numbers)}
    return pd.Series(found, dtype=float)
