"""Repeated measurements, arranged by subject."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial

from ..._checks import listing
from ..._design.data.sample import build
from ..._design.formula.specification import Specification
from ..._engine.errors.panel import Panel, panel_order
from ..._engine.errors.whitening.base import IDENTITY
from ..._engine.errors.whitening.weights import Weights
from ..._engine.irls.gee.equations import Equations
from ..._typing import Array
from ..families import known_scale
from ..linked import LinkedSetup, checked, offset_columns
from ..panels import visit_numbers
from ..setup import extended, set_up
from . import structures
from .custom import SubjectRows


def _nesting(frame: pd.DataFrame, dep_data: Any) -> dict[str, Any]:
    """Return each column of ``dep_data`` as a side argument."""
    if dep_data is None:
        return {}
    if isinstance(dep_data, str) and dep_data not in frame.columns:  # as "0 + a + b"
        dep_data = [name.strip() for name in dep_data.split("+") if name.strip() != "0"]
    if isinstance(dep_data, pd.DataFrame):
        parts = [part for _, part in dep_data.items()]
    elif np.ndim(dep_data) == 2:
        parts = list(np.asarray(dep_data).T)
    else:
        names = isinstance(dep_data, list | tuple) and len(dep_data) != len(frame)
        parts = list(dep_data) if names else [dep_data]
    return {f"dep_data[{k}]": (part, "labels") for k, part in enumerate(parts)}


@dataclass(frozen=True, kw_only=True)
class GEESetup(LinkedSetup):
    cov_struct: Any

    @cached_property
    def _order(self) -> Array:
        """The rows that count, in panel order."""
        sides, counted = self.kept.sides, np.flatnonzero(self.kept.side("weights", 1.0))
        time = sides["time"].values[counted] if "time" in sides else None
        return counted[panel_order(sides["groups"].values[counted], time)]

    def _subjects(self, order: Array) -> SubjectRows:
        coordinates = self.problem.coordinates
        reported = coordinates.to_local @ coordinates.from_params
        return SubjectRows(self.kept, order, self.family, reported)

    def bound(self, fitted: Any) -> Any:
        """Give a fitted structure the subjects in order, with their rows as given."""
        if self.sample is None:
            return structures.with_rows(fitted, self.cov_struct, None, 1.0)
        order, panel = np.sort(self._order), self.equations.correlation.panel
        codes = self.kept.sides["groups"].values[order]
        subjects = self._subjects(order[np.argsort(codes, kind="stable")])
        step = panel.step if type(fitted) in structures.TIMED else 1.0
        return structures.with_rows(fitted, self.cov_struct, subjects, step)

    def _check_panel(self, panel: Panel, labels: pd.Index) -> None:
        if len(labels) < 2:
            raise ValueError(
                f"groups has one subject only ({listing(labels)}); GEE needs more."
            )
        tied = np.flatnonzero(~panel.first)[panel.gaps == 0]
        if len(tied) and type(self.cov_struct) in structures.TIMED:
            time = self.kept.sides["time"].axis.restore(panel.time[tied[:1]])[0]
            raise ValueError(
                f"Subject {listing(labels[panel.subject[tied[:1]]])} has two rows at "
                f"time {time}, which {type(self.cov_struct).__name__} would make "
                "perfectly correlated. Merge them, or use Exchangeable."
            )

    @cached_property
    def equations(self) -> Equations:
        sample, order = self.kept, self._order
        subjects = self._subjects(order)
        panel, y = subjects.panel, sample.y[order]
        values = [v[order] for v in sample.values]
        weights = sample.side("weights", 1.0)[order]
        self._check_panel(panel, subjects.labels)
        # A response of 0 and 1 cannot be overdispersed; any other can.
        binary = isinstance(self.family, Binomial) and np.isin(y, (0, 1)).all()
        rows = sample.design.rows(values, len(y), keep=True)
        correlation = structures.correlation_of(self.cov_struct, panel, subjects)
        model = self.family, self.problem.coordinates, correlation
        scales = known_scale(self.family), float(weights.mean()) if binary else None
        return Equations(rows, y, self.offset[order], weights, *model, *scales)


def prepare(
    spec: Specification,
    missing: str,
    family: Any,
    cov_struct: Any,
    given: dict[str, Any],
) -> GEESetup:
    """Read the rows with the side arguments in ``given``."""
    groups, time = given["groups"], given["time"]
    if time is None and isinstance(cov_struct, structures.TIMED):
        time = visit_numbers(spec.frame, groups)
    sides = {"groups": (groups, "labels"), "time": (time, "axis")}
    sides |= {n: (given[n], "number") for n in ("offset", "exposure", "weights")}
    sample = build(spec, sides | _nesting(spec.frame, given["dep_data"]), missing)
    own = checked(sample, family, spec.response.label).sides
    whitening = Weights(own["weights"].values) if "weights" in own else IDENTITY
    offsets = offset_columns(sample)
    more = {"family": family, "cov_struct": cov_struct, "offset_columns": offsets}
    setup = extended(set_up(spec, sample, whitening), GEESetup, **more)
    _ = setup.equations  # refuses a bad panel now, and not in fit
    return setup
