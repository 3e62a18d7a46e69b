"""The results of smoothing splines by generalized estimating equations."""

from functools import cached_property

import numpy as np

from ... import _saved
from ..._checks import strict
from ..._estimators.gee.record import GEERecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array, CovStruct
from ..base.linked_results import LinkedPredictions
from ..base.refusals import unsupported
from .selectors import SelectorMethods

_NO_LIKELIHOOD = "GEE has no likelihood; use qic()."
_SHOWN_CORRELATIONS = 15

# Below this many subjects, the summary advises the bias-reduced covariance.
_FEW_SUBJECTS = 40

# If a curve was smoothed against more than this multiple of the scale, the summary says
# that a selector for independent rows smooths too little.
_DEPENDENT_NOISE_RATIO = 2


@_saved.public_class_for(GEERecord, linked=True)
class GEESmoothSplineResults(SelectorMethods, LinkedPredictions):
    """The results of `GEESmoothSpline.fit`.

    The baseline of ``relative_efficiency()`` is working independence with the same
    effective degrees of freedom, by term. ``cp`` and ``gcv`` use the deviance.
    """

    _title = "GEE Smoothing Spline Results"
    _record: GEERecord

    @property
    def _default_use_t(self) -> bool:  # type: ignore[override]
        """Tests use t under a sandwich covariance, and the normal under the naive."""
        return self.cov_type != "naive"

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests: one less than the subjects."""
        return self._record.df

    @cached_property
    def cov_struct(self) -> CovStruct:
        """A copy of the model's structure, with the estimate in ``dep_params``."""
        return self._record.setup.usable_structure(self._record.structure)

    @strict
    def qic(self, scale: float | None = None) -> tuple[float, float]:
        """Return Pan's (2001) QIC, and QICu, whose penalty is twice the edf.

        Parameters
        ----------
        scale : float, optional
            This fit's by default. To compare models whose scale is estimated, give
            them all the largest model's.

        Returns
        -------
        qic, qicu : float
        """
        scale = self.scale if scale is None else scale
        if not scale > 0:
            raise ValueError(f"scale must be positive; got {scale!r}.")
        qic = (self.deviance + 2 * self._record.qic_trace) / scale
        return qic, self.deviance / scale + 2 * self._record.edf

    def _header(self) -> Header:
        """Return the summary's lines on a GEE's subjects, family and criteria."""
        count, fewest_rows, most_rows = self._record.subjects
        qic, qicu = self.qic()
        left = [
            ("No. Subjects:", str(count)),
            self._family_line,
            ("Dependence:", type(self._record.structure).__name__),
            ("Covariance Type:", self.cov_type),
        ]
        right = [
            ("Deviance:", tables.number(self.deviance)),
            ("QIC:", tables.number(qic, 2)),
            ("QICu:", tables.number(qicu, 2)),
            ("Rows per subject:", f"{fewest_rows} to {most_rows}"),
        ]
        return left, right

    def _tables(self) -> list[tables.Table]:
        """Return the summary's table of the working correlation's first parameters."""
        estimates = self._record.correlations.head(_SHOWN_CORRELATIONS)
        return [tables.Table.of(estimates.to_frame("estimate"), "Working correlation")]

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Tabulate each term's efficiency over working independence."""
        efficiency = self._record.efficiency
        return tables.efficiency_table(efficiency, "working independence"), []

    def _notes(self) -> list[str]:
        """Add the summary's notes on a GEE's correlation, covariance and selector."""
        notes = super()._notes()
        record = self._record
        if len(record.correlations) > _SHOWN_CORRELATIONS:
            notes.append(
                "cov_struct.dep_params holds the rest of the working correlation."
            )
        if self.cov_type == "robust" and record.subjects[0] < _FEW_SUBJECTS:
            notes.append("With so few subjects, prefer cov_type='bias_reduced'.")

        largest_noise = np.max(record.smoothing_variances, initial=0)
        rows_depend = largest_noise > _DEPENDENT_NOISE_RATIO * self.scale
        if rows_depend and self.method not in ("reml", "scvd"):
            notes.append(
                f"method={self.method!r} takes the rows for independent, and so "
                "smooths too little here. 'reml' and 'scvd' allow for the subjects."
            )
        if self.cov_type == "naive":
            notes.append("Naive errors and tests trust the working correlation.")
        return notes

    llf = property(unsupported("llf", _NO_LIKELIHOOD))
    aic = property(unsupported("aic", _NO_LIKELIHOOD))
    bic = property(unsupported("bic", _NO_LIKELIHOOD))
