"""Comparing a case's outputs with their record, element by element."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from .plain import Leaf, Leaves
from .recorder import Recorder


@dataclass
class Comparison:
    """Counts the values that are identical to the bit, within ``rtol``, or neither."""

    rtol: float
    identical: int = 0
    close: int = 0
    different: int = 0

    def add(self, expected: dict[str, Leaves], run: Recorder) -> list[str]:
        """Count one case's values, and describe its differences, new errors first."""
        new_errors = []
        differences = []
        for label in expected | run.outputs:
            before = expected.get(label)
            after = run.outputs.get(label)
            if after is not None and "error" in after and "error" not in (before or {}):
                self.different += 1
                last_lines = run.tracebacks[label].splitlines()[-13:]
                new_errors.append("\n    ".join([f"{label} raises", *last_lines]))
            elif before is None or after is None:
                self.different += 1
                differences.append(f"{label} is {'gone' if after is None else 'new'}")
            elif "error" in before and "error" not in after:
                self.different += 1
                differences.append(f"{label} does not raise {before['error']}")
            else:
                differences += self._add_call(label, before, after)
        return new_errors + differences

    def _add_call(self, label: str, before: Leaves, after: Leaves) -> list[str]:
        """Count the values that one call gave, and describe those that differ."""
        differences = []
        for path in before | after:
            if path in before and path in after:
                difference = self._add_leaf(before[path], after[path])
            else:
                self.different += 1
                difference = "is gone" if path in before else "is new"
            if difference:
                differences.append(f"{label} {path} {difference}")
        return differences

    def _add_leaf(self, before: Leaf, after: Leaf) -> str | None:
        """Count a pair of arrays or texts, and describe any difference."""
        if isinstance(before, np.ndarray) and isinstance(after, np.ndarray):
            return self._add_numbers(before, after)
        if type(before) is type(after) and before == after:
            self.identical += 1
            return None
        self.different += 1
        return first_difference(before, after)

    def _add_numbers(self, before: np.ndarray, after: np.ndarray) -> str | None:
        """Count the elements of two float arrays, and describe the worst pair."""
        if before.shape != after.shape or before.dtype != after.dtype:
            self.different += 1
            return f"was {before.dtype} {before.shape}, is {after.dtype} {after.shape}"

        before = before.ravel()
        after = after.ravel()
        identical = (before == after) & (np.signbit(before) == np.signbit(after))
        identical |= np.isnan(before) & np.isnan(after)
        agree = np.isclose(after, before, rtol=self.rtol, atol=0, equal_nan=True)
        self.identical += int(identical.sum())
        self.close += int((agree & ~identical).sum())
        self.different += int((~agree).sum())
        if agree.all():
            return None

        with np.errstate(all="ignore"):
            error = np.where(agree, 0, np.abs(after / before - 1))
        worst = np.argmax(error)
        return (
            f"differs in {(~agree).sum()} of {agree.size}; element {worst} was "
            f"{float(before[worst])!r}, is {float(after[worst])!r} ({error[worst]:.1e})"
        )


def first_difference(before: Leaf, after: Leaf) -> str:
    """Quote two texts, or lists of texts, around the first place where they differ."""
    if isinstance(before, list) and isinstance(after, list):
        pairs = zip_longest(before, after, fillvalue="")
        before, after = next((pair for pair in pairs if pair[0] != pair[1]), ("", ""))
    before = str(before)
    after = str(after)
    letters = enumerate(zip_longest(before, after))
    position = next((place for place, (old, new) in letters if old != new), 0)
    start = max(position - 50, 0)
    excerpt = slice(start, start + 140)
    return f"was {before[excerpt]!r}, is {after[excerpt]!r}"
