"""Checks of arguments, and warnings that point at the user's own line."""

import difflib
import functools
import importlib
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from types import FrameType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_LARGEST_CONSTANT = 1e30  # keeps a tuning constant finite


def caller() -> tuple[FrameType, int]:
    """Return the nearest stack frame outside this package, and how far up it is."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package != __package__:
            break
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line that called into the package."""
    _, depth = caller()
    warnings.warn(message, category, stacklevel=depth)


def listing(values: Iterable[object], most: int = 10) -> str:
    """Join values for a message, and only count those beyond the first ``most``."""
    items = [item.item() if isinstance(item, np.generic) else item for item in values]
    text = ", ".join(repr(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most} more"


def choices(value: object, valid: Iterable[object]) -> str:
    """Describe the valid choices, and suggest the one that is spelt most like this."""
    valid = list(valid)
    nearest = difflib.get_close_matches(str(value), list(map(str, valid)), n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}The choices are: {listing(valid, 30) or 'none'}."


def option(name: str, value: Any, valid: Iterable[object]) -> Any:
    """Return the argument ``name`` if its value is among ``valid``, or else raise."""
    valid = list(valid)
    is_single = value is None or np.isscalar(value)
    if not is_single or value not in valid:
        raise ValueError(f"{name}={value!r} is not valid. {choices(value, valid)}")
    return value


def flag(name: str, value: object) -> bool:
    """Return ``value`` if it is a boolean; ``"False"`` would pass for true."""
    return bool(option(name, value, (True, False)))


def is_real(value: object) -> bool:
    """Tell whether a value is a real number; a boolean does not count as one."""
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


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a float if it is a finite number above zero."""
    if not is_real(value) or not 0 < value < np.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def significance_level(alpha: object) -> float:
    """Return ``alpha`` if it is a significance level, strictly between 0 and 1."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1 (0.05 for 95% intervals); got {alpha!r}."
        )
    return float(alpha)


def tuning_constant(name: str, value: Any, default: float) -> float | None:
    """Read an option that is a positive tuning constant.

    True gives the ``default``. False and None switch the option off, and give None.
    """
    if value is None or isinstance(value, bool | np.bool_):
        return default if value else None
    if not is_real(value) or not value > 0:
        raise ValueError(f"{name} must be True or a positive number; got {value!r}.")
    return min(float(value), _LARGEST_CONSTANT)


def import_optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra of the package installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, from the {extra} extra. In the project's "
            f'folder, run: pip install ".[{extra}]"'
        ) from error


def require_table(table: Any, needed: list[str], source: str) -> None:
    """Refuse a ``table`` argument that is empty or lacks any of the needed columns."""
    if not set(needed) <= set(getattr(table, "columns", ())) or not len(table):
        raise ValueError(f"table must be rows of {source}, with the columns {needed}.")


def known_keywords(owner: str, keywords: Iterable[str], valid: Iterable[str]) -> None:
    """Refuse any keyword that the function called ``owner`` does not take."""
    valid = list(valid)
    for keyword in keywords:
        if keyword not in valid:
            raise TypeError(
                f"{owner}() got an unexpected keyword argument {keyword!r}. "
                + choices(keyword, valid)
            )


def refuse_given(arguments: Mapping[str, object], why: str) -> None:
    """Refuse the first of these arguments that is not None, and say ``why``."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} {why}.")


def _public_name(function: Callable[..., Any]) -> str:
    """Name a function for a message, with its class only if that is public."""
    class_name = function.__qualname__.partition(".")[0]
    exported = getattr(sys.modules[str(__package__)], "__all__", ())
    return function.__qualname__ if class_name in exported else function.__name__


def strict(function: Function) -> Function:
    """Decorate a function so that a misspelt keyword's error lists the valid ones.

    The result has the function's signature, at run time and for a type checker.
    """
    parameters = inspect.signature(function).parameters
    valid = [name for name in parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        known_keywords(_public_name(function), kwargs, valid)
        return function(*args, **kwargs)

    return cast(Function, checked)
