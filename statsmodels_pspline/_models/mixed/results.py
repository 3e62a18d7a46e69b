"""The results of the penalized spline nested-error model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ... import _saved
from ..._checks import known_keywords, option, strict
from ..._design.data.transform import POWERS
from ..._engine.numerics.linalg import one_thread
from ..._estimators.unit_level import area_estimates
from ..._estimators.unit_level.error_models import ModelledVariances
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._smallarea.arguments import AreaArguments, BenchmarkFigures
from ..._smallarea.estimators.indicators import read_indicators, read_poverty_line
from ..._smallarea.table import indicator_table
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Array, Data, Label, RowValues, Seed
from ..base.comparison import comparison_table, with_notes
from ..base.robust_results import RobustAreaResults

# An indicator's name, the level of a quantile, or a function of an area's values.
Indicator: TypeAlias = str | float | Callable[[Array], float]

# A poverty line: one for all, a column's name, one by area, or f(y, weights).
Threshold: TypeAlias = (
    float | str | pd.Series | Mapping[Any, float] | Callable[[Array, Array], float]
)

# The keywords of area_means, which compare_areas takes too.
_MEANS_KEYWORDS = (
    "population",
    "counts",
    "by",
    "pop_weights",
    "mse",
    "reps",
    "alpha",
    "pi_known",
    "benchmark",
    "benchmark_by",
    "bias_correction",
    "rng",
    "n_jobs",
)

# A summary says that an estimated shift amounts to no transform if the least shifted
# response is more than this many times the responses' range.
_NO_TRANSFORM_RANGES = 20


@_saved.public_class_for(UnitLevelRecord)
class PSplineMixedLMResults(RobustAreaResults):
    """The results of `PSplineMixedLM.fit`.

    The baseline of ``relative_efficiency()`` is the direct estimator, by area.
    """

    _title = "Penalized Spline Mixed Model Results"
    _record: UnitLevelRecord

    @property
    def power(self) -> float | None:
        """The Box-Cox power: 0 for the log, and None without a transform."""
        transform = self._record.setup.transform
        return None if transform is None else transform.power

    @property
    def shift(self) -> float | None:
        """What is added to the response before its transform; None without one."""
        transform = self._record.setup.transform
        return None if transform is None else transform.shift

    @property
    def scale_params(self) -> pd.Series | None:
        """The coefficients of the errors' log variance, with a ``scale_formula``."""
        errors = self._record.error_model
        if not isinstance(errors, ModelledVariances):
            return None
        return errors.terms.params.copy()

    @property
    def subgroup_variance(self) -> float | None:
        """The variance of the subgroups' intercept; None without subgroups."""
        nested = self._record.setup.areas.subgroups is not None
        return self._record.subgroup_variance if nested else None

    @strict
    def area_means(
        self,
        population: Data,
        *,
        counts: RowValues | None = None,
        by: Label | Sequence[Label] | None = None,
        pop_weights: str | None = None,
        mse: str | None = "analytic",
        reps: int = 1000,
        alpha: float = 0.05,
        pi_known: bool = True,
        benchmark: BenchmarkFigures | None = None,
        benchmark_by: str | None = None,
        bias_correction: bool | float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Estimate the mean response in every area of a population.

        Parameters
        ----------
        population : pandas or Dask DataFrame
            All N units of each area, the sampled ones among them, with the area
            and the covariates. It needs no response and no unit ids. If it has the
            column of the subgroups, the sampled ones' effects are used.
        counts : str or array_like, optional
            How many units each row stands for.
        by : str or list of str, optional
            The population's column, or columns, whose values make the table's rows:
            regions, or parts of areas. For parts, the sample needs it too.
        pop_weights : str, optional
            A column of the sample and the population, such as household size, that
            weighs each unit in the means. The table gains their sum, ``weight``.
        mse : {"analytic", "bootstrap", None}
            The bootstrap holds the curves fixed, and estimates the variances anew.
        reps : int
            The number of bootstrap replicates.
        alpha : float
            The level of the intervals.
        pi_known : bool
            Whether the population has pi. If not, the non-sampled units' pi / rate
            is taken to be distributed alike in all areas, and is estimated from the
            sample.
        benchmark : float, Series or "direct", optional
            The overall mean that the N-weighted estimates must give. "direct" is
            that of the direct estimates, and binds the sampled areas only. The
            bootstrap takes a number to be the truth; the analytic MSE adds each
            squared adjustment.
        benchmark_by : str, optional
            The population's column of regions. ``benchmark`` is then a Series by its
            values, or "direct", and binds each region's areas.
        bias_correction : bool or float, optional
            After a robust fit, adds each area's mean residual, cut off at this many
            standard deviations. True is 3.
        rng : int or Generator, optional
        n_jobs : int, optional
            joblib's number of workers. The results do not depend on it.

        Returns
        -------
        DataFrame
            By area: ``n``, ``N``, ``estimate``, ``mse``, ``cv`` (a fraction),
            ``lower``, ``upper``, ``direct``, ``direct_var``, ``rel_eff`` and, last,
            ``rel_eff_pooled``. The bootstrap adds ``bias`` and ``mae``. ``direct`` is
            the Hajek mean if the model has a ``design`` or a ``pi_spline``, and else
            the sample mean. ``rel_eff`` is ``direct_var / mse``, which is noise in a
            small area; ``rel_eff_pooled`` pools the direct variance over the areas. All
            are on the original scale of a transformed response.
        """
        arguments = AreaArguments(
            population=population,
            counts=counts,
            by=by,
            pop_weights=pop_weights,
            mse=mse,
            reps=reps,
            alpha=alpha,
            pi_known=pi_known,
            benchmark=benchmark,
            benchmark_by=benchmark_by,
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
            benchmark_by=benchmark_by,
            pop_weights=pop_weights,
        )

    def _estimate_means(self, arguments: AreaArguments) -> AreaMeans:
        """Check the arguments of `area_means`, and estimate the means."""
        arguments = arguments.checked()
        arguments.check_column_names()
        return area_estimates.area_means(self._record, arguments)

    def compare_areas(
        self,
        population: Data,
        reference: Label | None = None,
        simultaneous: bool = True,
        alpha: float = 0.05,
        **options: Any,
    ) -> pd.DataFrame:
        """Tell which areas differ from the whole or from one area, and rank them.

        Parameters
        ----------
        population : pandas or Dask DataFrame
        reference : area id, optional
            The area to compare with. The default is the overall mean.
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
            AreaArguments(population=population, alpha=alpha, **options),
            reference=reference,
            simultaneous=simultaneous,
        )

    @strict
    def population_check(
        self, population: Data, counts: RowValues | None = None
    ) -> pd.DataFrame:
        """Check that each covariate means the same in the sample and the population.

        Parameters
        ----------
        population, counts
            As in `area_means`. Only the sampled areas count.

        Returns
        -------
        DataFrame
            By covariate or level: the ``sample``'s weighted mean, the ``population``'s,
            their ``difference`` in the population's standard deviations, its share
            ``outside`` the sample's range, and whether the gap is ``flagged``: above
            0.1, and beyond chance for all rows together at 5%.
        """
        arguments = AreaArguments(population=population, counts=counts)
        return area_estimates.covariate_balance(self._record, arguments)

    @strict
    def area_indicators(
        self,
        population: Data,
        indicators: Indicator | Sequence[Indicator] | Mapping[Any, Indicator],
        threshold: Threshold | None = None,
        *,
        counts: RowValues | None = None,
        by: Label | Sequence[Label] | None = None,
        pop_weights: str | None = None,
        mse: str | None = "bootstrap",
        reps: int = 200,
        draws: int = 50,
        alpha: float = 0.05,
        pi_known: bool = True,
        benchmark: BenchmarkFigures | None = None,
        benchmark_by: str | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Estimate poverty and other indicators by the empirical best predictor.

        The mean, the total and the poverty measures have closed forms, and take the
        sampled units as observed. The others are simulated for every unit of the frame.

        Parameters
        ----------
        population : pandas or Dask DataFrame
            As in `area_means`.
        indicators : indicator, list, or dict of them by label
            "mean", "total", "head_count" (the share below ``threshold``),
            "poverty_gap", "poverty_severity", "gini", "quintile_share", a float for
            that quantile, or a function from an array of an area's values to a number.
        threshold : float, str, Series or callable, optional
            The poverty line, on the response's original scale: one for all, a column of
            the sample and the population, a Series by area, or a function ``f(y,
            weights)`` of the sample, whose error the bootstrap counts.
        counts, by, pop_weights, reps, alpha, pi_known, rng, n_jobs
            As in `area_means`.
        mse : {"bootstrap", None}
        draws : int
            The number of simulated populations behind each simulated estimate.
        benchmark : float, Series, "direct", or dict of them by indicator, optional
            As in `area_means`, for the indicators that have closed forms.
        benchmark_by : str, optional
            As in `area_means`.

        Returns
        -------
        DataFrame
            By area and indicator: ``n``, ``N``, ``estimate``, ``mse``, ``cv``,
            ``lower`` and ``upper``. Intervals are cut to the indicator's range.

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> pop = sp.datasets.load_schools()
        >>> sample = pop.sample(600, random_state=0)
        >>> res = smf.pspline_mixed("score ~ ps(meals)", sample, "county").fit()
        >>> table = res.area_indicators(pop, ["head_count", 0.5], 600, mse=None, rng=0)
        >>> table["estimate"].unstack().shape
        (57, 2)
        """
        option("mse", mse, ("bootstrap", None))
        by_label = read_indicators(indicators)
        arguments = AreaArguments(
            population=population,
            counts=counts,
            by=by,
            pop_weights=pop_weights,
            mse=mse,
            reps=reps,
            draws=draws,
            alpha=alpha,
            pi_known=pi_known,
            benchmark=benchmark,
            benchmark_by=benchmark_by,
            rng=rng,
            n_jobs=n_jobs,
        ).checked(by_label)
        line = read_poverty_line(by_label, threshold, self._record.setup.transform)
        arguments.check_column_names()

        with one_thread():
            estimator = area_estimates.empirical_best(
                self._record, arguments, by_label, line=line
            )
            table = indicator_table(estimator.tables())
        return with_notes(
            table,
            self._record,
            alpha,
            threshold=estimator.threshold,
            pop_weights=pop_weights,
            benchmark=arguments.benchmark,
            benchmark_by=benchmark_by,
        )

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        pooled = pd.Series(self._record.pooled_efficiency)
        rows = {
            "over the direct estimator": self._record.efficiency,
            "its variance pooled": pooled,
        }
        note = (
            "Relative efficiency takes each area's covariate means from the sample; "
            "area_means() uses the population's. A direct variance from a few units "
            "is noise, so read the pooled row."
        )
        return tables.area_efficiency_table(rows), [note]

    def _header(self) -> Header:
        left, right = super()._header()
        areas = self._record.setup.areas
        if areas.subgroups is not None:
            left.append(("No. Subgroups:", str(len(areas.subgroups.n))))
        if self._record.power_estimated:
            left.append(("Box-Cox power:", f"{self.power:.3f}"))

        n = areas.direct.n
        return left, [*right, ("Rows per area:", f"{n.min()} to {n.max()}")]

    def _tables(self) -> list[tables.Table]:
        """Add the model of the errors' log variance, if there is one."""
        errors = self._record.error_model
        if not isinstance(errors, ModelledVariances):
            return super()._tables()

        terms = errors.terms
        frame = pd.DataFrame(
            {"coef": terms.params[terms.bse.index], "std err": terms.bse}
        )
        design = self._record.design.variance
        if design is not None and design.curve_names:
            frame = pd.concat([frame, terms.edf[design.curve_names].to_frame("edf")])
        table = tables.Table.of(frame, "Log error variance", {"edf": tables.fixed(2)})
        return [*super()._tables(), table]

    def _survey_notes(self) -> list[str]:
        """Return a summary's note on where any survey weights enter."""
        setup = self._record.setup
        if setup.weighting.enters_fit:
            return [
                "The survey weights enter the fit (pseudo-EBLUP). The variances and "
                "the likelihood are those of the unweighted model."
            ]
        if setup.survey is not None:
            return [
                "pi_spline allows for the design, so the survey weights enter the "
                "direct estimates only."
            ]
        return []

    def _shift_notes(self) -> list[str]:
        """Return a summary's notes on a transform's shift, if that was estimated."""
        setup = self._record.setup
        if setup.transform is None or not setup.transform.estimated_shift:
            return []

        notes = ["The shift is estimated; only the bootstrap MSE allows for that."]
        if setup.limits is not None:
            least_shifted = setup.limits[0] + setup.transform.shift
            if least_shifted > _NO_TRANSFORM_RANGES * np.ptp(setup.limits):
                notes.append("So large a shift amounts to no transform.")
        return notes

    def _power_notes(self) -> list[str]:
        """Return a summary's notes on a log or Box-Cox transform, if there is one."""
        if self.power is None:
            return []

        notes = [
            "Area means and indicators come on the original scale. All else, "
            "predictions too, is on the transformed one."
        ]
        if self._record.power_estimated:
            notes.append("Only the bootstrap MSE allows for the estimated power.")
            if self.power in POWERS:
                notes.append("The power is at an end of its range, 0 to 2.")
        return notes

    def _notes(self) -> list[str]:
        notes = super()._notes() + self._survey_notes()
        if self._record.design.variance is not None:
            notes.append(
                "The scale is the geometric mean of the rows' error variances."
            )
        notes += self._shift_notes()
        if self.subgroup_variance == 0:
            notes.append("The subgroups' variance is estimated at zero.")
        return notes + self._power_notes()
