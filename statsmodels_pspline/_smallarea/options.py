"""What a user asks of a table of area estimates."""

from dataclasses import dataclass
from typing import Any

from .._checks import flag, option, significance_level
from .._typing import Seed


@dataclass(frozen=True)
class AreaOptions:
    """The arguments that all the area estimators share."""

    mse: str | None
    reps: int
    alpha: float
    benchmark: Any
    rng: Seed
    n_jobs: int | None
    pi_known: bool = True
    bias_correction: float | None = None

    def __post_init__(self) -> None:
        option("mse", self.mse, ("analytic", "bootstrap", None))
        significance_level(self.alpha)
        flag("pi_known", self.pi_known)
