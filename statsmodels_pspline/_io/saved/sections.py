"""Writing an object as a section with fixed keys, and reading it back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .values import Fields


class NewerFileError(ValueError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"This file has {what}, which this release of statsmodels_pspline does not "
            "know. Upgrade the package."
        )


class Section:
    """The keys of a section, each as "key" or as "key=attribute".

    ``nested`` gives the keys that hold a section, or a tuple or a dict of them.
    """

    def __init__(
        self, kind: type, keys: str, **nested: Section | OneOf | Either | ByName
    ) -> None:
        self.kind, self.nested = kind, nested
        self.keys = {k.partition("=")[0]: k.rpartition("=")[2] for k in keys.split()}

    def write(self, value: Any) -> Fields:
        found = Fields({key: getattr(value, name) for key, name in self.keys.items()})
        for key, section in self.nested.items():
            found[key] = _each(section.write, found.get(key))
        return found

    def read(self, saved: Fields, **given: Any) -> Any:
        """A missing key takes its default. An unknown one could change the numbers."""
        for key, value in saved.items():
            if key in self.nested:
                section = self.nested[key]
                whole = isinstance(section, ByName)
                given[self.keys[key]] = (
                    section.read(value) if whole else _each(section.read, value)
                )
            elif key in self.keys:
                given[self.keys[key]] = value
            elif value is not None:
                raise NewerFileError(f"the field {key!r}")
        return self.kind(**given)


class OneOf:
    """One of several sections, which its key "kind" names."""

    def __init__(self, **kinds: Section) -> None:
        self.kinds = kinds

    def write(self, value: Any) -> Fields:
        names = {section.kind: name for name, section in self.kinds.items()}
        name = next(names[kind] for kind in type(value).__mro__ if kind in names)
        return Fields(self.kinds[name].write(value), kind=name)

    def read(self, saved: Fields, **given: Any) -> Any:
        name = saved.pop("kind")
        if name not in self.kinds:
            raise NewerFileError(f"a part of the kind {name!r}")
        return self.kinds[name].read(saved, **given)


class Either:
    """The ``usual`` section, or another that is known by a key of its own."""

    def __init__(self, usual: Section, **others: Section) -> None:
        self.usual, self.others = usual, others

    def write(self, value: Any) -> Fields:
        own = (s for s in self.others.values() if isinstance(value, s.kind))
        return next(own, self.usual).write(value)

    def read(self, saved: Fields) -> Any:
        own = (section for key, section in self.others.items() if key in saved)
        return next(own, self.usual).read(saved)


class ByName:
    """An object that is saved as a dict of its parts, each of which is a ``part``.

    Its class has the methods ``by_name`` and ``from_names``.
    """

    def __init__(self, kind: Any, part: Section) -> None:
        self.kind, self.part = kind, part

    def write(self, value: Any) -> dict[str, Fields]:
        return _each(self.part.write, value.by_name())

    def read(self, saved: dict[str, Fields]) -> Any:
        return self.kind.from_names(_each(self.part.read, saved))


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {name: function(item) for name, item in value.items()}
    if type(value) is tuple:
        return tuple(map(function, value))
    return None if value is None else function(value)
