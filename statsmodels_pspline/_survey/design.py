"""A survey's design, as the user names it."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import is_real, listing, option, strict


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
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        if set(given.index) != set(names):
            raise ValueError(
                f"replicate_scale is indexed by {listing(given.index, 3)}, and not by "
                "the replicates. Pass a list to pair them in order."
            )
        given = given[list(names)]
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


def check_design(design: Any) -> None:
    """Refuse a ``design=`` of the wrong type."""
    if not isinstance(design, SurveyDesign | None):
        raise TypeError(f"design must be a SurveyDesign; got {type(design).__name__}.")
