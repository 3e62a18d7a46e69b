"""Selecting a spline's degree, knots and smoothing by the adaptive fence."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from ... import _saved
from ..._checks import integer, option, strict, warn
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather
from ..._design.matrix.candidate_list import take_candidates
from ..._engine.control import Control
from ..._engine.numerics.linalg import one_thread
from ..._engine.numerics.replicates import generator
from ..._estimators.area_level import reading as fay_herriot
from ..._estimators.fence import fitting as fence
from ..._estimators.fence.candidates import CandidateSearch
from ..._estimators.fence.selection import FenceSelection
from ..._estimators.gls import reading as gls
from ..._estimators.parts.record import FitRecord
from ..._estimators.unit_level.reading import Grouping, prepare_normal
from ..._io.saved.document import Content
from ..._typing import ArrayLike, Data, RowValues, Seed
from ...exceptions import FormulaWarning
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.wrapper import wrapped
from .results import FencedSelectionResults

_MIN_REPS = 10
MAX_REPS = 100_000  # all are held at once


def _search_with_control(search: CandidateSearch, control: Control) -> CandidateSearch:
    """Return the fence's search, with those limits on the fit of any candidate."""
    if search.base.control == control:
        return search  # a copy would pass over the rows again for its candidates
    return replace(search, base=search.base.with_control(control))


def _with_search(record: FitRecord, search: CandidateSearch) -> FitRecord:
    """Return a fenced record whose tests and bootstrap refit through ``search``."""
    assert isinstance(record.selection, FenceSelection)
    return replace(record, selection=replace(record.selection, search=search))


@_saved.public_class_for(CandidateSearch)
class FencedSelection(SplineModel):
    """Chooses a spline's degree, knots and ``lam`` (Jiang, Nguyen and Rao 2010).

    The first plain ``ps`` term is selected; ``knots=`` and ``degree=`` in it are
    upper limits. All other terms stay in every candidate. Until it is fitted, the
    model's columns are those of the constant candidate.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The parametric columns; a constant is added if they have none.
    smooths : list of Spline, optional
    vardir, areas : array_like, optional
        For area-level data, as in `PSplineFayHerriot`.
    groups, exog_re, re_formula : optional
        For unit-level data, as in `PSplineMixedLM`.
    candidates : list of (degree, number of knots), optional
        The default is degrees 0 to 3 without knots, and degrees 1 to 3 with up to
        a quarter as many knots as rows, at most 35, as far as the data allow.
    missing : {"drop", "raise"}

    See Also
    --------
    FencedSelection.from_formula : Also called ``smf.pspline_fence``.
    """

    _search: CandidateSearch

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        vardir: RowValues | None = None,
        areas: RowValues | None = None,
        groups: RowValues | None = None,
        exog_re: ArrayLike | None = None,
        re_formula: str | None = None,
        candidates: Iterable[Sequence[int]] | ArrayLike | None = None,
        missing: str = "drop",
    ) -> None:
        if vardir is not None and groups is not None:
            raise ValueError(
                "Give vardir for area-level data, or groups for unit-level data, not "
                "both."
            )
        if areas is not None and vardir is None:
            raise ValueError("areas goes with vardir; for unit-level data use groups.")
        if groups is None and (re_formula is not None or exog_re is not None):
            raise ValueError("Random slopes need groups.")

        spec = gather(endog, exog, smooths)
        listed = take_candidates(spec, candidates)
        if vardir is not None:
            self._setup = fay_herriot.prepare(spec, missing, vardir=vardir, areas=areas)
        elif groups is not None:
            self._setup = prepare_normal(
                spec,
                missing,
                Grouping(groups=groups),
                exog_re=exog_re,
                re_formula=re_formula,
            )
        else:
            self._setup = gls.prepare(spec, missing)

        self._search = CandidateSearch(self._setup, listed)
        if listed is not None:
            with one_thread():
                _ = self._search.field  # refuses impossible candidates now

    @classmethod
    def from_formula(cls, formula: str, data: Data, **kwargs: Any) -> FencedSelection:
        """Make the model from a formula; this is ``smf.pspline_fence``.

        Parameters
        ----------
        formula : str
            A patsy formula with a `ps` term to select.
        data : DataFrame
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. Those with a value per row may name a column.

        Returns
        -------
        FencedSelection

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> data = sp.datasets.load_hospitals()
        >>> formula = "failure_rate ~ ps(severity)"
        >>> res = smf.pspline_fence(formula, data, vardir="variance").fit(rng=0)
        >>> res.degree, res.n_knots
        (3, 0)
        """
        return cls._from_formula(formula, data, kwargs)

    @strict
    def fit(
        self,
        *,
        reps: int = 1000,
        rule: str = "peak",
        c: float | None = None,
        rng: Seed = None,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> FencedSelectionResults:
        """Select a candidate and its smoothing, and fit it.

        Parameters
        ----------
        reps : int
            The number of bootstrap replicates behind p*.
        rule : {"peak", "lower_bound"}
            The highest peak of p*, or the first one that reaches the 95% lower
            bound of the highest.
        c : float, optional
            A fixed width of the fence, on the scale of the residual sum of squares.
        rng : int or Generator, optional
        maxiter : int, optional
            The most steps that each of the fit's iterations may take. If they do not
            suffice, it warns, and ``converged`` is False. It binds the fit of the
            selected model; the selection does not depend on it.
        tol : float, optional
            The change below which each iteration stops. By default each has its own
            limit and tolerance, as do later refits such as a bootstrap's.

        Returns
        -------
        FencedSelectionResults
        """
        option("rule", rule, ("peak", "lower_bound"))
        reps = integer("reps", reps, _MIN_REPS, MAX_REPS)
        random = generator(rng)
        if c is not None and (not isinstance(c, numbers.Real) or not c >= 0):
            raise ValueError(f"c must be a number of at least 0, or None; got {c!r}.")
        control = read_control(maxiter, tol)
        if self._search.listed is None and self._setup.design.smooths:
            warn(
                "The fence selects a plain ps(x) of the truncated basis only, and this "
                "model has none. Its smooths are fitted by REML as they stand.",
                FormulaWarning,
            )

        search = _search_with_control(self._search, control)
        record = fence.fit(search, reps=reps, rule=rule, c=c, rng=random)
        record = _with_search(with_default_control(record), self._search)

        # The results' model has the selected candidate's columns.
        content = Content(setup=record.setup, search=self._search)
        model = _saved.model_from_content(type(self), content)
        return wrapped(_saved.results_from_record(model, record))
