"""The results of the penalized spline Fay-Herriot model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, strict, warn
from .._design import columns
from .._design.frames import side
from .._design.weights import check_sign
from .._smallarea import area_level
from .._smallarea.options import Options
from .._solvers.linalg import one_thread
from .._typing import Array, Seed
from ..exceptions import SamplingWarning
from .area_results import AreaResults


class PSplineFayHerriotResults(AreaResults):
    """The results of `PSplineFayHerriot.fit`.

    The baseline of ``relative_efficiency()`` is the direct estimator, by area.
    ``scale`` is 1, as the sampling variances are known. ``get_prediction`` treats
    an area's true mean as the new observation.
    """

    _title = "Penalized Spline Fay-Herriot Results"
    _known_scale = 1.0

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the curves integrated out."""
        return super().llf - np.log(self.model._areas.direct.variance).sum() / 2

    def _sizes(self, sizes: Any) -> Array:
        """Return a size for every area, from a column, an array or a Series by id."""
        found, frame = self.model._listing, self.model._frame
        if isinstance(sizes, str):
            if frame is None:
                raise ValueError(
                    f"sizes={sizes!r} names a column, but saved results keep no "
                    f"columns. "
                    "Pass the sizes themselves."
                )
            sizes = side(frame, sizes, "sizes").to_numpy()
        given = found.per_area(sizes, "sizes")
        values = columns.numeric(given, "sizes")[0]
        check_sign(
            np.nan_to_num(values, nan=0.0), found.ids, "sizes", zero=False, unit="areas"
        )
        return values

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
        options = Options(mse, reps, alpha, benchmark, rng, n_jobs)
        if benchmark is not None and sizes is None:
            raise ValueError("benchmark needs sizes=, the areas' population sizes.")
        dropped = self.model._about.dropped - len(self.model._listing.without_vardir)
        if dropped and benchmark is not None and not isinstance(benchmark, str):
            warn(
                f"The benchmark binds the listed areas only, and {dropped} with "
                "missing covariates or ids were dropped.",
                SamplingWarning,
            )
        size = None if sizes is None else self._sizes(sizes)
        with one_thread():
            survey = self._survey(bootstrap=mse == "bootstrap")
            table = area_level.area_means(survey, self.model._listing, size, options)
        return self._checked(table, benchmark)

    def _efficiency(self) -> pd.Series:
        found, survey = self.model._listing, self._survey()
        mse = survey.analytic(area_level.sampled_targets(survey), np.zeros(self.nobs))
        return pd.Series(
            survey.areas.direct.variance / mse, found.labels[found.sampled]
        )

    def _plotted_fit(self) -> Array:
        # With the area effects in them, residuals would trend with the fit.
        return self._linear(self.model._rows.rows)

    def _standardized(self) -> tuple[Array, Array | None]:
        sample, effects = self.model._rows, super()._standardized()[1]
        spread = np.sqrt(sample.sides["vardir"].values + self.area_variance)
        return (sample.y - self._plotted_fit()) / spread, effects

    def _notes(self) -> list[str]:
        notes, found = super()._notes(), self.model._listing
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
