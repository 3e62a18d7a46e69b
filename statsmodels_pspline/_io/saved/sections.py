"""Writing an object as a section with fixed keys, and reading it back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .values import Fields

# An object's attributes by name, which its class takes as keywords.
Attributes = dict[str, Any]


class NewerFileError(ValueError):
    """A file holds something that only a later release knows."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"This file has {what}, which this release of statsmodels_pspline does not "
            "know. Upgrade the package."
        )


def _apply_to_each(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to a value, or to each item of a tuple or a dict; keep None."""
    if value is None:
        return None
    if type(value) is dict:
        return {name: function(item) for name, item in value.items()}
    if type(value) is tuple:
        return tuple(function(item) for item in value)
    return function(value)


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
        self.flattened = flattened or {}
        self.nested = nested

        self.keys: dict[str, str] = {}  # each with the name of its attribute
        for entry in keys.split():
            key, _, attribute = entry.partition("=")
            self.keys[key] = attribute or key

    def write(self, value: object) -> Fields:
        """Return the keys of an object."""
        saved = Fields({key: getattr(value, name) for key, name in self.keys.items()})
        for key, codec in self.nested.items():
            saved[key] = _apply_to_each(codec.write, saved.get(key))
        for name, part in self.flattened.items():
            saved |= part.write_attribute(value, name)
        return saved

    def read(self, saved: Fields, **others: object) -> Any:
        """Build the object from its keys, and from ``others`` that are kept elsewhere.

        A missing key takes its default. An unknown one could change the numbers, so it
        is refused unless it is None.
        """
        unread = Fields(saved)
        attributes = self._pop_attributes(unread, others)
        for key, value in unread.items():
            if value is not None:
                raise NewerFileError(f"the field {key!r}")
        return self.build(**attributes)

    def _pop_attributes(self, unread: Fields, others: Attributes) -> Attributes:
        """Take this section's keys out of ``unread``, and decode them as attributes.

        The result includes the attributes ``others``, which are known already.
        """
        attributes = dict(others)
        for key, name in self.keys.items():
            if key in unread:
                attributes[name] = self._read_value(key, unread.pop(key))
        for name, part in self.flattened.items():
            attributes[name] = part.read_attribute(unread, attributes)
        return attributes

    def _read_value(self, key: str, value: Any) -> Any:
        """Return what a key's saved value stands for, with any sections in it built."""
        codec = self.nested.get(key)
        if codec is None:
            return value
        if isinstance(codec, ByName):  # its dict is one object, and not several
            return codec.read(value)
        return _apply_to_each(codec.read, value)


class Part(Section):
    """A section whose keys stand among its holder's, and not under one key."""

    def write_attribute(self, holder: object, name: str) -> Fields:
        """Return the keys of the part that ``holder`` has as its attribute ``name``."""
        return self.write(getattr(holder, name))

    def read_attribute(self, unread: Fields, holder: Attributes) -> Any:
        """Take the part's keys out of its holder's ``unread`` ones, and build it.

        ``holder`` has the holder's attributes that have been read so far.
        """
        return self.build(**self._pop_attributes(unread, {}))


class PartOfHolder(Part):
    """A part whose keys are written from attributes of its holder."""

    def write_attribute(self, holder: object, name: str) -> Fields:
        return self.write(holder)


class StandIn(Part):
    """A part whose keys are the fields of a small record that stands in for it.

    That record's class is ``build``. Its class method ``of`` makes it from the part,
    and its method ``restored`` makes the part from it and the holder's attributes.
    """

    build: Any

    def write_attribute(self, holder: object, name: str) -> Fields:
        return self.write(self.build.of(getattr(holder, name)))

    def read_attribute(self, unread: Fields, holder: Attributes) -> Any:
        return super().read_attribute(unread, holder).restored(holder)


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

    def _kind_by_class(self, value: object) -> str:
        """Return the kind of an object's class, or of its nearest base class."""
        names = {section.build: name for name, section in self.kinds.items()}
        return next(names[base] for base in type(value).__mro__ if base in names)

    def write(self, value: object) -> Fields:
        """Return the keys of an object, with its kind."""
        name = self.kind_of(value)
        return Fields(self.kinds[name].write(value), kind=name)

    def read(self, saved: Fields, **others: object) -> Any:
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

    def write(self, value: object) -> Fields:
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
        return _apply_to_each(self.item.write, value.by_name())

    def read(self, saved: dict[str, Fields]) -> Any:
        """Build the object from its items."""
        return self.kind.from_names(_apply_to_each(self.item.read, saved))


Codec = Section | OneOf | Either | ByName
