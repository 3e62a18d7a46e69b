"""Members of statsmodels' classes that would be wrong for a penalized fit."""

from typing import Any, NoReturn


class _NotAvailableError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` works on a refused property."""


def unsupported(name: str, reason: str) -> Any:
    """Make a method that refuses, where the inherited one would be wrong.

    It is typed ``Any`` so that it may override a method of any signature.
    """

    def method(self: object, *args: object, **kwargs: object) -> NoReturn:
        raise _NotAvailableError(f"{name} is not available: {reason}")

    method.__name__ = name
    method.__doc__ = f"Not available: {reason}"
    return method
