"""A fitted unit-level model, as the area estimators need it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._design.design import Design
from .._solvers.fit import Fit
from .._solvers.likelihood import Likelihood
from .._solvers.problem import Problem
from .._typing import Array
from .direct import Direct


@dataclass(frozen=True)
class Areas:
    """The sampled areas. ``label`` names their column in other data.

    ``weighted`` holds each area's Hajek means of the working columns, if pi is known.
    """

    label: Any
    ids: pd.Index
    direct: Direct
    weighted: Array | None


@dataclass(frozen=True)
class Survey:
    """All that is kept of a sample and its fit once the rows are gone.

    ``given`` holds the curves' variance ratios, with NaN where they are estimated.
    """

    design: Design
    problem: Problem
    areas: Areas
    fit: Fit
    given: Array
    likelihood: Likelihood
    scale: float
