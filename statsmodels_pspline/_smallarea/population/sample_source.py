"""A unit-level model's sample, as the area estimators may ask for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ..._design.data.sample import Sample
from ..._typing import Array, Label
from .poverty_lines import Column


@dataclass(frozen=True, kw_only=True)
class SampleSource:
    """The sampled units, which are fetched only if a table needs them.

    So results that have dropped their rows still give plain linear means.

    Attributes
    ----------
    sample : callable
        Gives the sample, or refuses if the results have dropped their rows.
    column : callable
        Gives a further column of the sample.
    response : str
        The response's name, for messages.
    offset_columns : mapping
        The columns of the model's "offset" and "exposure", if it has them.
    offset : array, optional
        What those add to each sampled unit's linear predictor.
    """

    sample: Callable[[], Sample]
    column: Column
    response: str
    offset_columns: Mapping[str, Label] = field(default_factory=dict)
    offset: Array | None = None
