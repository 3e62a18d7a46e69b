"""Writing an object as a section with fixed keys, and reading it back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .values import Fields


class NewerFileError(ValueError):
    """A file holds something that only a later release knows."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"This file has {what}, which this release of statsmodels_pspline does not "
            "know. Upgrade the package."
        )


def _each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to a value, or to each item of a tuple or a dict; keep None."""
    if type(value) is dict:
        return {name: function(item) for name, item in value.items()}
    if type(value) is tuple:
        return tuple(map(function, value))
    return None if value is None else function(value)


class Section:
    """The keys that stand for an object's attributes.

    Parameters
    ----------
    build : callable
        Makes the object from its attributes, as keywords. As a rule it is its class.
    keys : str
        Each is "key", or "key=attribute" where the two differ.
    flattened : mapping, optional
        The attributes whose own keys stand among these, with their `Part`.
    **nested
        The keys that hold a section, or a tuple or a dict of them.
    """

    def __init__(
        self,
        build: Callable[..., Any],
        keys: str,
        /,
        flattened: Mapping[str, Part] | None = None,
        **nested: Codec,
    ) -> None:
        self.build = build
        self.keys = {
            entry.partition("=")[0]: entry.rpartition("=")[2] for entry in keys.split()
        }
        self.flattened = flattened or {}
        self.nested = nested

    def write(self, value: Any) -> Fields:
        """Return the keys of an object."""
        saved = Fields({key: getattr(value, name) for key, name in self.keys.items()})
        for key, codec in self.nested.items():
            saved[key] = _each(codec.write, saved.get(key))
        for name, part in self.flattened.items():
            saved |= part.write(value if part.reads_holder else getattr(value, name))
        return saved

    def _take_own(self, saved: Fields) -> dict[str, Any]:
        """Remove this section's keys from ``saved``, and return them as attributes."""
        attributes = {}
        for key in [key for key in saved if key in self.keys]:
            value = saved.pop(key)
            codec = self.nested.get(key)
            if isinstance(codec, ByName):
                value = codec.read(value)
            elif codec is not None:
                value = _each(codec.read, value)
            attributes[self.keys[key]] = value

        for name, part in self.flattened.items():
            attributes[name] = part.build(**part._take_own(saved))
        return attributes

    def read(self, saved: Fields, **others: Any) -> Any:
        """Build the object from its keys, and from ``others`` that are kept elsewhere.

        A missing key takes its default. An unknown one could change the numbers, so it
        is refused unless it is None.
        """
        unknown = Fields(saved)
        attributes = self._take_own(unknown)
        for key, value in unknown.items():
            if value is not None:
                raise NewerFileError(f"the field {key!r}")
        return self.build(**others, **attributes)


class Part(Section):
    """A section whose keys stand among its holder's, and not under one key."""

    reads_holder = False


class PartOfHolder(Part):
    """A part whose keys are written from attributes of its holder."""

    reads_holder = True


class OneOf:
    """One of several sections, which its key "kind" names.

    ``kind_of`` names the kind of an object. By default it goes by the object's class.
    """

    def __init__(
        self,
        kind_of: Callable[[Any], str] | None = None,
        /,
        **kinds: Section,
    ) -> None:
        self.kinds = kinds
        self.kind_of = kind_of or self._kind_by_class

    def _kind_by_class(self, value: Any) -> str:
        """Return the kind of an object's class, or of its nearest base class."""
        names = {section.build: name for name, section in self.kinds.items()}
        return next(names[base] for base in type(value).__mro__ if base in names)

    def write(self, value: Any) -> Fields:
        """Return the keys of an object, with its kind."""
        name = self.kind_of(value)
        return Fields(self.kinds[name].write(value), kind=name)

    def read(self, saved: Fields, **others: Any) -> Any:
        """Build the object, by the section that its kind names."""
        name = saved.pop("kind")
        if name not in self.kinds:
            raise NewerFileError(f"a part of the kind {name!r}")
        return self.kinds[name].read(saved, **others)


class Either:
    """The ``usual`` section, or another that is known by a key of its own."""

    def __init__(self, usual: Section, **others: Section) -> None:
        self.usual = usual
        self.others = others

    def write(self, value: Any) -> Fields:
        """Return the keys of an object, by the section of its class."""
        for section in self.others.values():
            if type(value) is section.build:
                return section.write(value)
        return self.usual.write(value)

    def read(self, saved: Fields) -> Any:
        """Build the object, by the section whose own key it has."""
        for key, section in self.others.items():
            if key in saved:
                return section.read(saved)
        return self.usual.read(saved)


class ByName:
    """An object that is saved as a dict of its items, each of which is an ``item``.

    Its class has the methods ``by_name`` and ``from_names``.
    """

    def __init__(self, kind: Any, item: Section) -> None:
        self.kind = kind
        self.item = item

    def write(self, value: Any) -> dict[str, Fields]:
        """Return the keys of each item, by its name."""
        return _each(self.item.write, value.by_name())

    def read(self, saved: dict[str, Fields]) -> Any:
        """Build the object from its items."""
        return self.kind.from_names(_each(self.item.read, saved))


Codec = Section | OneOf | Either | ByName
