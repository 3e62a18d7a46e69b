"""``ps``, ``ss`` and ``pi_spline`` as stateful transforms, for other models.

This package's models read the terms from the formula's text and never call them.
"""

from typing import Any

import numpy as np

from ..._typing import ArrayLike, Knots, Period
from .array_terms import Spline, term_of
from .stateful import stateful_transform


@stateful_transform
def ps(
    x: ArrayLike,
    x2: ArrayLike | None = None,
    *,
    knots: Knots = None,
    degree: int | None = None,
    basis: str | None = None,
    placement: str | None = None,
    by: ArrayLike | None = None,
    lam: float | None = None,
    order: int | None = None,
    period: Period = None,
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
        knots = x2  # as in ps(x, 5)
        x2 = None
    return Spline(
        x,
        x2,
        knots=knots,
        degree=degree,
        basis=basis,
        placement=placement,
        by=by,
        lam=lam,
        order=order,
        period=period,
    )


@stateful_transform
def ss(t: ArrayLike, by: ArrayLike | None = None, lam: float | None = None) -> Any:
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


@stateful_transform
def pi_spline(
    pi: ArrayLike,
    knots: Knots = None,
    degree: int = 1,
    rate: ArrayLike | None = None,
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
