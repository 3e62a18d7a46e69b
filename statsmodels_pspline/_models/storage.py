"""Pickling through the versioned format."""

from __future__ import annotations

from typing import Any, ClassVar


class Stored:
    """An object that is wholly described by the attributes in ``_stored``."""

    _stored: ClassVar[tuple[str, ...]]
    _row_data: ClassVar[tuple[str, ...]] = ()  # those of them that remove_data drops

    def _drop_rows(self) -> None:
        """Forget the row data, and whatever was computed and cached."""
        kept = {
            n: None if n in self._row_data else getattr(self, n) for n in self._stored
        }
        self.__dict__ = kept

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update({name: getattr(self, name) for name in self._stored})
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        from .. import _saved  # it imports every model

        return _saved.restore, (_saved.VERSION, _saved.encode(self))
