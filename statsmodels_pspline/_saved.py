"""The two functions that saved files call by name, so they must stay in this module.

They are `restore` and `wrap`. A file is a pickle of a version number and plain data:
see `_io.saved`. The public classes lie above this module, so they register here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from statsmodels.base.model import LikelihoodModelResults, Model
from statsmodels.base.wrapper import ResultsWrapper

from ._estimators.fence.selection import fence_search
from ._estimators.parts.record import FitRecord
from ._io.saved.document import VERSION, Content, read, write

C = TypeVar("C", bound=type)
M = TypeVar("M", bound=Model)


class _ClassKey(NamedTuple):
    """What decides the public class of a model or of results.

    Attributes
    ----------
    kind : type
        The class of the setup, the fence's search or the record. The wrapper is
        registered under statsmodels' `ResultsWrapper`.
    fenced, linked : bool
        Whether the fence selected a record's model, and whether that has a family.
    """

    kind: type
    fenced: bool = False
    linked: bool = False


_PUBLIC_CLASSES: dict[_ClassKey, type] = {}


def public_class_for(
    kind: type,
    *,
    fenced: bool = False,
    linked: bool = False,
) -> Callable[[C], C]:
    """Return a decorator that registers the public class for a setup or a record."""
    key = _ClassKey(kind=kind, fenced=fenced, linked=linked)

    def register(public_class: C) -> C:
        return cast(C, _PUBLIC_CLASSES.setdefault(key, public_class))

    return register


def model_from_content(model_class: type[M], content: Content) -> M:
    """Return a model that holds a ready setup, without calling its constructor."""
    model = object.__new__(model_class)
    vars(model).update(_setup=content.setup, _search=content.search)
    return model


def results_from_record(
    model: Model,
    record: FitRecord,
    use_t: bool | None = None,
) -> LikelihoodModelResults:
    """Return unwrapped results, of the class that is registered for such a record."""
    key = _ClassKey(
        kind=type(record),
        fenced=fence_search(record) is not None,
        linked=record.setup.response_scale.is_linked,
    )
    return _PUBLIC_CLASSES[key](model, record, use_t)


def reduce_for_pickle(content: Content) -> tuple[Any, ...]:
    """Return the value of ``__reduce__`` that saves the content as plain data."""
    return restore, (VERSION, write(content))


def restore(version: int, data: Any) -> Model | LikelihoodModelResults:
    """Rebuild a model or a result from any released version of the format."""
    content = read(version, data)
    key = _ClassKey(kind=type(content.search or content.setup))
    model: Model = model_from_content(_PUBLIC_CLASSES[key], content)
    if content.record is None:
        return model
    return results_from_record(model, content.record, content.use_t)


def wrap(results: LikelihoodModelResults) -> ResultsWrapper:
    """Put results in the wrapper that attaches the user's labels to their arrays."""
    return _PUBLIC_CLASSES[_ClassKey(kind=ResultsWrapper)](results)
