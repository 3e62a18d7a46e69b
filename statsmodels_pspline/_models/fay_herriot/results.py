"""The results of the penalized spline Fay-Herriot model."""

from typing import Any

import pandas as pd
from scipy import special

from ... import _saved
from ..._checks import known_keywords, listing, strict
from ..._engine.numerics.linalg import one_thread
from ..._engine.random.spatial import MAX_SPATIAL_RHO
from ..._estimators.area_level import area_estimates
from ..._estimators.area_level.record import AreaLevelRecord
from ..._io import summary as tables
from ..._smallarea.arguments import AreaArguments, AreaValues, BenchmarkFigures
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Array, Label, Seed
from ..base.comparison import comparison_table, with_notes
from ..base.robust_results import RobustAreaResults

# The keywords of area_means, which compare_areas takes too.
_MEANS_KEYWORDS = (
    "mse",
    "reps",
    "alpha",
    "benchmark",
    "benchmark_by",
    "sizes",
    "bias_correction",
    "rng",
    "n_jobs",
)

# A summary says that rho is at an end of its range if it is this close to one.
_RHO_END_MARGIN = 1e-3


def _regions_name(benchmark_by: object) -> str | None:
    """Name a benchmark's regions in a table's notes: by their column, or "region"."""
    if benchmark_by is None or isinstance(benchmark_by, str):
        return benchmark_by
    name = getattr(benchmark_by, "name", None)
    return "region" if name is None else str(name)


@_saved.public_class_for(AreaLevelRecord)
class PSplineFayHerriotResults(RobustAreaResults):
    """The results of `PSplineFayHerriot.fit`.

    The baseline of ``relative_efficiency()`` is the direct estimator, by area.
    ``scale`` is 1, as the sampling variances are known. ``get_prediction`` treats
    an area's true mean as the new observation.
    """

    _title = "Penalized Spline Fay-Herriot Results"
    _record: AreaLevelRecord

    @property
    def rho(self) -> float | None:
        """The area effects' spatial autoregression; None without ``neighbours``."""
        return self._record.variance_ratios.spatial_rho

    @strict
    def area_means(
        self,
        *,
        mse: str | None = "analytic",
        reps: int = 1000,
        alpha: float = 0.05,
        benchmark: BenchmarkFigures | None = None,
        benchmark_by: AreaValues | None = None,
        sizes: AreaValues | None = None,
        bias_correction: bool | float | None = None,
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
        benchmark : float, Series or "direct", optional
            The overall mean that the size-weighted estimates must give. "direct"
            is that of the direct estimates, and binds the sampled areas only. The
            bootstrap takes a number to be the truth; the analytic MSE adds each
            squared adjustment.
        benchmark_by : str, array_like, or dict or Series by area, optional
            The areas' regions. ``benchmark`` is then a Series by region, or "direct".
        sizes : str, array_like, or dict or Series by area, optional
            The areas' population sizes, which ``benchmark`` needs.
        bias_correction : bool or float, optional
            After a robust fit, keeps each estimate within this many standard errors
            of the direct one. True is 3.
        rng : int or Generator, optional
        n_jobs : int, optional
            joblib's number of workers. The results do not depend on it.

        Returns
        -------
        DataFrame
            By area, in the data's order, with the columns of the mixed model's
            table. ``n`` is 0 without a sample, and otherwise unknown. As ``vardir``
            is taken as known, ``rel_eff_pooled`` equals ``rel_eff``. The limits of an
            area without a sample, and all under a transform, allow for the error in
            the area variance, and are not the estimate plus or minus its root MSE.
        """
        arguments = AreaArguments(
            mse=mse,
            reps=reps,
            alpha=alpha,
            benchmark=benchmark,
            benchmark_by=benchmark_by,
            sizes=sizes,
            bias_correction=bias_correction,
            rng=rng,
            n_jobs=n_jobs,
        )
        with one_thread():
            table = self._estimate_means(arguments).table
        return with_notes(
            table,
            self._record,
            alpha,
            benchmark=benchmark,
            benchmark_by=_regions_name(benchmark_by),
        )

    def _estimate_means(self, arguments: AreaArguments) -> AreaMeans:
        """Check the arguments of `area_means`, and estimate the means."""
        arguments = arguments.checked()
        if arguments.benchmark is not None and arguments.sizes is None:
            raise ValueError("benchmark needs sizes=, the areas' population sizes.")
        return area_estimates.area_means(self._record, arguments)

    def compare_areas(
        self,
        reference: Label | None = None,
        simultaneous: bool = True,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """Tell which areas differ from the whole or from one area, and rank them.

        Parameters
        ----------
        reference : area id, optional
            The area to compare with. The default is the overall mean, in which the
            areas count alike unless they have ``sizes``.
        simultaneous : bool
            Whether the intervals hold for all areas together, or for each alone.
        alpha : float
        **options
            Those of `area_means`.

        Returns
        -------
        DataFrame
            By area: ``difference``, ``se``, ``lower`` and ``upper``; and ``rank``, from
            1 for the lowest, with ``rank_lower`` and ``rank_upper``. `plot_areas` draws
            it.
        """
        known_keywords("compare_areas", options, _MEANS_KEYWORDS)
        return comparison_table(
            self._record,
            self._estimate_means,
            AreaArguments(alpha=alpha, **options),
            reference=reference,
            simultaneous=simultaneous,
        )

    def _fit_and_effects_to_plot(self) -> tuple[Array, Array | None]:
        record = self._record
        return record.fixed_part(), record.standardized_effects()

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        rows = {"over the direct estimator": self._record.efficiency}
        return tables.area_efficiency_table(rows), []

    def _tables(self) -> list[tables.Table]:
        """Add the likelihood ratio test of rho = 0, in a model with neighbours."""
        statistic = self._record.rho_statistic
        if statistic is None:
            return super()._tables()

        row = {
            "estimate": self.rho,
            "LR statistic": statistic,
            "P(zero)": special.chdtrc(1, statistic),
        }
        formats = {"LR statistic": tables.fixed(2), "P(zero)": tables.fixed(3)}
        frame = pd.DataFrame(row, index=["rho"])
        return [*super()._tables(), tables.Table.of(frame, "Spatial effects", formats)]

    def _spatial_notes(self) -> list[str]:
        """Return a summary's notes on spatial area effects, if the model has those."""
        setup = self._record.setup
        if setup.graph is None:
            return []

        notes = ["The area variance is that of the autoregression's innovations."]
        ids = setup.effect_ids
        islands = ids[setup.graph.degrees[: len(ids)] == 0]
        if len(islands):
            notes.append(f"Areas {listing(islands, 5)} have no neighbour.")
        if abs(self.rho or 0) > MAX_SPATIAL_RHO - _RHO_END_MARGIN:
            notes.append(
                "rho is at an end of its range: a covariate or a trend may be missing."
            )
        return notes

    def _unsampled_notes(self) -> list[str]:
        """Return a summary's notes on the areas that lack a response or a vardir."""
        listed = self._record.setup.listed
        notes = []
        count = int((~listed.sampled).sum()) - len(listed.without_vardir)
        if count:
            notes.append(
                f"Areas without a response: {count}. area_means() includes them."
            )
        if len(listed.without_vardir):
            notes.append(
                f"Areas {listing(listed.without_vardir, 5)} have no vardir, so their "
                "responses are not used. area_means() gives them synthetic estimates."
            )
        return notes

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._record.setup.transform is not None:
            notes.append(
                "Area means come on the original scale. All else, predictions too, is "
                "on the transformed one."
            )
        notes += self._spatial_notes()
        if self.area_variance == 0:
            notes.append("method='adjusted' keeps the area variance positive.")
        return notes + self._unsampled_notes()
