"""The results of the penalized spline Fay-Herriot model."""

from typing import Any

import pandas as pd

from ... import _saved
from ..._checks import listing, strict
from ..._engine.linalg import one_thread
from ..._estimators.fay_herriot import FayHerriotRecord
from ..._io import summary as tables
from ..._smallarea.options import AreaOptions
from ..._typing import Array, Seed
from ..base.areas import AreaResults


@_saved.presents(FayHerriotRecord)
class PSplineFayHerriotResults(AreaResults):
    """The results of `PSplineFayHerriot.fit`.

    The baseline of ``relative_efficiency()`` is the direct estimator, by area.
    ``scale`` is 1, as the sampling variances are known. ``get_prediction`` treats
    an area's true mean as the new observation.
    """

    _title = "Penalized Spline Fay-Herriot Results"
    _record: FayHerriotRecord

    @strict
    def area_means(
        self,
        *,
        mse: str | None = "analytic",
        reps: int = 1000,
        alpha: float = 0.05,
        benchmark: float | str | None = None,
        sizes: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean of every area, sampled or not.

        Parameters
        ----------
        mse : {"analytic", "bootstrap", None}
            The bootstrap holds the curves fixed, and estimates the variances anew.
        reps : int
            The number of bootstrap replicates.
        alpha : float
            The level of the intervals.
        benchmark : float or "direct", optional
            The overall mean that the size-weighted estimates must give. "direct"
            is that of the direct estimates, and binds the sampled areas only. The
            bootstrap takes a number to be the truth; the analytic MSE adds each
            squared adjustment.
        sizes : str, array_like, or dict or Series by area, optional
            The areas' population sizes, which ``benchmark`` needs.
        rng : int or Generator, optional
        n_jobs : int, optional
            joblib's number of workers. The results do not depend on it.

        Returns
        -------
        DataFrame
            By area, in the data's order, with the columns of the mixed model's
            table. ``n`` is 0 without a sample, and otherwise unknown. As ``vardir``
            is taken as known, ``rel_eff_pooled`` equals ``rel_eff``.
        """
        options = AreaOptions(mse, reps, alpha, benchmark, rng, n_jobs)
        if benchmark is not None and sizes is None:
            raise ValueError("benchmark needs sizes=, the areas' population sizes.")
        with one_thread():
            return self._record.area_means(sizes, options)

    def _plotted(self) -> tuple[Array, Array | None]:
        record = self._record
        return record.linear(record.setup.kept.rows), record.standardized_effects()

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        rows = {"over the direct estimator": self._record.efficiency}
        return tables.area_efficiency_table(rows), []

    def _notes(self) -> list[str]:
        notes, found = super()._notes(), self._record.setup.listed
        count = int((~found.sampled).sum()) - len(found.without_vardir)
        if self.area_variance == 0:
            notes.append("method='adjusted' keeps the area variance positive.")
        if count:
            notes.append(
                f"Areas without a response: {count}. area_means() includes them."
            )
        if len(found.without_vardir):
            notes.append(
                f"Areas {listing(found.without_vardir, 5)} have no vardir, so their "
                "responses are not used. area_means() gives them synthetic estimates."
            )
        return notes
