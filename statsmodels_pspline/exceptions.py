"""The warnings that the package issues, one class per condition."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "ExtrapolationWarning",
    "FormulaWarning",
    "KnotWarning",
    "SamplingWarning",
]


class KnotWarning(UserWarning):
    """A smooth has fewer knots than were asked for."""


class ExtrapolationWarning(UserWarning):
    """A smooth is evaluated far outside the range that it was fitted on."""


class SamplingWarning(UserWarning):
    """The sampling design or the population does not suit the model as given."""


class FormulaWarning(UserWarning):
    """An expression in a formula will not mean the same on new data."""
