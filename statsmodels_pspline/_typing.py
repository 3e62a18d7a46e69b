"""Names for the types that the package passes around.

The engine imports this module, so it imports neither pandas nor statsmodels at run
time. An argument that takes anything, in order to check it, is typed ``object``.
"""

import datetime
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
    from patsy import EvalEnvironment
    from statsmodels.genmod.cov_struct import CovStruct as CovStruct
    from statsmodels.genmod.families import Family as Family
    from statsmodels.genmod.families.links import Link as Link
else:
    Axes = Figure = EvalEnvironment = CovStruct = Family = Link = Any


class FrameLike(Protocol):
    """A data frame of pandas, polars, pyarrow or another supported library."""

    @property
    def columns(self) -> Any: ...


# A NumPy array of any shape and dtype.
Array: TypeAlias = npt.NDArray[Any]

# What NumPy can turn into an array: a number, a list, an array, a Series.
ArrayLike: TypeAlias = npt.ArrayLike | Sequence[Any]

# A column's name, a factor's level, or the id of an area or a cluster.
Label: TypeAlias = Hashable

# The user's data: a data frame, or a dict of columns.
Data: TypeAlias = FrameLike | Mapping[Any, Any]

# Rows to predict for: data, or a matrix if the model was given as arrays.
NewData: TypeAlias = Data | ArrayLike

# A column's name, or a value for each row.
RowValues: TypeAlias = Label | ArrayLike

# A smooth, by its name, its covariate's name or its position.
Term: TypeAlias = str | int

# The ``lam`` of one smooth: a number, one for each of its penalties, or None to
# estimate it.
SmoothLam: TypeAlias = float | Sequence[float | None] | Array | None

# The ``lam`` of a fit: one for all the smooths, one for each, or some by name.
Lam: TypeAlias = SmoothLam | Sequence[SmoothLam] | Mapping[Any, SmoothLam]

# The ``knots`` of a smooth: a count, their positions, or None for the default.
Knots: TypeAlias = int | ArrayLike | None

# The ``period`` of a cyclic smooth: a length, or a start and an end.
Period: TypeAlias = ArrayLike | datetime.timedelta | None

# Where a formula's names are looked up: a depth in the call stack, or the names.
EvalEnv: TypeAlias = int | Mapping[str, Any] | EvalEnvironment | None

# The name of a file.
FilePath: TypeAlias = str | os.PathLike[str]

# What seeds the random draws; None draws fresh entropy.
Seed: TypeAlias = int | np.random.Generator | None
