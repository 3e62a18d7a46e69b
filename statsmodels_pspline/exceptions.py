"""The warnings that the package issues, one class per condition."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "FormulaWarning",
    "KnotWarning",
    "SamplingWarning",
]


class DataWarning(UserWarning):
    """Values seem to be misspelt, or on another scale than the model takes them on."""


class KnotWarning(UserWarning):
    """A smooth has fewer knots, or a lower degree, than what is asked of it needs."""


class ExtrapolationWarning(UserWarning):
    """A smooth is evaluated far outside the range that it was fitted on."""


class SamplingWarning(UserWarning):
    """The sampling design or the population does not suit the model as given."""


class FormulaWarning(UserWarning):
    """A term of a formula may not mean what it seems to, here or on new data."""
