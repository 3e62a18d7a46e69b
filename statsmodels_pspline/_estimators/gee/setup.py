"""Repeated measurements, arranged by subject."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial

from ..._checks import listing
from ..._design.data.sample_building import build_sample
from ..._design.formula.specification import Specification
from ..._engine.errors.panel import Panel, panel_order
from ..._engine.errors.whitening.base import IDENTITY
from ..._engine.errors.whitening.weights import Weights
from ..._engine.irls.gee.equations import Equations
from ..._typing import Array, CovStruct, Family, RowValues
from ..parts.family.links import known_scale
from ..parts.family.response import for_family
from ..parts.response_scale import Link, Offsets
from ..parts.setup import Setup, set_up
from ..parts.visits import visit_numbers
from . import structures
from .subject_rows import SubjectRows


@dataclass(frozen=True, kw_only=True)
class GEESetup(Setup):
    """``cov_struct`` is a private copy of the user's working correlation."""

    cov_struct: CovStruct

    @cached_property
    def _panel_order(self) -> Array:
        """The positions of the rows that have a weight, by subject and then by time."""
        sample = self.sample
        counted = np.flatnonzero(sample.weights)
        time = sample.arguments.time
        times = None if time is None else time.values[counted]
        return counted[panel_order(sample.groups.values[counted], times)]

    def _subject_rows(self, order: Array) -> SubjectRows:
        """Return the sample's rows in an order that keeps each subject's together."""
        coordinates = self.problem.coordinates
        return SubjectRows(
            sample=self.sample,
            order=order,
            family=self.link.family,
            to_reported=coordinates.to_local @ coordinates.from_params,
        )

    def usable_structure(self, fitted: CovStruct) -> CovStruct:
        """Return a fitted structure that knows each subject's rows, as given."""
        if not self.has_rows:
            return structures.with_rows(fitted, self.cov_struct, None, 1.0)

        counted = np.sort(self._panel_order)
        by_subject = np.argsort(self.sample.groups.values[counted], kind="stable")
        subjects = self._subject_rows(counted[by_subject])
        timed = type(fitted) in structures.TIMED
        step = self.equations.correlation.panel.step if timed else 1.0
        return structures.with_rows(fitted, self.cov_struct, subjects, step)

    def _check_panel(self, panel: Panel, subject_ids: pd.Index) -> None:
        """Refuse a single subject, and tied times if the correlation goes by time."""
        if len(subject_ids) < 2:
            raise ValueError(
                f"groups has one subject only ({listing(subject_ids)}); GEE needs more."
            )

        first_tie = np.flatnonzero(~panel.first)[panel.gaps == 0][:1]
        if len(first_tie) and type(self.cov_struct) in structures.TIMED:
            assert self.sample.arguments.time is not None
            time = self.sample.arguments.time.axis.restore(panel.time[first_tie])[0]
            subject = listing(subject_ids[panel.subject[first_tie]])
            raise ValueError(
                f"Subject {subject} has two rows at time {time}, which "
                f"{type(self.cov_struct).__name__} would make perfectly correlated. "
                "Merge them, or use Exchangeable."
            )

    @cached_property
    def equations(self) -> Equations:
        """The estimating equations, with the rows in panel order."""
        sample = self.sample
        family = self.link.family
        order = self._panel_order
        subjects = self._subject_rows(order)
        panel = subjects.panel
        self._check_panel(panel, subjects.ids)

        y = sample.y[order]
        weights = sample.weights[order]
        values = [variable[order] for variable in sample.values]
        # A response of 0 and 1 cannot be overdispersed; any other can.
        binary = isinstance(family, Binomial) and np.isin(y, (0, 1)).all()
        return Equations(
            rows=sample.design.rows(values, len(y), keep=True),
            y=y,
            offset=sample.offset[order],
            weights=weights,
            family=family,
            coordinates=self.problem.coordinates,
            correlation=structures.correlation_of(self.cov_struct, panel, subjects),
            known_scale=known_scale(family),
            dispersion=float(weights.mean()) if binary else None,
        )


def _dep_data_columns(frame: pd.DataFrame, dep_data: Any) -> list[RowValues]:
    """Split ``dep_data``, the ids of the levels within a subject, into its columns."""
    if dep_data is None:
        return []
    if isinstance(dep_data, str) and dep_data not in frame.columns:  # as "0 + a + b"
        names = [name.strip() for name in dep_data.split("+")]
        dep_data = [name for name in names if name != "0"]

    if isinstance(dep_data, pd.DataFrame):
        return [column for _, column in dep_data.items()]
    if np.ndim(dep_data) == 2:
        return list(np.asarray(dep_data).T)
    are_names = isinstance(dep_data, list | tuple) and len(dep_data) != len(frame)
    return list(dep_data) if are_names else [dep_data]


def prepare(
    spec: Specification,
    missing: str,
    family: Family,
    cov_struct: CovStruct,
    *,
    groups: RowValues,
    time: RowValues | None,
    offsets: Offsets,
    weights: RowValues | None,
    dep_data: RowValues | None,
) -> GEESetup:
    """Read the rows with their subjects, times, offsets and weights."""
    if time is None and isinstance(cov_struct, structures.TIMED):
        time = visit_numbers(spec.frame, groups)
    row_arguments = {
        "groups": groups,
        "time": time,
        "offset": offsets.offset,
        "exposure": offsets.exposure,
        "weights": weights,
    }
    for k, column in enumerate(_dep_data_columns(spec.frame, dep_data)):
        row_arguments[f"dep_data[{k}]"] = column
    sample = build_sample(spec, row_arguments, missing)
    sample = for_family(sample, family, spec.response.label)

    whitening = IDENTITY if weights is None else Weights(sample.weights)
    setup = set_up(spec, sample, whitening).extended(
        GEESetup,
        response_scale=Link.of(family, sample),
        cov_struct=cov_struct,
    )
    _ = setup.equations  # refuses a bad panel now, and not in fit
    return setup
