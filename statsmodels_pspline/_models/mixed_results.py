"""The results of the penalized spline nested-error model."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._checks import level, option, strict
from .._smallarea import means
from .._smallarea.population import reduce_population
from .._solvers.linalg import one_thread
from .._typing import Seed
from .area_results import AreaResults
from .results import Pairs


class PSplineMixedLMResults(AreaResults):
    """The results of `PSplineMixedLM.fit`.

    The baseline of ``relative_efficiency()`` is the direct estimator, by area.
    """

    _title = "Penalized Spline Mixed Model Results"

    @strict
    def area_means(
        self,
        population: Any,
        *,
        counts: Any = None,
        mse: str | None = "analytic",
        reps: int = 1000,
        alpha: float = 0.05,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean response in every area of a population.

        Parameters
        ----------
        population : DataFrame
            All N units of each area, the sampled ones among them, with the area
            and the covariates. It needs no response and no unit ids.
        counts : str or array_like, optional
            How many units each row stands for.
        mse : {"analytic", "bootstrap", None}
            The bootstrap holds the curves fixed, and estimates the variances anew.
        reps : int
            The number of bootstrap replicates.
        alpha : float
            The level of the intervals.
        rng : int or Generator, optional
        n_jobs : int, optional
            joblib's number of workers. The results do not depend on it.

        Returns
        -------
        DataFrame
            By area: ``n``, ``N``, ``estimate``, ``mse``, ``cv`` (a fraction),
            ``lower``, ``upper``, ``direct``, ``direct_var`` and ``rel_eff``. The
            bootstrap adds ``bias`` and ``mae``. ``direct`` is the Hajek mean if the
            model has a ``pi_spline``, and otherwise the sample mean.
        """
        option("mse", mse, ("analytic", "bootstrap", None))
        survey, alpha = self._survey(bootstrap=mse == "bootstrap"), level(alpha)
        with one_thread():
            reduced = reduce_population(survey, population, counts)
            return means.area_means(survey, reduced, mse, reps, alpha, rng, n_jobs)

    def _area_efficiency(self) -> pd.Series:
        areas = self.model._areas
        return pd.Series(
            means.efficiency(self._survey()), areas.ids.rename(areas.label)
        )

    def _header(self) -> tuple[Pairs, Pairs]:
        left, right = super()._header()
        n = self.model._areas.direct.n
        return left, [*right, ("Rows per area:", f"{n.min()} to {n.max()}")]
