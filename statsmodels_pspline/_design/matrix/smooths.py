"""A smooth term with its knots placed: its names, its basis and its range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import is_real, listing, warn
from ..._engine.core.crossproducts import group_sums
from ..._engine.core.rows import Rows
from ..._splines.basis import SparseColumns
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ...exceptions import ExtrapolationWarning
from ..data.columns import Axis

# A value is far outside the training range if it lies over this share of it beyond it.
_FAR_OUTSIDE = 0.5


@dataclass(frozen=True)
class Smooth:
    """A smooth term with its knots placed.

    Attributes
    ----------
    name : str
        The term as the user wrote it.
    labels : tuple of str
        The name of each covariate.
    spline : FrozenSpline or TensorSpline
    axes : tuple of Axis
        Whether each covariate holds numbers, dates or durations.
    inputs : tuple of int
        The covariates' positions among the design's variables.
    by : int or None
        The variable that multiplies the curve, or that gives it a curve per level.
    levels : Index or None
        The levels of ``by``, if that is a factor.
    rate : int or None
        The variable that divides the covariate of a ``pi_spline``.
    log : bool
        Whether the spline is in the covariate's logarithm.
    lam : float, tuple or None
        The smoothing parameter that the term fixes, or one for each covariate.
    """

    name: str
    labels: tuple[str, ...]
    spline: AnySpline
    axes: tuple[Axis, ...]
    inputs: tuple[int, ...]
    by: int | None
    levels: pd.Index | None
    rate: int | None
    log: bool
    lam: float | tuple[float | None, ...] | None

    @property
    def curve_names(self) -> list[str]:
        """The name of the term's one curve, or of its curve for each level."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels]

    @property
    def centred(self) -> bool:
        """Whether other terms hold a curve's mean; not so for a varying coefficient."""
        return self.by is None or self.levels is not None

    @property
    def penalty_names(self) -> list[str]:
        """What follows a curve's name in the name of each of its smoothing parameters.

        A tensor product has one such as "[x]" or "[x, z]" for each of its penalties.
        """
        suffixes = []
        for direction in self.spline.directions:
            covariates = ", ".join(self.labels[k] for k in direction)
            suffixes.append(f"[{covariates}]")
        return suffixes or [""]

    def lams(self, lam: Any, name: str) -> list[float | None]:
        """Return the smoothing parameter of each penalty; None is to be estimated.

        ``lam`` is one for all, or one for each covariate of a tensor product. The
        penalty on bends in both covariates then gets the larger.
        """
        if np.ndim(lam) == 0 or not self.spline.directions:
            return [check_lam(lam, name)] * len(self.penalty_names)
        if len(lam) != len(self.labels):
            raise ValueError(
                f"{name}: lam must be a number, or one for each covariate."
            )

        by_penalty: list[float | None] = []
        for direction in self.spline.directions:
            values = [check_lam(lam[k], name) for k in direction]
            fixed = [value or 0.0 for value in values]
            by_penalty.append(None if None in values else max(fixed))
        return by_penalty

    def covariates(self, values: list[Array], rows: slice | Array) -> list[Array]:
        """Return the spline's arguments in some rows, from the design's variables."""
        return spline_arguments(self.inputs, self.rate, self.log, values, rows)

    def local_basis(self, values: list[Array], rows: slice | Array) -> SparseColumns:
        """Evaluate the local basis of all the term's curves in some rows.

        A numeric ``by`` multiplies it. A factor moves each row to its level's columns.
        """
        basis = self.spline.evaluate(self.covariates(values, rows))
        if self.by is None:
            return basis

        by = values[self.by][rows]
        if self.levels is None:
            return basis.scaled(by)
        start = by * basis.size + (0 if basis.start is None else basis.start)
        return SparseColumns(start, basis.values, basis.size * len(self.levels))

    def sums(
        self, values: list[Array], codes: Array, count: int, weights: Array | None
    ) -> Array:
        """Return the weighted sums of the term's local columns in ``count`` groups."""
        if self.by is None:  # some splines can be summed without their basis
            covariates = self.covariates(values, slice(None))
            sums = self.spline.sums(covariates, codes, count, weights)
            if sums is not None:
                return sums

        width = self.spline.size * len(self.curve_names)
        rows = Rows(len(codes), width, lambda chunk: [self.local_basis(values, chunk)])
        return group_sums(rows, codes, count, weights)

    def far_outside(self, x: list[Array]) -> str | None:
        """Describe any value of the covariates far beyond their training range."""
        if self.spline.periodic or not len(x[0]):
            return None

        for k, values in enumerate(x):
            low = self.spline.lower[k]
            high = self.spline.upper[k]
            least = values.min()
            greatest = values.max()
            worst = least if low - least > greatest - high else greatest
            if max(low - worst, worst - high) > _FAR_OUTSIDE * (high - low):
                shown = list(self.axes[k].restore(np.array([worst, low, high])))
                if self.axes[k].kind == "number":
                    shown = [f"{number:g}" for number in shown]
                return (
                    f"{self.labels[k]} reaches {shown[0]}, and was fitted on "
                    f"{shown[1]} to {shown[2]}"
                )
        return None


def spline_arguments(
    inputs: tuple[int, ...],
    rate: int | None,
    log: bool,
    values: list[Array],
    rows: slice | Array,
) -> list[Array]:
    """Return a smooth's covariates in some rows, from all the variables' ``values``.

    They are the variables at ``inputs``. That of a ``pi_spline`` may be divided by the
    variable at ``rate``, and then be logged.
    """
    covariates = [values[i][rows] for i in inputs]
    if rate is not None:
        covariates = [covariates[0] / values[rate][rows]]
    return [np.log(covariates[0])] if log else covariates


def warn_outside(findings: list[str | None]) -> None:
    """Issue one warning for all the smooths that are used far from their data."""
    if any(findings):
        details = "; ".join(filter(None, findings))
        warn(
            f"Extrapolating far outside the sample: {details}. The data say little "
            "about the curve there.",
            ExtrapolationWarning,
        )


def check_probability(values: Array, name: str) -> None:
    """Refuse inclusion probabilities or sampling rates outside (0, 1]."""
    if len(values) and values.min() > 0 and values.max() <= 1:
        return
    bad = values[(values <= 0) | (values > 1 + 1e-12)]
    if not len(bad):
        return

    hint = ""
    if bad.min() > 0 and 0.05 < np.mean(values > 1) < 0.95:
        hint = (
            " With values on both sides of 1, it looks like a weight, or its "
            "inverse, that was normalized. Rescale the weights to sum to the "
            "population's size, and use 1 / weight; or pass them in design=."
        )
    elif bad.max() > 1:
        hint = " A value above 1 looks like a weight: use 1 / weight."
    raise ValueError(
        f"{name} must lie in (0, 1], but {len(bad)} of its values do not: "
        f"{listing(bad[:3])}.{hint}"
    )


def check_lam(lam: Any, name: str) -> float | None:
    """Return a smoothing parameter as a float, or None if it is to be estimated."""
    if lam is None:
        return None
    if not is_real(lam) or not lam >= 0:
        raise ValueError(
            f"{name}: lam must be a number of at least 0, or None; got {lam!r}."
        )
    return float(lam)
