"""A factor's contrast: kept in a form that can be saved, and fitted to its levels."""

import copy
import numbers
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import patsy

from ..._checks import listing
from ..._typing import Label

# What patsy's C() takes: a contrast, a callable that gives one, a matrix or None.
PatsyContrast: TypeAlias = Any

_PATSY_CLASSES = (
    patsy.Treatment,
    patsy.Sum,
    patsy.Poly,
    patsy.Helmert,
    patsy.Diff,
    patsy.ContrastMatrix,
)
# The attribute in which a contrast names the level that it leaves out.
_REFERENCE_ATTRIBUTES = {patsy.Treatment: "reference", patsy.Sum: "omit"}


@dataclass(frozen=True)
class Contrast:
    """Stands for one of patsy's contrast objects, which refuse to be pickled.

    ``kind`` is the class, or its name if it is patsy's own. ``settings`` holds the
    object's attributes.
    """

    kind: type | str
    settings: dict[str, Any]

    def __call__(self) -> PatsyContrast:
        """Rebuild the object; patsy calls a contrast that can be called."""
        kind = getattr(patsy, self.kind) if isinstance(self.kind, str) else self.kind
        contrast = object.__new__(kind)
        vars(contrast).update(self.settings)
        return contrast


def storable(value: Any) -> Any:
    """Return a `Contrast` in place of patsy's, and any other value as it is."""
    if not isinstance(value, _PATSY_CLASSES):
        return value
    kind = type(value)
    return Contrast(
        kind=kind.__name__ if kind in _PATSY_CLASSES else kind,
        settings=copy.deepcopy(vars(value)),
    )


def for_levels(
    contrast: PatsyContrast, declared: list[Label], used: list[Label], name: str
) -> PatsyContrast:
    """Restate a contrast of the ``declared`` levels for those that have rows."""
    if contrast is None or len(used) == len(declared):
        return contrast

    contrast = _independent_copy(contrast)
    positions = [declared.index(level) for level in used]
    if isinstance(contrast, patsy.Poly):
        scores = range(len(declared)) if contrast.scores is None else contrast.scores
        if len(scores) == len(declared):
            contrast.scores = np.asarray(scores)[positions]
    elif isinstance(contrast, patsy.ContrastMatrix):
        if len(contrast.matrix) == len(declared):
            contrast.matrix = contrast.matrix[positions]
    elif np.ndim(contrast) == 2 and len(contrast) == len(declared):
        return np.asarray(contrast)[positions]

    for kind, attribute in _REFERENCE_ATTRIBUTES.items():
        if isinstance(contrast, kind):
            level = _reference_level(getattr(contrast, attribute), declared, used, name)
            setattr(contrast, attribute, level)
    return contrast


def _independent_copy(contrast: PatsyContrast) -> PatsyContrast:
    """Return a contrast as an object that can be changed without changing the user's.

    A callable is called first. Only patsy's classes are copied, as only they change.
    """
    if callable(contrast):
        contrast = contrast()
    contrast = storable(contrast)
    return contrast() if isinstance(contrast, Contrast) else contrast


def _reference_level(
    reference: Label, declared: list[Label], used: list[Label], name: str
) -> Label:
    """Return the level that a contrast's reference means, by label or else by position.

    A position counts the ``declared`` levels. Refuse a level that no row has. What is
    neither a level nor a position is returned as it is, for patsy to judge.
    """
    if reference not in declared:
        if not isinstance(reference, numbers.Integral):
            return reference
        position = int(reference)
        if not -len(declared) <= position < len(declared):
            return reference
        reference = declared[position]

    if reference not in used:
        raise ValueError(
            f"{name}: no row has the reference level {reference!r}. The levels that "
            f"occur are {listing(used)}."
        )
    return reference
