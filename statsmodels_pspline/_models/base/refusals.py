"""Members of statsmodels' classes that would be wrong for a penalized fit."""

from typing import Any, NoReturn


class _NotAvailableError(NotImplementedError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` works on a refused property."""


def unsupported(name: str, reason: str) -> Any:
    """Make a method that refuses, where the inherited one would be wrong."""

    def method(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise _NotAvailableError(f"{name} is not available: {reason}")

    method.__name__, method.__doc__ = name, f"Not available: {reason}"
    return method
