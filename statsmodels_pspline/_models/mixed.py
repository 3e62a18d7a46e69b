"""The penalized spline nested-error model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from .._checks import flag, strict
from .._design import response
from .._design.arrays import Spline, add_slope_arrays, gather
from .._design.formula import add_slopes
from .._design.sample import Sample, build
from .._smallarea.direct import check_estimated_rates, direct
from .._smallarea.plausibility import varying
from .._smallarea.survey import Areas
from .._solvers import fit as fitting
from .._solvers.crossproducts import Groups
from .._solvers.likelihood import Likelihood, likelihood_of
from .._solvers.linalg import one_thread
from .._solvers.problem import products, spans_areas
from .._solvers.transform import best_power
from .._typing import Array
from .base import SplineModel
from .mixed_results import PSplineMixedLMResults
from .results import Estimate, Wrapper


class PSplineMixedLM(SplineModel, LikelihoodModel):
    """Penalized splines with a random intercept for each area.

    The unit-level model of Chytrasari, Kartiko and Danardono (2020). With a
    ``pi_spline`` term, it estimates area means from an informative sample.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The parametric columns. With a smooth, a constant is added if they have none.
    smooths : list of Spline, optional
    groups : array_like
        Each row's area. New data name this column as the Series was named, or
        ``groups``.
    exog_re : array_like, optional
        Columns that also have a random slope in each area. The slopes and the
        intercept have an unstructured covariance.
    re_formula : str, optional
        With a formula, those columns, as in ``"~ x"``.
    transform : {"log", "boxcox"}, optional
        Fits the model to that transform of the response plus ``shift``. The Box-Cox
        power is estimated, between 0 and 2. Area means and indicators come on the
        original scale, and all else on the transformed one.
    shift : float
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineMixedLM.from_formula : Also called ``smf.pspline_mixed``.
    """

    _stored = (*SplineModel._stored, "_areas", "_transform", "_log_slope")

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        smooths: Sequence[Spline] | None = None,
        *,
        groups: Any,
        exog_re: Any = None,
        re_formula: str | None = None,
        transform: str | None = None,
        shift: float = 0,
        missing: str = "drop",
    ) -> None:
        if groups is None:
            raise ValueError("groups is required: a column's name, or an id per row.")
        spec = gather(endog, exog, smooths)
        if re_formula is not None:
            add_slopes(spec, re_formula)
        if exog_re is not None:
            add_slope_arrays(spec, exog_re)
        sample = build(spec, {"groups": (groups, "labels")}, missing)
        self._transform, self._log_slope = response.requested(transform, shift), 0.0
        if self._transform is not None:
            sample = response.transformed(sample, self._transform, spec.response.label)
        self._describe(spec, sample)
        with one_thread():
            if spans_areas(self._problem):
                raise ValueError(
                    "The areas in groups are also fixed effects of the model, so "
                    "nothing is left to estimate their variance. Remove that term."
                )
        design = sample.design
        if (
            design.pi is not None
            and design.pi_curve is not None
            and design.rate is None
        ):
            check_estimated_rates(
                sample.values[design.pi], self._area_codes, self._areas.direct
            )

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, groups: Any = None, **kwargs: Any
    ) -> PSplineMixedLM:
        """Make the model from a formula; this is ``smf.pspline_mixed``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps`, `ss` and `pi_spline` terms.
        data : DataFrame
        groups : str, list of str or array_like
            Each row's area: a column or a level of the index, or several that
            together identify it.
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class.

        Returns
        -------
        PSplineMixedLM

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> pop = sp.datasets.load_schools()
        >>> res = smf.pspline_mixed("score ~ ps(meals)", pop, groups="county").fit()
        >>> list(res.edf.index)
        ['Intercept', 'ps(meals)', 'county']
        """
        return cls._from_formula(formula, data, kwargs, groups=groups)

    def _weights_and_groups(self, sample: Sample) -> tuple[None, Groups]:
        side = sample.sides["groups"]
        assert side.levels is not None
        count = len(side.levels)
        if count < 2:
            raise ValueError(
                f"groups has one area only ({side.levels[0]!r}); an area variance "
                "needs at least two."
            )
        if count == len(sample.y):
            raise ValueError(
                "Every area in groups has one row, so the area and error variances "
                "cannot be told apart. For a row per area, use pspline_fh."
            )
        slopes = sample.design.slopes
        if slopes is None:
            return None, Groups(side.values, count)
        if np.bincount(side.values).max() <= len(slopes.centre):
            raise ValueError(
                f"No area has more rows than its {len(slopes.centre)} "
                "random effects, so "
                "their variances cannot be told from the error's."
            )
        return None, Groups(
            side.values, count, slopes.columns(sample.values, len(sample.y))
        )

    def _prepare(self, sample: Sample) -> None:
        super()._prepare(sample)
        side, design, means = sample.sides["groups"], sample.design, None
        assert side.levels is not None
        if self._transform is not None:
            own = sample.sides["response"]
            name = response.label(self._transform, own.label)
            self._about = replace(self._about, response=name)
            self._log_slope = self._transform.log_slope(own.values)
        count = len(side.levels)
        pi = None if design.pi is None else sample.values[design.pi]
        if pi is not None:
            to_local = self._problem.coordinates.to_local
            sums = design.sums(sample.values, side.values, count, 1 / pi)
            local, random = np.split(sums / sums[:, :1], [len(to_local)], axis=1)
            means = np.hstack([local @ to_local, random])
        self._areas = Areas(
            side.label,
            side.levels,
            direct(sample.y, side.values, count, pi),
            means,
            varying(design, sample.values, side.values),
        )

    @property
    def _area_codes(self) -> Array:
        return self._rows.sides["groups"].values

    @property
    def group_labels(self) -> list[Any]:
        """The sampled areas, in order."""
        return self._areas.ids.tolist()

    @property
    def n_groups(self) -> int:
        """The number of sampled areas."""
        return len(self._areas.ids)

    def _at_best_power(self, given: Array, likelihood: Likelihood) -> PSplineMixedLM:
        """Return this model with the Box-Cox power that maximizes the likelihood."""
        assert self._transform is not None
        sample, coordinates = self._rows, self._problem.coordinates
        own, groups = sample.sides["response"], self._weights_and_groups(sample)[1]
        self._check_determined(self._problem, given)
        if not self.k_constant:
            raise ValueError("transform='boxcox' needs a model with an intercept.")

        def criterion(y: Array) -> float:
            data = products(sample.rows, y, coordinates.to_local, None, groups)
            return fitting.fit(data, coordinates.blocks, given, likelihood).history[-1]

        with one_thread(len(self._problem.shift)):
            best = best_power(own.values, self._transform.shift, criterion, 1e-5)
        # The usual scale, unless subtracting 1 would cost tiny values their digits.
        twin = copy.copy(self)
        twin._transform = (
            replace(best, unit=1.0) if best.unit**best.power > 1e-6 else best
        )
        return twin._with_sample(
            response.transformed(sample, twin._transform, own.label)
        )

    @strict
    def fit(self, *, reml: bool = True, lam: Any = None) -> Any:
        """Estimate the variances, the curves and the area effects.

        Parameters
        ----------
        reml : bool
            REML, or else maximum likelihood.
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
            Those not given here or in the formula are estimated.

        Returns
        -------
        PSplineMixedLMResults
        """
        model, method = self, "reml" if flag("reml", reml) else "ml"
        likelihood = likelihood_of(self._problem.coordinates, method)
        given = self._ratios(lam)
        if self._transform is not None and self._transform.estimated:
            model = self._at_best_power(given, likelihood)
        problem = model._problem
        fit = model._fit(problem, given, likelihood)
        scale = likelihood.estimate_scale(problem, fit.theta, fit.prss)
        root = np.sqrt(scale) * fit.root
        estimate = Estimate(problem, fit, scale, root, method, "bayes")
        return Wrapper(PSplineMixedLMResults(model, estimate))
