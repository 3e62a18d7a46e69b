"""What an area model needs to know of its errors' distribution.

`NormalErrors` is the default. `HuberErrors`, `LaplaceErrors` and the unit-level
`ModelledVariances` each change a few of its methods.
"""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...._engine.core.problem import Problem
from ...._engine.core.spectrum import Spectrum
from ...._engine.core.variance_posterior import PosteriorNode
from ...._engine.irls.glm.area_fitter import AveragedEffects
from ...._smallarea.parts.model import FittedModel
from ...._smallarea.parts.mse_formulas import MseFormulas
from ...._smallarea.parts.variances import EQUAL_VARIANCES, UnitVariances
from ...._smallarea.predictor import Resampling
from ...._smallarea.uncertainty.analytic_mse import MseInputs
from ...._typing import Array
from ..record import NullHypothesis

R = TypeVar("R")  # the class of the record that holds this part


class ErrorModel(ABC, Generic[R]):
    """What was estimated of the errors, beyond their scale."""

    # Whether the summary should look for gross outliers among the residuals.
    screens_outliers = True
    # Whether MSEs average over the variance components, which makes them steadier.
    averages_variances = False

    @property
    def scale_factor(self) -> float:
        """The error variance of the record's working problem, over its scale."""
        return 1.0

    @property
    def parameter_count(self) -> int:
        """The number of estimates that this adds to an information criterion."""
        return 0

    def unit_variances(self, record: R) -> UnitVariances:
        """Return how the errors' variances differ between units."""
        return EQUAL_VARIANCES

    def huber_weights(self, record: R) -> Array | float:
        """Return the share of each row's residual that is no outlier."""
        return 1.0

    def score_factors(self, record: R) -> Array | float:
        """Return each row's score variance, over the scale and its squared weight."""
        return 1.0

    def posterior_effects(self, record: R) -> AveragedEffects | None:
        """Return the effects' distribution given the sample, unless that is normal."""
        return None

    @abstractmethod
    def variance_problem(self, record: R) -> Problem:
        """Return the problem that the variance components were estimated from."""

    @abstractmethod
    def variance_nodes(self, record: R) -> list[PosteriorNode] | None:
        """Return the variance components that MSEs average over, if they do."""

    @abstractmethod
    def log_likelihood(self, record: R) -> float:
        """Return the log-likelihood, with the curves and the effects integrated out."""

    @abstractmethod
    def lack_of_fit(self, record: R) -> float:
        """Return the residual sum of squares, or what stands for it."""

    @abstractmethod
    def test_spectrum(self, record: R, null: NullHypothesis, gram: Array) -> Spectrum:
        """Return the independent components that a curve's likelihood ratio is of."""

    @abstractmethod
    def mse_inputs(self, record: R) -> MseInputs:
        """Return the working linear model, which analytic MSEs are those of."""

    @abstractmethod
    def fitted_model(self, record: R, bias_correction: float | None) -> FittedModel:
        """Return the estimates that areas are predicted from.

        ``bias_correction`` is the constant of a robust fit's correction, if any.
        """

    @abstractmethod
    def mse_formulas(self, record: R, bias_correction: float | None) -> MseFormulas:
        """Return the formulas for the errors of those predictions."""

    @abstractmethod
    def resampling(self, record: R, bias_correction: float | None) -> Resampling:
        """Return how a bootstrap of those predictions draws and fits its samples."""
