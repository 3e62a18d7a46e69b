"""A survey's design: as the user names it, and as it is read from the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import is_real, listing, option, strict
from .._design import columns, ids
from .._design.frames import IdColumns, named
from .._design.weights import check_sign
from .._typing import Array


def _names(given: Any, name: str) -> tuple[Any, ...]:
    """Return a column's name, or several, as a tuple."""
    names = () if given is None else given
    if isinstance(names, np.ndarray) and names.dtype.kind in "UO":
        names = names.tolist()
    names = tuple(names) if isinstance(names, list | tuple | pd.Index) else (names,)
    if not all(map(np.isscalar, names)):
        raise TypeError(
            f"{name} must be a column's name or a list of names, as a design holds no "
            f"data; got {type(given).__name__}. Put the values in a column."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{name} names a column twice: {listing(names)}.")
    return names


def _replicate_scales(given: Any, names: tuple[Any, ...]) -> tuple[float, ...]:
    count = len(names)
    if not count:
        if given is not None:
            raise ValueError("replicate_scale needs replicates=, the weights' columns.")
        return ()
    if given is None:
        raise ValueError(
            f"replicates={listing(names, 3)} needs replicate_scale, the factor on each "
            "squared deviation: (R - 1) / R for R jackknife replicates, 1 / R for a "
            "bootstrap or BRR, and 4 / R for successive differences. The survey's "
            "documentation gives it."
        )
    scales = list(given) if np.ndim(given) else [given] * count
    valid = all(is_real(s) and 0 <= s < np.inf for s in scales) and any(scales)
    if count < 2 or len(scales) != count or not valid:
        raise ValueError(
            "replicates must name two or more columns, and replicate_scale must be a "
            f"positive number, or one for each; got {count} columns and {given!r}."
        )
    return tuple(map(float, scales))


class SurveyDesign:
    """How a sample was drawn. It names columns, and holds no data.

    Give the whole sample with it, and mask the response of rows that are not wanted:
    the variance depends on how many units each stratum has.

    Parameters
    ----------
    weights : str
        The final weights, on any scale. A unit of weight zero is in the design only.
    strata : str or list of str, optional
        The first stage's strata, or the columns that identify them.
    psu : str or list of str, optional
        The sampling units, by stage. Their labels may repeat across strata, and across
        the units of an earlier stage. The default is the rows.
    fpc : str or list of str, optional
        The number of units that each stage drew from. A stage without one counts as
        drawn with replacement. One more than ``psu`` has is that of the rows.
    replicates : list of str, optional
        Full replicate weights. The variance then comes from these, centred on the full
        sample's estimate, and ``strata`` and ``psu`` give the degrees of freedom only.
    replicate_scale : float or sequence of float, optional
        The factor on each replicate's squared deviation, which ``replicates`` needs.
    lonely_psu : {"remove", "adjust", "average"}, optional
        For a stratum with one unit that is no certainty, as in R: it adds nothing, its
        deviation from the overall mean, or the other strata's average. The default is
        to refuse it.

    Examples
    --------
    >>> import statsmodels_pspline as sp
    >>> sp.SurveyDesign("weight", strata="region", psu=["village", "household"])
    SurveyDesign('weight', strata=['region'], psu=['village', 'household'])
    """

    @strict
    def __init__(
        self,
        weights: str,
        strata: Any = None,
        psu: Any = None,
        fpc: Any = None,
        replicates: Any = None,
        replicate_scale: Any = None,
        lonely_psu: str | None = None,
    ) -> None:
        if len(_names(weights, "weights")) != 1:
            raise ValueError(f"weights must name one column; got {weights!r}.")
        (self.weights,), self.strata = (
            _names(weights, "weights"),
            _names(strata, "strata"),
        )
        self.psu, self.fpc = _names(psu, "psu"), _names(fpc, "fpc")
        self.replicates = _names(replicates, "replicates")
        self.replicate_scale = _replicate_scales(replicate_scale, self.replicates)
        self.lonely_psu = option(
            "lonely_psu", lonely_psu, (None, "remove", "adjust", "average")
        )
        if len(self.fpc) > len(self.psu) + 1:
            raise ValueError(
                f"fpc has {len(self.fpc)} stages, but psu has {len(self.psu)}, and the "
                "rows can be one more only."
            )
        if self.replicates and (self.fpc or lonely_psu):
            raise ValueError(
                "fpc and lonely_psu do not apply to replicates, which carry the whole "
                "design. Multiply replicate_scale by any finite population correction."
            )

    def __repr__(self) -> str:
        given = {k: v for k, v in vars(self).items() if v and k != "weights"}
        if len(set(self.replicate_scale)) == 1:
            given["replicate_scale"] = self.replicate_scale[0]
        shown = (
            f"{k}={list(v) if type(v) is tuple else v!r}" for k, v in given.items()
        )
        return f"SurveyDesign({', '.join([repr(self.weights), *shown])})"


@dataclass(frozen=True)
class Stage:
    """One stage of sampling. After the first, its strata are the earlier one's units.

    Attributes
    ----------
    unit : array
        Each row's unit.
    stratum : array
        Each unit's stratum.
    drawn, unsampled, chance : arrays
        By stratum: its units in the sample, the share of its units that are not, and
        the sampling fraction of the earlier stages.
    """

    unit: Array
    stratum: Array
    drawn: Array
    unsampled: Array
    chance: Array

    @property
    def lonely(self) -> Array:
        """Flag the strata whose one unit would have to show a variance."""
        return (self.drawn == 1) & (self.unsampled * self.chance > 0)


def read_weights(
    frame: pd.DataFrame, column: Any, role: str, signed: bool = False
) -> Array:
    """Return a column of the design, in which no value may be missing."""
    name = f"{role} ({column!r})"
    values = columns.numeric(named(frame, column, role), name)[0]
    _refuse_missing(np.isnan(values), frame, name)
    if not signed and (values.any() or role != "weights"):  # the caller names the areas
        check_sign(values, frame.index, name, zero=role == "weights")
    return values


def _refuse_missing(missing: Array, frame: pd.DataFrame, name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name} is missing in rows {listing(frame.index[missing], 5)}. The design "
            "needs it for every sampled row."
        )


def _codes(frame: pd.DataFrame, column: Any, role: str) -> Array:
    name = f"{role} ({column!r})"
    codes, levels = ids.codes(named(frame, column, role), name)
    _refuse_missing(codes < 0, frame, name)
    ids.warn_spellings(levels, name)
    return codes


def _described(
    frame: pd.DataFrame, names: tuple[Any, ...], parent: Array, bad: Array
) -> str:
    """Name the strata that are flagged, by the columns that identify them."""
    if not names:
        return "the sample"
    codes, rows = np.unique(parent, return_index=True)
    label = IdColumns(names) if len(names) > 1 else names[0]
    return f"{label} {listing(named(frame.iloc[rows[bad[codes]]], label, 'strata'), 5)}"


def _unsampled(
    frame: pd.DataFrame,
    column: Any,
    parent: Array,
    drawn: Array,
    names: tuple[Any, ...],
) -> Array:
    """Return one less each stratum's sampling fraction."""
    values, size = read_weights(frame, column, "fpc"), np.empty(len(drawn))
    size[parent] = values
    varies = np.bincount(parent, np.abs(values / size[parent] - 1) > 1e-9) > 0
    if varies.any():
        where = _described(frame, names, parent, varies)
        raise ValueError(
            f"fpc ({column!r}) must be one count, but varies within {where}."
        )
    short = size < drawn * (1 - 1e-9)
    if short.any():
        raise ValueError(
            f"fpc ({column!r}) is {listing(size[short], 5)} in "
            f"{_described(frame, names, parent, short)}, below the "
            f"{listing(drawn[short], 5)} units that were sampled. It counts the "
            "population's units, and is no fraction."
        )
    return np.where(size > drawn * (1 + 1e-9), 1 - drawn / size, 0.0)


def read_stages(design: SurveyDesign, frame: pd.DataFrame) -> list[Stage]:
    """Return the stages that add to the variance; without ``fpc``, the first only."""
    parent = np.zeros(len(frame), np.intp)
    for column in design.strata:
        parent = columns.distinct_rows([parent, _codes(frame, column, "strata")])[1]
    stages, chance = [], np.ones(parent.max() + 1)
    for k in range(max(len(design.psu), len(design.fpc), 1)):
        names, unit, stratum = (
            design.strata + design.psu[:k],
            np.arange(len(frame)),
            parent,
        )
        if k < len(design.psu):
            keys, unit = columns.distinct_rows(
                [parent, _codes(frame, design.psu[k], "psu")]
            )
            stratum = keys[:, 0]
        drawn, unsampled = np.bincount(stratum), np.ones(len(chance))
        if k < len(design.fpc):
            unsampled = _unsampled(frame, design.fpc[k], parent, drawn, names)
        stage = Stage(unit, stratum, drawn, unsampled, chance)
        if stage.lonely.any() and not (design.lonely_psu or design.replicates):
            raise ValueError(
                f"Stage {k + 1} has one unit only in "
                f"{_described(frame, names, parent, stage.lonely)}, which shows no "
                "variance. Merge strata, give fpc if it was a certainty, or pass "
                "lonely_psu='adjust', 'average' or 'remove'."
            )
        stages.append(stage)
        parent, chance = unit, (chance * (1 - unsampled))[stratum]
        if k >= len(design.fpc):
            break
    return stages
