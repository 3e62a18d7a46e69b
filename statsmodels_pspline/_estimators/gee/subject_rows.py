"""A sample's rows by subject, in the form that statsmodels' structures expect."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct

from ..._checks import listing
from ..._design.data.sample import Sample
from ..._engine.errors.panel import Panel
from ..._typing import Array, CovStruct, Family, Label

# As in statsmodels' Equivalence: by subject and by class, the two rows of each pair.
RowPairs = Mapping[Label, Mapping[Label, tuple[Array, Array]]]


@dataclass(frozen=True, kw_only=True)
class SubjectRows:
    """Some of a sample's rows, in an ``order`` that keeps each subject's together.

    ``to_reported`` maps the design's local columns to those of ``params``.
    """

    sample: Sample
    order: Array
    family: Family
    to_reported: Array

    @property
    def panel(self) -> Panel:
        """The rows' subjects and times."""
        time = self.sample.arguments.time
        times = None if time is None else time.values[self.order]
        return Panel(self.sample.groups.values[self.order], times)

    @property
    def ids(self) -> pd.Index:
        """The subjects' ids, in order."""
        groups = self.sample.groups
        return groups.ids[groups.values[self.order][self.panel.starts]]

    def as_statsmodels_gee(self) -> SimpleNamespace:
        """Return the attributes of statsmodels' GEE that structures look for."""
        sample = self.sample
        panel = self.panel
        ids = self.ids

        def cluster_list(values: Array) -> list[Array]:
            return np.split(values, panel.starts[1:])

        nested_ids = [
            column.ids.to_numpy()[column.values[self.order]]
            for column in sample.arguments.dep_data
        ]
        time = panel.time
        if sample.arguments.time is not None and (time == np.round(time)).all():
            time = time.astype(np.int64)
        time = time[:, None]
        y = sample.y[self.order]
        exog = sample.rows.dense(self.to_reported)[self.order]
        rows_of_subjects = cluster_list(np.arange(len(y)))

        return SimpleNamespace(
            endog=y,
            endog_li=cluster_list(y),
            exog=exog,
            exog_li=cluster_list(exog),
            time=time,
            time_li=cluster_list(time),
            dep_data=np.column_stack(nested_ids) if nested_ids else None,
            family=self.family,
            groups=ids.to_numpy()[panel.subject],
            group_labels=list(ids),
            group_indices=dict(zip(ids, rows_of_subjects, strict=True)),
            num_group=len(ids),
            nobs=len(y),
            weights=None,
            cluster_list=cluster_list,
        )

    def initialized(self, structure: CovStruct) -> CovStruct:
        """Return a copy of a structure that is initialized for these rows."""
        structure = copy.deepcopy(structure)
        if isinstance(structure, cov_struct.Equivalence):
            if hasattr(structure, "labels"):
                vars(structure).pop("pairs", None)  # left by an earlier model
                structure.labels = self._reordered_labels(structure.labels)
            else:
                structure.pairs = self._renumbered_pairs(structure.pairs)
        structure.initialize(self.as_statsmodels_gee())
        return structure

    @property
    def _data_positions(self) -> Array:
        """Where the rows stand in the user's data."""
        positions = self.sample.positions
        return self.order if positions is None else positions[self.order]

    def _reordered_labels(self, labels: Array) -> Array:
        """Put an Equivalence structure's label for each row in panel order."""
        if len(labels) == len(self.sample.y):
            return labels[self.order]
        if self.sample.positions is None or len(labels) <= self._data_positions.max():
            raise ValueError(
                f"Equivalence has {len(labels)} labels, and needs one for each row."
            )
        return labels[self._data_positions]

    def _renumbered_pairs(self, pairs: RowPairs) -> RowPairs:
        """Renumber an Equivalence's pairs of the user's rows to follow the panel order.

        A pair that has lost a row to missing values is left out.
        """
        absent = [subject for subject in self.ids if subject not in pairs]
        if absent:
            raise ValueError(
                f"Equivalence has no pairs for subjects {listing(absent)}."
            )
        positions = pd.Index(self._data_positions)
        subject_of_row = self.panel.subject
        all_rows_kept = self.sample.positions is None
        all_rows_kept &= len(positions) == len(self.sample.y)

        renumbered: dict[Label, dict[Label, tuple[Array, Array]]] = {}
        for k, subject in enumerate(self.ids):
            renumbered[subject] = {}
            for name, pair in pairs[subject].items():
                rows = np.array([positions.get_indexer(np.ravel(end)) for end in pair])
                lost = (rows < 0).any(axis=0)
                of_others = (subject_of_row[rows[:, ~lost]] != k).any()
                if of_others or (all_rows_kept and lost.any()):
                    raise ValueError(
                        f"Equivalence pairs rows that subject {subject!r} does not "
                        "have. Number them by their positions in the data, and make a "
                        "new structure if smf.gee has used this one."
                    )
                if not lost.all():
                    renumbered[subject][name] = (rows[0, ~lost], rows[1, ~lost])
        return renumbered
