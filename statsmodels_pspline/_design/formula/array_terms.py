"""`Spline`: a smooth term of a model that is given as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._checks import strict
from ..._typing import ArrayLike, Knots, Period, SmoothLam


@dataclass
class ArrayTerm:
    """What a `Spline` holds.

    ``function`` names the formula term that it is, ``inputs`` are its covariates, and
    ``options`` are its arguments that are not per row.
    """

    function: str
    inputs: list[ArrayLike]
    by: ArrayLike | None
    rate: ArrayLike | None
    options: dict[str, Any]


class Spline:
    """A smooth term for the array interface, with the arguments of `ps`.

    Parameters
    ----------
    x, x2 : array_like
        The covariate, and a second one for a surface. New data name them as the
        Series were named, or ``s1``, ``s2``... in the order of the smooths.
    knots, degree, basis, placement, lam, order, period
        As in `ps`.
    by : array_like, optional
        Numbers for a varying coefficient, or labels for a curve per level.

    Examples
    --------
    >>> import statsmodels_pspline as sp
    >>> pop = sp.datasets.load_schools()
    >>> smooth = sp.Spline(pop["meals"], knots=10)
    >>> model = sp.PSplineMixedLM(pop["score"], None, [smooth], groups=pop["county"])
    >>> list(model.fit().lam.index)
    ['ps(meals)']
    """

    @strict
    def __init__(
        self,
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
    ) -> None:
        self._term = ArrayTerm(
            function="ps",
            inputs=[x] if x2 is None else [x, x2],
            by=by,
            rate=None,
            options={
                "knots": knots,
                "degree": degree,
                "basis": basis,
                "lam": lam,
                "placement": placement,
                "order": order,
                "period": period,
            },
        )

    @classmethod
    @strict
    def pi_spline(
        cls,
        pi: ArrayLike,
        *,
        knots: Knots = None,
        degree: int = 1,
        rate: ArrayLike | None = None,
        log: bool = False,
        lam: float | None = None,
    ) -> Spline:
        """Return a spline in the inclusion probability.

        Parameters
        ----------
        pi, rate : array_like
            Named ``pi`` and ``rate`` in new data, unless they are named Series.
        knots, degree, log, lam
            As in the formula term `pi_spline`.

        Returns
        -------
        Spline
        """
        spline = cls(pi, knots=knots, degree=degree, lam=lam)
        term = term_of(spline)
        term.function = "pi_spline"
        term.rate = rate
        term.options["log"] = log
        return spline

    @classmethod
    @strict
    def te(
        cls,
        x: ArrayLike,
        z: ArrayLike,
        *,
        knots: Knots = None,
        basis: str = "bspline",
        by: ArrayLike | None = None,
        lam: SmoothLam = None,
    ) -> Spline:
        """Return a tensor product, which a formula writes as ``te(x, z)``.

        It suits covariates in different units. Beside a smooth of x or of z, it leaves
        that main effect out.

        Parameters
        ----------
        x, z : array_like
        knots : int or pair, optional
            A count for both covariates, or a count or the positions for each. The
            default is 4 each, and fewer for under 400 rows.
        basis : {"bspline", "natural", "truncated", "radial"}
        by : array_like, optional
            As in `ps`.
        lam : float or pair, optional
            For bends in x and in z; bends in both get the larger. It has no units.

        Returns
        -------
        Spline
        """
        spline = cls(x, z, by=by)
        term = term_of(spline)
        term.function = "te"
        term.options = {"knots": knots, "basis": basis, "lam": lam}
        return spline


def term_of(spline: Spline) -> ArrayTerm:
    """Return what a `Spline` holds, which is no part of its public interface."""
    return spline._term
