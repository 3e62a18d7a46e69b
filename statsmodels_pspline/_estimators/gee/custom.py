"""Covariance structures that are called through their own methods."""

import copy
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs

from ..._checks import listing
from ..._design.data.sample import Sample
from ..._engine.errors.panel import Panel, SubjectBatch
from ..._engine.errors.whitening.correlation import Correlation
from ..._engine.irls.reweighting import Linearized
from ..._typing import Array
from ..families import known_scale


@dataclass(frozen=True)
class SubjectRows:
    """Some of a sample's rows, in an ``order`` that keeps each subject's together."""

    sample: Sample
    order: Array
    family: Any
    to_reported: Array  # from local columns

    @property
    def panel(self) -> Panel:
        sides, order = self.sample.sides, self.order
        time = sides["time"].values[order] if "time" in sides else None
        return Panel(sides["groups"].values[order], time)

    @property
    def labels(self) -> pd.Index:
        groups = self.sample.sides["groups"]
        return groups.ids[groups.values[self.order][self.panel.starts]]

    def model(self) -> SimpleNamespace:
        """Return the attributes of statsmodels' GEE that structures look for."""
        sample, order, panel, labels = self.sample, self.order, self.panel, self.labels

        def cluster_list(values: Array) -> list[Array]:
            return np.split(values, panel.starts[1:])

        nested = [
            side.levels.to_numpy()[side.values[order]]
            for name, side in sample.sides.items()
            if name.startswith("dep_data") and side.levels is not None
        ]
        whole = "time" in sample.sides and (panel.time == np.round(panel.time)).all()
        time = (panel.time.astype(np.int64) if whole else panel.time)[:, None]
        y, exog = sample.y[order], sample.rows.dense(self.to_reported)[order]
        rows = cluster_list(np.arange(len(y)))
        return SimpleNamespace(
            endog=y,
            endog_li=cluster_list(y),
            exog=exog,
            exog_li=cluster_list(exog),
            time=time,
            time_li=cluster_list(time),
            dep_data=np.column_stack(nested) if nested else None,
            family=self.family,
            groups=labels.to_numpy()[panel.subject],
            group_labels=list(labels),
            group_indices=dict(zip(labels, rows, strict=True)),
            num_group=len(labels),
            nobs=len(y),
            weights=None,
            cluster_list=cluster_list,
        )

    def bind(self, structure: Any) -> Any:
        """Return a copy of a structure that is initialized for these rows."""
        bound = copy.deepcopy(structure)
        if isinstance(bound, structs.Equivalence) and hasattr(bound, "labels"):
            vars(bound).pop("pairs", None)  # left by an earlier model
            bound.labels = self._per_row(bound.labels)
        elif isinstance(bound, structs.Equivalence):
            bound.pairs = self._pairs(bound.pairs)
        bound.initialize(self.model())
        return bound

    @property
    def _positions(self) -> Array:
        """Where the rows stand in the user's data."""
        positions = self.sample.positions
        return self.order if positions is None else positions[self.order]

    def _per_row(self, labels: Array) -> Array:
        if len(labels) == len(self.sample.y):
            return labels[self.order]
        if self.sample.positions is None or len(labels) <= self._positions.max():
            raise ValueError(
                f"Equivalence has {len(labels)} labels, and needs one for each row."
            )
        return labels[self._positions]

    def _pairs(self, given: Any) -> dict[Any, dict[Any, tuple[Array, Array]]]:
        """Renumber pairs of the user's rows, without those that have lost a row."""
        absent = [label for label in self.labels if label not in given]
        if absent:
            raise ValueError(
                f"Equivalence has no pairs for subjects {listing(absent)}."
            )
        places, subject = pd.Index(self._positions), self.panel.subject
        count = len(self.sample.y)
        found: dict[Any, dict[Any, tuple[Array, Array]]] = {}
        for k, label in enumerate(self.labels):
            found[label] = {}
            for name, pair in given[label].items():
                rows = np.array([places.get_indexer(np.ravel(j)) for j in pair])
                lost = (rows < 0).any(axis=0)
                whole = self.sample.positions is None and len(places) == count
                if (subject[rows[:, ~lost]] != k).any() or (whole and lost.any()):
                    raise ValueError(
                        f"Equivalence pairs rows that subject {label!r} does not have. "
                        "Number them by their positions in the data, and make a new "
                        "structure if smf.gee has used this one."
                    )
                if not lost.all():
                    found[label][name] = (rows[0, ~lost], rows[1, ~lost])
        return found


class CustomCorrelation(Correlation):
    """Any other structure, called a subject at a time through its own methods.

    Its parameters are the structure itself, the means that it last saw, and its scale.
    """

    def __init__(self, panel: Panel, bound: Any) -> None:
        super().__init__(panel)
        self.start, self._template, self._host = None, bound, bound.model

    def estimate(self, working: Linearized, edf: float, previous: Any) -> Any:
        if self.panel.sizes.max() == 1:
            return None
        host = self._host
        structure = copy.copy(previous[0] if previous else self._template)
        structure.dep_params = copy.deepcopy(structure.dep_params)
        structure.cov_adjust = []
        means = host.cluster_list(working.mu)
        etas = host.cluster_list(working.eta)
        host.cached_means = list(zip(means, etas, strict=True))
        host.ddof_scale, host.df_resid = edf, host.nobs - edf
        scale = working.pearson @ working.pearson / host.df_resid
        host.estimate_scale = lambda: known_scale(host.family) or scale
        # statsmodels' structures use only the length of this, as the model's df.
        structure.update(np.zeros(round(edf)))
        if type(structure) is structs.Nested:  # its scale should use the exact edf
            structure.scale *= (host.nobs - round(edf)) / host.df_resid
        return structure, means, self._unit(structure, means)

    def _unit(self, structure: Any, means: list[Array]) -> float:
        """Return the mean variance of a structure that holds the scale itself."""
        if not getattr(structure, "return_cov", False):
            return 1.0
        variances = [
            structure.covariance_matrix(mu, k)[0].diagonal()
            / self._host.family.variance(mu)
            for k, mu in enumerate(means)
        ]
        return float(np.concatenate(variances).mean())

    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        if params is None:
            return x
        (structure, means, unit), out = params, np.empty(x.shape)
        for k, subject in enumerate(range(batch.subjects.start, batch.subjects.stop)):
            spread = np.sqrt(self._host.family.variance(means[subject]))
            found = structure.covariance_matrix_solve(
                means[subject], subject, spread, (x[k] * spread[:, None],)
            )
            if found is None:
                raise np.linalg.LinAlgError("the working covariance is singular")
            out[k] = found[0] * spread[:, None]
        return out * unit
