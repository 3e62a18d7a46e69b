"""Selecting a spline's degree, knots and smoothing by the adaptive fence."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import integer, option, strict, warn
from .._design.arrays import Spline, gather
from .._design.candidates import CandidateCoordinates, Designs, take_menu
from .._solvers.fence.adaptive import choose
from .._solvers.fence.candidates import Candidates
from .._solvers.fence.selector import Selector, unweighted
from .._solvers.linalg import one_thread
from .._solvers.problem import products
from .._solvers.replicates import generator
from .._typing import Seed
from ..exceptions import FormulaWarning
from .base import SplineModel
from .fay_herriot import PSplineFayHerriot
from .fence_results import Selection, fenced
from .gls import PSplineGLS
from .mixed import PSplineMixedLM
from .results import Wrapper

MAX_REPS = 100_000  # all are held at once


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

    _stored = ("_base", "_inner", "_menu")

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        smooths: Sequence[Spline] | None = None,
        *,
        vardir: Any = None,
        areas: Any = None,
        groups: Any = None,
        exog_re: Any = None,
        re_formula: str | None = None,
        candidates: Any = None,
        missing: str = "drop",
    ) -> None:
        if vardir is not None and groups is not None:
            raise ValueError(
                "Give vardir for area-level data, or groups for unit-level "
                "data, not both."
            )
        if areas is not None and vardir is None:
            raise ValueError("areas goes with vardir; for unit-level data use groups.")
        if groups is None and (re_formula is not None or exog_re is not None):
            raise ValueError("Random slopes need groups.")
        spec = gather(endog, exog, smooths)
        self._menu = take_menu(spec, candidates)
        self._base: Any
        if vardir is not None:
            self._base = PSplineFayHerriot(
                spec, vardir=vardir, areas=areas, missing=missing
            )
        elif groups is not None:
            self._base = PSplineMixedLM(
                spec,
                groups=groups,
                exog_re=exog_re,
                re_formula=re_formula,
                missing=missing,
            )
        else:
            self._base = PSplineGLS(spec, missing=missing)
        self._inner, self._frame = self._base, self._base._frame
        if self._menu is not None:
            with one_thread():
                _ = self._field  # refuses impossible candidates now

    @classmethod
    def from_formula(cls, formula: str, data: Any, **kwargs: Any) -> FencedSelection:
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

    def __getattr__(self, name: str) -> Any:
        # The selected candidate's model holds the sample and its cross-products.
        if (
            name.startswith("_")
            and not name.startswith("__")
            and name not in self._stored
        ):
            return getattr(self._inner, name)
        raise AttributeError(
            f"{type(self).__name__!r} object has no attribute {name!r}"
        )

    def _holding(self, base: Any, inner: Any) -> FencedSelection:
        twin = self.__copy__()
        twin._base, twin._inner, twin._frame = base, inner, base._frame
        return twin

    def _without_data(self) -> FencedSelection:
        return self._holding(self._base._without_data(), self._inner._without_data())

    @property
    def _designs(self) -> Designs:
        return self._field[0]

    @property
    def _selector(self) -> Selector:
        return self._field[1]

    @cached_property
    def _field(self) -> tuple[Designs, Selector]:
        """Pass over the rows once, and keep the candidates that they allow."""
        assert self._menu is not None
        base = self._base
        designs = Designs(base._rows.design, base._rows.values, self._menu)
        sample, to_local = base._rows, base._problem.coordinates.to_local
        rows = designs.fine.rows(sample.values, len(sample.y))
        rest = sample.y - sample.rows.times(to_local @ base._problem.shift)
        weights, groups = base._weights_and_groups(sample)
        data = products(rows, rest, np.eye(rows.size), weights, groups)
        known = isinstance(base, PSplineFayHerriot)
        gram = unweighted(data, known)[:-1, :-1]
        start = sample.design.blocks[designs.curve].columns.start
        splines = [designs.spline(*pair) for pair in designs.pairs]
        own = [designs.to_fine(s)[:, start : start + s.size] for s in splines]
        shared = designs.to_fine() @ to_local
        degrees, counts = np.transpose(designs.pairs)
        polynomials = {
            d: designs.to_fine(designs.spline(d, 0))[:, start : start + d + 1]
            for d in set(degrees.tolist())
        }
        candidates = Candidates(gram, len(rest), shared, own, degrees, polynomials)
        possible = (candidates.knots == counts) & (candidates.df > 0)
        designs = designs.retained(possible, "rows, or rows between knots,")
        candidates.keep(np.flatnonzero(possible))

        coordinates = CandidateCoordinates(designs, gram)
        return designs, Selector(
            candidates, data, 1.0 if known else None, coordinates, designs.curve
        )

    def _refitted(self, design: Any, lam: float | None) -> Any:
        """Fit a variant of the design by REML, with the selected term's ``lam``."""
        terms = [
            replace(t, lam=lam) if t.name == getattr(self._menu, "name", None) else t
            for t in design.smooths
        ]
        return (
            self._base._with_sample(
                replace(self._base._rows, design=replace(design, smooths=tuple(terms)))
            )
            .fit()
            ._results
        )

    @strict
    def fit(
        self,
        *,
        reps: int = 1000,
        rule: str = "peak",
        c: float | None = None,
        rng: Seed = None,
    ) -> Any:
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

        Returns
        -------
        FencedSelectionResults
        """
        option("rule", rule, ("peak", "lower_bound"))
        reps, random = integer("reps", reps, 10, MAX_REPS), generator(rng)
        if c is not None and (not isinstance(c, numbers.Real) or not c >= 0):
            raise ValueError(f"c must be a number of at least 0, or None; got {c!r}.")
        if self._menu is None:
            if self._about.design.smooths:
                warn(
                    "The fence selects a plain ps(x) of the truncated basis only, and "
                    "this model has none. Its smooths are fitted by REML as they "
                    "stand.",
                    FormulaWarning,
                )
            return Wrapper(fenced(self, self._base.fit()._results, None))
        with one_thread():
            selector, designs = self._selector, self._designs
            noise = selector.noise(reps, random)
            choice = choose(
                selector.candidates, selector.response(selector.data), noise, rule, c
            )
            design = designs.candidate(choice.selected)
            lam = design.curves[designs.curve][1].lam
            if lam is None:
                theta = selector.variance_ratio(selector.data, choice)
                lam = np.inf if theta == 0 else 1 / theta
            inner = self._refitted(design, lam / selector.unit(choice))
        selection = Selection(
            np.array(designs.pairs), choice, designs.curve, float(lam), rule, reps
        )
        return Wrapper(
            fenced(
                self._holding(self._base, inner.model), inner, selection, source=self
            )
        )
