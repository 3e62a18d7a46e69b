"""The formulas for the errors of a fitted model's predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._typing import Array
from ..uncertainty.targets import Targets

if TYPE_CHECKING:
    from scipy import sparse


def no_shared_errors(targets: Targets) -> tuple[Array, None]:
    """Return the empty covariance roots of targets whose errors are independent."""
    return np.empty((targets.count, 0)), None


@dataclass(frozen=True, kw_only=True)
class MseFormulas:
    """What is known of the errors of predicted targets, without a bootstrap.

    Attributes
    ----------
    analytic : callable
        Gives the MSE of targets, from them and their unpredictable variance.
    shared_errors : callable
        Gives targets' loadings on the standardized errors of the coefficients, and on
        those of any effects that they share.
    outlier_variance : array or float
        A further variance of each direct estimate's true mean, from not knowing
        whether an outlier is its own.
    """

    analytic: Callable[[Targets, Array], Array]
    shared_errors: Callable[[Targets], tuple[Array, sparse.csr_array | None]]
    outlier_variance: Array | float = 0.0
