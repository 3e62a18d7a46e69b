"""The penalized spline nested-error model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from statsmodels.base.model import LikelihoodModel
from statsmodels.genmod.families import Gaussian, links

from ... import _saved
from ..._checks import flag, refuse_given, strict
from ..._design.data import response
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather_paired
from ..._estimators.parts.family.links import private_copy
from ..._estimators.parts.response_scale import Offsets
from ..._estimators.unit_level.fitting import fit
from ..._estimators.unit_level.reading import (
    Grouping,
    prepare_normal,
    prepare_with_family,
)
from ..._estimators.unit_level.setup import UnitLevelSetup
from ..._io.saved.document import Content
from ..._survey.design import SurveyDesign
from ..._typing import ArrayLike, Data, Family, Lam, RowValues
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.robust_results import fit_robustly, huber_constant
from ..base.wrapper import wrapped
from .generalized import GeneralizedMixedResults
from .results import PSplineMixedLMResults
from .static_type import AnyMixedResults


@_saved.public_class_for(UnitLevelSetup)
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
    subgroups : array_like or False, optional
        Each row's cluster within its area, which gets a random intercept too. Labels
        may repeat across areas. The default is the PSU of a ``design``, where that
        divides the areas; False is none.
    design : SurveyDesign, optional
        With a formula. Direct estimates follow it. Unless the formula has a
        ``pi_spline``, its weights also enter the fit, which gives the pseudo-EBLUP.
    exog_re : array_like, optional
        Columns that also have a random slope in each area. The slopes and the
        intercept have an unstructured covariance.
    re_formula : str, optional
        With a formula, those columns, as in ``"~ x"``.
    transform : {"log", "boxcox"}, optional
        Fits the model to that transform of the response plus ``shift``. The Box-Cox
        power is estimated, between 0 and 2. Area means and indicators come on the
        original scale, and all else on the transformed one.
    shift : float or "reml"
        "reml" estimates the log's shift.
    scale_formula : str, optional
        With a formula, a model of the errors' log variance, as ``"~ urban + ps(age)"``.
    family : statsmodels Family, optional
        Binomial, with the logit, probit or cloglog link, or Poisson. A binomial
        response may have two columns, of successes and failures. It does not go with
        a transform, ``scale_formula`` or random slopes.
    offset, exposure : array_like, optional
        With a family: added to the linear predictor, the latter as its logarithm. A
        population needs the same columns.
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineMixedLM.from_formula : Also called ``smf.pspline_mixed``.
    """

    _setup: UnitLevelSetup
    _paired = True

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        groups: RowValues,
        subgroups: RowValues | None = None,
        design: SurveyDesign | None = None,
        exog_re: ArrayLike | None = None,
        re_formula: str | None = None,
        transform: str | None = None,
        shift: float | str = 0,
        scale_formula: str | None = None,
        family: Family | None = None,
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
        missing: str = "drop",
    ) -> None:
        if groups is None:
            raise ValueError("groups is required: a column's name, or an id per row.")
        spec = gather_paired(endog, exog, smooths)
        family = private_copy(family, "family")
        requested = response.requested_transform(transform, shift)
        grouping = Grouping(groups=groups, subgroups=subgroups, design=design)

        if isinstance(family, Gaussian) and type(family.link) is links.Identity:
            family_only = {
                "offset": offset,
                "exposure": exposure,
                "A response of two columns": spec.failures,
            }
            refuse_given(family_only, "needs family=, Binomial() or Poisson()")
            self._setup = prepare_normal(
                spec,
                missing,
                grouping,
                exog_re=exog_re,
                re_formula=re_formula,
                transform=requested,
                scale_formula=scale_formula,
            )
        else:
            normal_only = {
                "transform": transform,
                "exog_re": exog_re,
                "re_formula": re_formula,
                "scale_formula": scale_formula,
            }
            refuse_given(normal_only, "does not go with family=")
            offsets = Offsets(offset=offset, exposure=exposure)
            self._setup = prepare_with_family(spec, missing, grouping, family, offsets)

    @classmethod
    def from_formula(
        cls, formula: str, data: Data, groups: RowValues | None = None, **kwargs: Any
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
            the class. ``subgroups`` is given as ``groups`` is.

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

    @property
    def group_labels(self) -> list[Any]:
        """The sampled areas, in order."""
        return self._setup.areas.ids.tolist()

    @property
    def n_groups(self) -> int:
        """The number of sampled areas."""
        return len(self._setup.areas.ids)

    @strict
    def fit(
        self,
        *,
        reml: bool = True,
        lam: Lam = None,
        robust: bool | float = False,
        select: bool = False,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> AnyMixedResults:
        """Estimate the variances, the curves and the area effects.

        Parameters
        ----------
        reml : bool
            REML, or else maximum likelihood.
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
            Those not given here or in the formula are estimated.
        robust : bool or float
            Whether to resist outliers among the errors and the area effects, by
            Huber's function. True has the constant 1.345, and a number is another.
        select : bool
            Whether every term but the intercept and a ``pi_spline`` may shrink to
            nothing. See the results' ``selected_terms``.
        maxiter : int, optional
            The most steps that each of the fit's iterations may take. If they do not
            suffice, it warns, and ``converged`` is False.
        tol : float, optional
            The change below which each iteration stops. By default each has its own
            limit and tolerance, as do later refits such as a bootstrap's.

        Returns
        -------
        PSplineMixedLMResults
        """
        setup = self._setup
        method = "reml" if flag("reml", reml) else "ml"
        constant = huber_constant(setup, robust)
        select = flag("select", select)
        control = read_control(maxiter, tol)

        if constant is None:
            record = fit(setup.with_control(control), method, lam, select)
        else:
            record = fit_robustly(fit(setup, method, lam, select), constant, control)
        record = with_default_control(record)

        model = self
        if record.setup.transform is not setup.transform:
            # A transform that was estimated gives the model another response.
            model = _saved.model_from_content(type(self), Content(setup=record.setup))

        results: PSplineMixedLMResults
        if setup.response_scale.is_linked:
            results = GeneralizedMixedResults(model, record)
        else:
            results = PSplineMixedLMResults(model, record)
        return cast(AnyMixedResults, wrapped(results))
