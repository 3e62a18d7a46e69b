"""The arguments ``maxiter`` and ``tol``, which every model's ``fit`` takes.

They bind that fit alone. The finished record goes back to the default control, so that
a later refit (a bootstrap replicate, a test, a selector) is never cut short unseen, and
gives the same numbers before and after saving.
"""

from dataclasses import replace
from typing import TypeVar

from ..._checks import integer, positive_number
from ..._engine.control import DEFAULT_CONTROL, Control
from ..._estimators.parts.record import FitRecord

R = TypeVar("R", bound=FitRecord)


def read_control(maxiter: object, tol: object) -> Control:
    """Check a fit's iteration limit and tolerance; None keeps each loop's default."""
    return Control(
        maxiter=None if maxiter is None else integer("maxiter", maxiter, 1),
        tol=None if tol is None else positive_number("tol", tol),
    )


def record_with_control(record: R, control: Control) -> R:
    """Return a record whose refits stop by that iteration limit and tolerance."""
    if record.setup.control == control:
        return record  # a copy would lose what the record has cached
    return replace(record, setup=record.setup.with_control(control))


def with_default_control(record: R) -> R:
    """Return a record whose refits ignore the ``maxiter`` and ``tol`` of its fit."""
    return record_with_control(record, DEFAULT_CONTROL)
