"""A factor's contrast: kept in a form that can be saved, and fitted to its levels."""

import copy
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from ..._checks import listing

_NAMES = ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
_PATSYS = tuple(getattr(patsy, name) for name in _NAMES)
_REFERENCES = {patsy.Treatment: "reference", patsy.Sum: "omit"}


@dataclass(frozen=True)
class Contrast:
    """Stands for one of patsy's contrast objects, which refuse to be pickled.

    ``kind`` is the class, or its name if it is patsy's own.
    """

    kind: Any
    settings: dict[str, Any]

    def __call__(self) -> Any:
        """Rebuild the object; patsy calls a contrast that can be called."""
        own = isinstance(self.kind, str)
        made = object.__new__(getattr(patsy, self.kind) if own else self.kind)
        vars(made).update(self.settings)
        return made


def storable(value: Any) -> Any:
    """Return a `Contrast` in place of patsy's, and any other value as it is."""
    if not isinstance(value, _PATSYS):
        return value
    kind = type(value)
    settings = copy.deepcopy(vars(value))
    return Contrast(kind.__name__ if kind in _PATSYS else kind, settings)


def for_levels(contrast: Any, declared: list[Any], used: list[Any], name: str) -> Any:
    """Restate a contrast of the ``declared`` levels for those that have rows."""
    if contrast is None or len(used) == len(declared):
        return contrast
    contrast = storable(contrast() if callable(contrast) else contrast)
    contrast = contrast() if isinstance(contrast, Contrast) else contrast
    places = [declared.index(level) for level in used]
    if isinstance(contrast, patsy.Poly):
        scores = range(len(declared)) if contrast.scores is None else contrast.scores
        if len(scores) == len(declared):
            contrast.scores = np.asarray(scores)[places]
    elif isinstance(contrast, patsy.ContrastMatrix):
        if len(contrast.matrix) == len(declared):
            contrast.matrix = contrast.matrix[places]
    elif np.ndim(contrast) == 2 and len(contrast) == len(declared):
        return np.asarray(contrast)[places]
    for kind, key in _REFERENCES.items():
        if isinstance(contrast, kind):
            setattr(contrast, key, _level(getattr(contrast, key), declared, used, name))
    return contrast


def _level(given: Any, declared: list[Any], used: list[Any], name: str) -> Any:
    """Return the level that is meant by a label or, failing that, by a position."""
    if given not in declared:
        count = len(declared)
        if not isinstance(given, numbers.Integral) or not -count <= int(given) < count:
            return given
        given = declared[int(given)]
    if given not in used:
        raise ValueError(
            f"{name}: no row has the reference level {given!r}. The levels that "
            f"occur are {listing(used)}."
        )
    return given
