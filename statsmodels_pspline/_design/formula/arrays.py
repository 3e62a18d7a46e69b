"""The array interface: `Spline`, and arrays gathered into a frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._checks import strict
from ..data.columns import as_series
from ..data.frames import aligned, as_frame
from ..matrix.design import Design
from .expressions import Expression, of_column
from .specification import Specification


@dataclass
class ArrayTerm:
    """What a `Spline` holds; ``function`` names the formula term that it is."""

    function: str
    inputs: list[Any]
    by: Any
    rate: Any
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
    ) -> None:
        options = {"knots": knots, "degree": degree, "basis": basis, "lam": lam}
        options |= {"placement": placement, "order": order, "period": period}
        self._term = ArrayTerm("ps", [x] if x2 is None else [x, x2], by, None, options)

    @classmethod
    @strict
    def pi_spline(
        cls,
        pi: Any,
        *,
        knots: Any = None,
        degree: int = 1,
        rate: Any = None,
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
        term.function, term.rate, term.options["log"] = "pi_spline", rate, log
        return spline

    @classmethod
    @strict
    def te(
        cls,
        x: Any,
        z: Any,
        *,
        knots: Any = None,
        basis: str = "bspline",
        by: Any = None,
        lam: Any = None,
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
        term.function, term.options = "te", {"knots": knots, "basis": basis, "lam": lam}
        return spline


def term_of(spline: Spline) -> ArrayTerm:
    return spline._term


class _Gatherer:
    """Collects arrays as named columns."""

    def __init__(self, index: pd.Index) -> None:
        self.index = index
        self.columns: dict[str, pd.Series] = {}

    def add(self, values: Any, default: str) -> Expression:
        own = getattr(values, "name", None)
        name = default if own is None else str(own)
        found = aligned(values, self.index, name)
        if not self.columns.setdefault(name, found).equals(found):
            raise ValueError(
                f"Two different arrays are both named {name!r}. Rename one, so that "
                "new data can tell them apart."
            )
        return of_column(name)

    def gathered(self) -> pd.DataFrame:
        return pd.DataFrame({n: c.array for n, c in self.columns.items()}, self.index)


def _exog_columns(exog: Any) -> list[tuple[Any, str]]:
    if exog is None:
        return []
    if isinstance(exog, pd.DataFrame):
        return [(exog.iloc[:, j], "") for j in range(exog.shape[1])]
    if isinstance(exog, pd.Series):
        return [(exog, "x1")]
    exog = np.asanyarray(exog)
    if exog.ndim not in (1, 2):
        raise ValueError(f"exog must have one or two dimensions; it has {exog.ndim}.")
    columns: list[tuple[Any, str]] = []
    count = 0
    for values in exog.reshape(len(exog), -1).T:
        distinct = pd.Series(values).dropna().unique()
        constant = len(distinct) == 1 and all(n != "const" for _, n in columns)
        count += not constant
        columns.append((values, "const" if constant else f"x{count}"))
    return columns


def gather(endog: Any, exog: Any, smooths: Sequence[Spline] | None) -> Specification:
    """Describe a model given as arrays."""
    if isinstance(endog, Specification):  # from_formula has done the work
        return endog
    if isinstance(smooths, Spline) or not np.iterable(smooths):
        smooths = [] if smooths is None else [cast(Spline, smooths)]
    smooths = list(smooths)  # the check would use up a generator
    if not all(isinstance(smooth, Spline) for smooth in smooths):
        raise TypeError(
            "smooths must be a list of Spline objects, as [Spline(x)]. Give sigma, "
            "groups and the other arguments by keyword."
        )
    terms = list(map(term_of, smooths))
    given = [endog, exog, *(x for smooth in terms for x in smooth.inputs)]
    indexed = [a for a in given if isinstance(a, pd.Series | pd.DataFrame)]
    y = as_series(endog, "endog")
    fits = indexed and len(indexed[0]) == len(y)
    frame = _Gatherer(indexed[0].index if fits else y.index)
    response = frame.add(y if y is endog or y.name is not None else y.array, "y")
    spec = Specification(pd.DataFrame(), response, labelled=bool(indexed))
    for values, default in _exog_columns(exog):
        if len(values) != len(y):
            raise ValueError(f"exog has {len(values)} rows, but endog has {len(y)}.")
        spec.terms.append((spec.variable(frame.add(values, default), "number"),))
    if len(set(spec.terms)) < len(spec.terms):
        raise ValueError("exog holds the same column twice, so it is collinear.")
    count = 0
    for k, smooth in enumerate(terms, 1):
        inputs = []
        for x in smooth.inputs:
            count += 1
            default = "pi" if smooth.function == "pi_spline" else f"s{count}"
            inputs.append(frame.add(x, default))
        by = None if smooth.by is None else frame.add(smooth.by, f"by{k}")
        rate = None
        if np.isscalar(smooth.rate):
            rate = Expression(repr(float(str(smooth.rate))), ())
        elif smooth.rate is not None:
            rate = frame.add(smooth.rate, "rate")
        parts = [e.label for e in inputs] + ([f"by={by.label}"] if by else [])
        name = f"{smooth.function}({', '.join(parts)})"
        name += f" {k}" if any(s.name == name for s in spec.smooths) else ""
        spec.add_smooth(name, smooth.function, inputs, by, rate, smooth.options)
    spec.frame = frame.gathered()
    return spec


def gather_paired(
    endog: Any, exog: Any, smooths: Sequence[Spline] | None
) -> Specification:
    """Describe a model whose ``endog`` may hold successes and failures."""
    if isinstance(endog, Specification) or np.shape(endog)[1:] != (2,):
        return gather(endog, exog, smooths)
    labelled = isinstance(endog, pd.DataFrame)
    first, second = (c for _, c in endog.items()) if labelled else np.transpose(endog)
    spec = gather(first, exog, smooths)
    spec.failures = aligned(second, spec.frame.index, "failures")
    return spec


def add_slope_arrays(spec: Specification, exog_re: Any) -> None:
    """Add columns that have a random coefficient; a constant one is implied."""
    frame = _Gatherer(spec.frame.index)
    frame.columns = dict(spec.frame.items())
    for values, default in _exog_columns(exog_re):
        if pd.Series(values).nunique() > 1:
            expression = frame.add(values, default.replace("x", "z"))
            spec.slopes.append((spec.variable(expression, "number"),))
    spec.frame = frame.gathered()


def as_columns(new: Any, design: Design) -> pd.DataFrame:
    """Name the columns of new data for a model that was given as arrays."""
    if isinstance(new, np.ndarray | list):
        names, new = design.columns, np.asarray(new)
        if new.ndim < 2:
            new = new.reshape(-1, 1) if len(names) == 1 else new.reshape(1, -1)
        if new.shape[1] != len(names):
            raise ValueError(
                f"exog has {new.shape[1]} columns, but needs {len(names)}: {names}."
            )
        return pd.DataFrame(new, columns=names)
    frame = as_frame(new, "The new data")
    # A constant need not be supplied again.
    known = zip(design.parametric.names, design.centre, design.scale, strict=True)
    absent = {n: c for n, c, s in known if s == np.inf and n not in frame}
    return frame.rename(columns=str).assign(**absent)
