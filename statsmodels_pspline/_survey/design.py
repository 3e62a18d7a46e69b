"""A survey's design, as the user names it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import is_real, listing, option, strict
from .._typing import ArrayLike, Label

# The name of one column, or of several.
Names: TypeAlias = Label | Sequence[Label] | ArrayLike


def _column_names(value: object, argument: str) -> tuple[Label, ...]:
    """Read an argument that names no column, one or several, as a tuple of names."""
    if value is None:
        names: tuple[Label, ...] = ()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        names = tuple(np.atleast_1d(value).tolist())
    elif isinstance(value, list | tuple | pd.Index):
        names = tuple(value)
    else:
        names = (value,)

    if not all(map(np.isscalar, names)):
        raise TypeError(
            f"{argument} must be a column's name or a list of names, as a design holds "
            f"no data; got {type(value).__name__}. Put the values in a column."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} names a column twice: {listing(names)}.")
    return names


def _replicate_scales(scale: Any, names: tuple[Label, ...]) -> tuple[float, ...]:
    """Read ``replicate_scale`` as one factor for each column of replicate weights."""
    count = len(names)
    if not count:
        if scale is not None:
            raise ValueError("replicate_scale needs replicates=, the weights' columns.")
        return ()
    if scale is None:
        raise ValueError(
            f"replicates={listing(names, 3)} needs replicate_scale, the factor on each "
            "squared deviation: (R - 1) / R for R jackknife replicates, 1 / R for a "
            "bootstrap or BRR, and 4 / R for successive differences. The survey's "
            "documentation gives it."
        )

    if isinstance(scale, pd.Series) and not isinstance(scale.index, pd.RangeIndex):
        if set(scale.index) != set(names):
            raise ValueError(
                f"replicate_scale is indexed by {listing(scale.index, 3)}, and not by "
                "the replicates. Pass a list to pair them in order."
            )
        scale = scale[list(names)]

    scales = list(scale) if np.ndim(scale) else [scale] * count
    valid = all(is_real(s) and 0 <= s < np.inf for s in scales) and any(scales)
    if count < 2 or len(scales) != count or not valid:
        raise ValueError(
            "replicates must name two or more columns, and replicate_scale must be a "
            f"positive number, or one for each; got {count} columns and {scale!r}."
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
        strata: Names | None = None,
        psu: Names | None = None,
        fpc: Names | None = None,
        replicates: Names | None = None,
        replicate_scale: ArrayLike | None = None,
        lonely_psu: str | None = None,
    ) -> None:
        weight_names = _column_names(weights, "weights")
        if len(weight_names) != 1:
            raise ValueError(f"weights must name one column; got {weights!r}.")
        self.weights = weight_names[0]
        self.strata = _column_names(strata, "strata")
        self.psu = _column_names(psu, "psu")
        self.fpc = _column_names(fpc, "fpc")
        self.replicates = _column_names(replicates, "replicates")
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
        options = {k: v for k, v in vars(self).items() if v and k != "weights"}
        if len(set(self.replicate_scale)) == 1:
            options["replicate_scale"] = self.replicate_scale[0]

        arguments = [repr(self.weights)]
        for name, value in options.items():
            shown = list(value) if type(value) is tuple else value
            arguments.append(f"{name}={shown!r}")
        return f"SurveyDesign({', '.join(arguments)})"


def check_design(design: object) -> None:
    """Refuse a ``design=`` of the wrong type."""
    if not isinstance(design, SurveyDesign | None):
        raise TypeError(f"design must be a SurveyDesign; got {type(design).__name__}.")
