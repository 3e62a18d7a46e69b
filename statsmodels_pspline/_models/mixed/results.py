"""The results of the penalized spline nested-error model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _saved
from ..._checks import option, strict, tuning_constant
from ..._design.data.transform import POWERS
from ..._engine.numerics.linalg import one_thread
from ..._estimators.unit_level import area_estimates
from ..._estimators.unit_level.error_models import ModelledVariances
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._smallarea.estimators.indicators import read_indicators, read_poverty_line
from ..._smallarea.options import AreaOptions
from ..._smallarea.population.request import Domains
from ..._smallarea.table import indicator_table
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Array, Seed
from ..base.comparison import compare, described, regional
from ..base.robust import WIDER, WeightedDown


@_saved.presents(UnitLevelRecord)
class PSplineMixedLMResults(WeightedDown):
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
        return (
            errors.terms.params.copy()
            if isinstance(errors, ModelledVariances)
            else None
        )

    @property
    def subgroup_variance(self) -> float | None:
        """The variance of the subgroups' intercept; None without subgroups."""
        nested = self._record.setup.areas.subgroups is not None
        return self._record.subgroup_variance if nested else None

    @strict
    def area_means(
        self,
        population: Any,
        *,
        counts: Any = None,
        by: Any = None,
        pop_weights: str | None = None,
        mse: str | None = "analytic",
        reps: int = 1000,
        alpha: float = 0.05,
        pi_known: bool = True,
        benchmark: Any = None,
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
        named = counts, by, pop_weights, benchmark, benchmark_by, bias_correction
        with one_thread():
            table = self._means(
                population, *named, mse, reps, alpha, pi_known, rng, n_jobs
            ).table
        return described(
            table,
            self._record,
            alpha,
            benchmark=benchmark,
            benchmark_by=benchmark_by,
            pop_weights=pop_weights,
        )

    def _means(
        self,
        population: Any,
        counts: Any,
        by: Any,
        pop_weights: str | None,
        benchmark: Any,
        benchmark_by: str | None,
        bias_correction: bool | float | None,
        mse: str | None,
        reps: int,
        alpha: float,
        pi_known: bool,
        rng: Seed,
        n_jobs: int | None,
    ) -> AreaMeans:
        wider = tuning_constant("bias_correction", bias_correction, WIDER)
        benchmark = regional(benchmark, benchmark_by)
        options = AreaOptions(mse, reps, alpha, benchmark, rng, n_jobs, pi_known, wider)
        wanted = Domains.of(counts, by, pop_weights, benchmark_by)
        return area_estimates.area_means(self._record, population, wanted, options)

    def compare_areas(
        self,
        population: Any,
        reference: Any = None,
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
        given = options | {"population": population, "alpha": alpha}
        return compare(
            self._record, self.area_means, self._means, given, reference, simultaneous
        )

    @strict
    def population_check(self, population: Any, counts: Any = None) -> pd.DataFrame:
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
        return area_estimates.covariate_balance(self._record, population, counts)

    @strict
    def area_indicators(
        self,
        population: Any,
        indicators: Any,
        threshold: Any = None,
        *,
        counts: Any = None,
        by: Any = None,
        pop_weights: str | None = None,
        mse: str | None = "bootstrap",
        reps: int = 200,
        draws: int = 50,
        alpha: float = 0.05,
        pi_known: bool = True,
        benchmark: Any = None,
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
        benchmark = regional(
            benchmark, benchmark_by, asked := read_indicators(indicators)
        )
        options = AreaOptions(mse, reps, alpha, benchmark, rng, n_jobs, pi_known)
        line = read_poverty_line(asked, threshold, self._record.setup.transform)
        wanted = replace(Domains.of(counts, by, pop_weights, benchmark_by), line=line)
        with one_thread():
            best = area_estimates.empirical_best(
                self._record, population, wanted, asked, options
            )
            table = indicator_table(best.tables(draws))
        stated = {"threshold": best.threshold, "pop_weights": pop_weights}
        stated |= {"benchmark": benchmark, "benchmark_by": benchmark_by}
        return described(table, self._record, alpha, **stated)

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        pooled = pd.Series(self._record.pooled_efficiency)
        rows = {"over the direct estimator": self._record.efficiency}
        return tables.area_efficiency_table(rows | {"its variance pooled": pooled}), [
            "Relative efficiency takes each area's covariate means from the sample; "
            "area_means() uses the population's. A direct variance from a few units "
            "is noise, so read the pooled row."
        ]

    def _header(self) -> Header:
        left, right = super()._header()
        n = self._record.setup.areas.direct.n
        if (subgroups := self._record.setup.areas.subgroups) is not None:
            left.append(("No. Subgroups:", str(len(subgroups.n))))
        if self._record.power_estimated:
            left.append(("Box-Cox power:", f"{self.power:.3f}"))
        return left, [*right, ("Rows per area:", f"{n.min()} to {n.max()}")]

    def _tables(self) -> list[tables.Table]:
        if not isinstance(errors := self._record.error_model, ModelledVariances):
            return super()._tables()
        own, curves = errors.terms, self._record.design.variance
        frame = pd.DataFrame({"coef": own.params[own.bse.index], "std err": own.bse})
        if curves is not None and curves.curve_names:
            frame = pd.concat([frame, own.edf[curves.curve_names].to_frame("edf")])
        table = tables.Table.of(frame, "Log error variance", {"edf": tables.fixed(2)})
        return [*super()._tables(), table]

    def _notes(self) -> list[str]:
        notes, setup = super()._notes(), self._record.setup
        if setup.weighting.enters_fit:
            notes.append(
                "The survey weights enter the fit (pseudo-EBLUP). The variances and "
                "the likelihood are those of the unweighted model."
            )
        elif setup.survey is not None:
            notes.append(
                "pi_spline allows for the design, so the survey weights enter the "
                "direct estimates only."
            )
        if setup.design.variance is not None:
            notes.append(
                "The scale is the geometric mean of the rows' error variances."
            )
        if setup.transform is not None and setup.transform.estimated_shift:
            notes.append(
                "The shift is estimated; only the bootstrap MSE allows for that."
            )
            if setup.limits is not None and setup.limits[
                0
            ] + setup.transform.shift > 20 * np.ptp(setup.limits):
                notes.append("So large a shift amounts to no transform.")
        if self.subgroup_variance == 0:
            notes.append("The subgroups' variance is estimated at zero.")
        if self.power is not None:
            notes.append(
                "Area means and indicators come on the original scale. All else, "
                "predictions too, is on the transformed one."
            )
        if self._record.power_estimated:
            notes.append("Only the bootstrap MSE allows for the estimated power.")
            if self.power in POWERS:
                notes.append("The power is at an end of its range, 0 to 2.")
        return notes
