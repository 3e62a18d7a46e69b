"""Checks of arguments, and warnings that point at the user's own line."""

import difflib
import functools
import importlib
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and how far up it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and (
        frame.f_globals.get("__name__", "").partition(".")[0] == __package__
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line that called into the package."""
    warnings.warn(message, category, stacklevel=caller()[1])


def listing(values: Iterable[Any], most: int = 10) -> str:
    """Join values for a message, cutting a long list short."""
    items = [v.item() if isinstance(v, np.generic) else v for v in values]
    text = ", ".join(repr(v) for v in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def choices(given: Any, valid: Iterable[Any]) -> str:
    """Describe the valid choices, the nearest to ``given`` first."""
    valid = list(valid)
    near = difflib.get_close_matches(str(given), [str(v) for v in valid], n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}The choices are: {listing(valid, 30) or 'none'}."


def option(name: str, value: Any, valid: Iterable[Any]) -> Any:
    """Return ``value`` if it is among ``valid``."""
    valid = list(valid)
    if not (value is None or np.isscalar(value)) or value not in valid:
        raise ValueError(f"{name}={value!r} is not valid. {choices(value, valid)}")
    return value


def flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is a boolean; ``"False"`` would pass for true."""
    return bool(option(name, value, (True, False)))


def is_real(value: Any) -> bool:
    """Tell a real number from anything else, a boolean too."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def integer(name: str, value: Any, least: int = 0, most: float = np.inf) -> int:
    """Return ``value`` as an int if it is a whole number from ``least`` to ``most``."""
    if not is_real(value) or not float(value).is_integer() or value < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}; got {value!r}."
        )
    if value > most:
        raise ValueError(f"{name}={int(value):,} exceeds the limit of {most:,}.")
    return int(value)


def level(alpha: Any) -> float:
    """Return ``alpha`` if it is a significance level."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1 (0.05 for 95% intervals); got {alpha!r}."
        )
    return float(alpha)


def optional(module: str, extra: str, purpose: str) -> Any:
    """Import a module that an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, from the {extra} extra. In the project's "
            f"folder, "
            f'run: pip install ".[{extra}]"'
        ) from error


def table_with(table: Any, needed: list[str], source: str) -> None:
    """Refuse what is not some rows of a table with these columns."""
    if not set(needed) <= set(getattr(table, "columns", ())) or not len(table):
        raise ValueError(f"table must be rows of {source}, with the columns {needed}.")


def known_keywords(owner: str, given: Iterable[str], valid: Iterable[str]) -> None:
    """Refuse any keyword in ``given`` that ``owner`` does not take."""
    valid = list(valid)
    for key in given:
        if key not in valid:
            raise TypeError(
                f"{owner}() got an unexpected keyword argument {key!r}. "
                + choices(key, valid)
            )


def refuse_given(arguments: dict[str, Any], why: str) -> None:
    """Refuse any of these that is not None."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} {why}.")


def strict(function: F) -> F:
    """Make a misspelt keyword's error list the valid ones."""
    names = inspect.signature(function).parameters
    valid = [name for name in names if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        known_keywords(function.__qualname__, kwargs, valid)
        return function(*args, **kwargs)

    return cast(F, checked)


def constant(name: str, value: Any, default: float) -> float | None:
    """Read an option that is off, on with a default, or a positive number."""
    if value is None or isinstance(value, bool | np.bool_):
        return default if value else None
    if not is_real(value) or not value > 0:
        raise ValueError(f"{name} must be True or a positive number; got {value!r}.")
    return min(float(value), 1e30)
