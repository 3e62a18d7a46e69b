"""The two functions that saved files call by name, so they must stay in this module.

A file is a pickle of a version number and plain data: see `_io.saved`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from statsmodels.base.wrapper import ResultsWrapper

from ._estimators.fence.selection import fence_search
from ._estimators.parts.record import FitRecord
from ._io.saved.document import VERSION, Content, read, write

C = TypeVar("C", bound=type)
# The class that presents each kind of setup and record. The models fill this in.
_FACES: dict[tuple[type, bool, bool], Any] = {}


def presents(
    kind: type, *, fenced: bool = False, linked: bool = False
) -> Callable[[C], C]:
    """Register a class as the one that a restored ``kind`` is given to."""
    return lambda face: _FACES.setdefault((kind, fenced, linked), face)


def holding(kind: type, content: Content) -> Any:
    """Return a model of that class, without calling its constructor."""
    model: Any = object.__new__(kind)
    vars(model).update(_setup=content.setup, _search=content.search)
    return model


def results_of(model: Any, record: FitRecord, use_t: bool | None = None) -> Any:
    """Return the results that present a record."""
    fenced = fence_search(record) is not None
    linked = record.setup.response_scale.is_linked
    return _FACES[type(record), fenced, linked](model, record, use_t)


def reduced(content: Content) -> tuple[Any, ...]:
    """Return what pickle needs to save this."""
    return restore, (VERSION, write(content))


def restore(version: int, data: Any) -> Any:
    """Rebuild a model or a result from any released version of the format."""
    content = read(version, data)
    model = holding(
        _FACES[type(content.search or content.setup), False, False], content
    )
    if content.record is None:
        return model
    return results_of(model, content.record, content.use_t)


def wrap(found: Any) -> Any:
    """Attach labels to restored results."""
    return _FACES[ResultsWrapper, False, False](found)
