"""``ps``, ``ss`` and ``pi_spline`` as stateful transforms, for other models.

This package's models read the terms from the formula's text and never call them.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._checks import caller, strict, warn
from ..._engine.core.crossproducts import accumulate
from ..._engine.core.penalty_split import split
from ..._typing import Array
from ...exceptions import FormulaWarning
from ..data import variables
from ..data.columns import as_series
from ..data.sample import build
from ..matrix import smooths
from .arrays import Spline, gather, term_of
from .specification import Specification

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class _LearntTerm:
    """A learnt term, and the map from its local basis to its reported columns."""

    variables: list[variables.Variable]
    smooth: smooths.Smooth | None
    matrix: Array

    def evaluate(self, spec: Specification) -> Array:
        frame = spec.frame.set_axis(range(spec.frame.shape[1]), axis=1)
        values = [variable.evaluate(frame) for variable in self.variables]
        complete = np.ones(len(frame), bool)
        for variable, found in zip(self.variables, values, strict=True):
            complete &= ~variables.ColumnValues(found, variable.levels).missing
        out = np.full((len(frame), self.matrix.shape[1]), np.nan)
        if self.smooth is not None:
            rows = np.flatnonzero(complete)
            covariates = self.smooth.covariates(values, rows)
            smooths.warn_outside([self.smooth.far_outside(covariates)])
            out[rows] = self.smooth.band(values, rows).dense().T @ self.matrix
        return out


def _learn(spec: Specification) -> _LearntTerm:
    sample = build(spec, {}, "drop")
    # New data's arrays may be named otherwise, so they are found by position.
    places = {name: k for k, name in enumerate(spec.frame.columns)}
    learnt = [
        replace(v, expression=replace(e, columns=tuple(places[c] for c in e.columns)))
        for v in sample.design.variables
        for e in [v.expression]
    ]
    if not sample.design.smooths:
        return _LearntTerm(learnt, None, np.empty((0, 0)))
    (term,) = sample.design.smooths
    gram = accumulate(sample.rows, sample.y).within
    blocks = sample.design.blocks
    parts = []
    for block in blocks:
        part = split(block.spline, gram[block.columns, block.columns])
        parts.append(part.reported(slice(int(term.centred), None)))
    return _LearntTerm(learnt, term, block_diag(*parts))


def _specification(spline: Spline) -> Specification:
    def unnamed(values: Any) -> Any:
        return values if np.ndim(values) == 0 else as_series(values, "x").array

    term = term_of(spline)
    term.inputs = [unnamed(x) for x in term.inputs]
    term.by, term.rate = unnamed(term.by), unnamed(term.rate)
    return gather(np.zeros(len(term.inputs[0])), None, [spline])


class _StatefulTerm:
    """patsy's protocol for a transform that learns from the training data."""

    def __init__(self, describe: Callable[..., Spline]) -> None:
        self._describe = describe
        self._chunks: list[Specification] = []

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        self._chunks.append(_specification(self._describe(*args, **kwargs)))

    def memorize_finish(self) -> None:
        spec = self._chunks[0]
        spec.frame = pd.concat([c.frame for c in self._chunks], ignore_index=True)
        self._columns, self._chunks = _learn(spec), []

    def transform(self, *args: Any, **kwargs: Any) -> Array:
        return self._columns.evaluate(_specification(self._describe(*args, **kwargs)))


def _stateful(describe: F) -> F:
    """Turn a function that describes a term into the transform of that name."""
    checked = strict(describe)

    @functools.wraps(describe)
    def term(*args: Any, **kwargs: Any) -> Array:
        # formulaic passes its own state, and more, in keywords such as these.
        state = kwargs.get("_state")
        kwargs = {k: v for k, v in kwargs.items() if not k.startswith("_")}
        above = caller()[0].f_back
        if above is not None and above.f_globals.get("__name__") == "patsy.eval":
            name = describe.__name__
            warn(
                f"patsy does not keep the knots of a dotted call such as sp.{name}(x), "
                f"so predictions would be wrong. Import {name} and write {name}(x).",
                FormulaWarning,
            )
        state = {} if state is None else state
        if "transform" not in state:
            state["transform"] = _StatefulTerm(checked)
            state["transform"].memorize_chunk(*args, **kwargs)
            state["transform"].memorize_finish()
        return state["transform"].transform(*args, **kwargs)

    vars(term).update(
        __patsy_stateful_transform__=functools.partial(_StatefulTerm, checked),
        __is_stateful_transform__=True,
        get_required_variables=lambda *args, **kwargs: (),
        _smooth_term=describe.__name__,
    )
    return term  # type: ignore[return-value]


@_stateful
def ps(
    x: Any,
    x2: Any = None,
    *,
    knots: Any = None,
    degree: int | None = None,
    basis: str | None = None,
    placement: str | None = None,
    by: Any = None,
    lam: float | None = None,
    order: int | None = None,
    period: Any = None,
) -> Any:
    """A penalized spline, as a formula term.

    This package's formulas need no import of it. Once imported, it also works in
    other statsmodels formulas, where it gives the unpenalized columns.

    Parameters
    ----------
    x : array_like
        Numbers, dates or durations. Dates and durations count days.
    x2 : array_like, optional
        A second covariate, for a thin plate surface.
    knots : int or array_like, optional
        A count, or the interior positions. The default count is a quarter of the
        distinct values, at most 35, and more for a cycle or where repeated values
        show that to be too few. With 0, the polynomial is left.
    degree : int, optional
        1 for the truncated basis and 3 for the others, unless given.
    basis : {"truncated", "bspline", "natural", "radial", "cyclic"}, optional
        The default is "truncated" for a curve and "radial" for a surface.
    placement : {"quantile", "equal", "cover"}, optional
        The default is "equal" for "bspline" and "cyclic", "cover" (space-filling)
        for a surface, and otherwise "quantile". B-splines get quantiles too if equal
        spacing would leave a third of the values between two knots.
    by : array_like, optional
        Numbers give a varying coefficient; a factor gives a curve per level.
    lam : float, optional
        Multiplies the penalty, in the covariate's own units. 0 is unpenalized,
        and the default is to estimate it.
    order : int, optional
        Of the difference penalty of "bspline" and "cyclic"; 2 by default.
    period : float or pair, optional
        For "cyclic": the cycle's length, or its start and end.

    Returns
    -------
    ndarray
        The polynomial columns, less the constant, then the penalized columns.

    Examples
    --------
    >>> from statsmodels_pspline import ps
    >>> ps([0, 1, 2, 3], knots=[1.5]).round(6) + 0
    array([[0. , 0. ],
           [1. , 0. ],
           [2. , 0.5],
           [3. , 1.5]])
    """
    if x2 is not None and knots is None and np.shape(x2)[:1] != np.shape(x)[:1]:
        x2, knots = None, x2
    shape = {"knots": knots, "degree": degree, "basis": basis, "placement": placement}
    return Spline(x, x2, by=by, lam=lam, order=order, period=period, **shape)


@_stateful
def ss(t: Any, by: Any = None, lam: float | None = None) -> Any:
    """The cubic smoothing spline, as a formula term.

    It is ``ps(t, basis="natural")`` with a knot at each distinct value, or at 200
    quantiles of them if there are more.

    Parameters
    ----------
    t : array_like
        Numbers, dates or durations.
    by, lam
        As in `ps`. ``lam`` multiplies the integral of the squared curvature.

    Returns
    -------
    ndarray
        As in `ps`.
    """
    spline = Spline(t, by=by, lam=lam)
    term_of(spline).function = "ss"
    return spline


@_stateful
def pi_spline(
    pi: Any,
    knots: Any = None,
    degree: int = 1,
    rate: Any = None,
    log: bool = False,
    lam: float | None = None,
) -> Any:
    """A spline in the inclusion probability, as a formula term.

    It removes the bias of an informative design, and tells the model that design,
    so that direct estimates are weighted.

    Parameters
    ----------
    pi : array_like
        Inclusion probabilities, in (0, 1].
    knots, degree, lam
        As in `ps`.
    rate : array_like or float, optional
        Each unit's area's n / N. The spline is then in ``pi / rate``, which is
        right when areas are sampled at different rates.
    log : bool
        Whether the spline is in the logarithm.

    Returns
    -------
    ndarray
        As in `ps`.
    """
    return Spline.pi_spline(pi, knots=knots, degree=degree, rate=rate, log=log, lam=lam)
