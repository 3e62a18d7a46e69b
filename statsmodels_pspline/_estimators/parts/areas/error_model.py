"""What an area model needs to know of its errors' distribution.

`NormalErrors` is the default. `HuberErrors`, `LaplaceErrors` and the unit-level
`ModelledVariances` each change a few of its methods.
"""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ...._design.matrix.design import Design
from ...._engine.core.fit import Fit
from ...._engine.core.problem import Problem
from ...._engine.core.spectrum import Spectrum
from ...._engine.core.variance_posterior import PosteriorNode
from ...._engine.irls.glm.area_fitter import AveragedEffects
from ...._smallarea.options import AreaOptions
from ...._smallarea.predictor import AreaPredictor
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

    def relative_variances(
        self,
        design: Design,
        values: list[Array],
        count: int,
    ) -> Array | float:
        """Return the error variances of ``count`` rows, over the scale."""
        return 1.0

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
    def modelled_problem(self, record: R) -> Problem:
        """Return the sample's own problem, weighted by the error variances alone."""

    @abstractmethod
    def variance_problem(self, record: R) -> Problem:
        """Return the problem that the variance components were estimated from."""

    @abstractmethod
    def working_fit(self, record: R) -> Fit:
        """Return the fit with the effects that the working problem predicts."""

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
    def predictor(self, record: R) -> AreaPredictor:
        """Describe the fit to the area estimators."""

    @abstractmethod
    def predictor_for(self, record: R, options: AreaOptions) -> AreaPredictor:
        """Describe the fit to the area estimators, for a table with these options."""
