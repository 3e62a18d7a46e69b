"""A case, and the recorder that collects its values, warnings and errors."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .plain import Leaves, flatten, public_names

FOLDER = Path(__file__).parent


@dataclass
class Recorder:
    """Makes calls, and keeps what each gave under a label.

    Attributes
    ----------
    outputs : dict
        By label, the plain data of the call's value or error, and of its warnings.
    tracebacks : dict
        By label, for the calls that raised. They are shown, and never compared.
    """

    outputs: dict[str, Leaves] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)
    prefix: str = ""

    def under(self, label: str) -> "Recorder":
        """Return a recorder into the same outputs, whose labels begin with this one."""
        return replace(self, prefix=f"{self.prefix}{label} > ")

    def call(
        self, label: str, function: Callable[[], Any], keep_value: bool = True
    ) -> Any:
        """Record a call of the function, and return its value, or None if it raised."""
        label = self.prefix + label
        while label in self.outputs:
            label += "'"

        value = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ResourceWarning)
            try:
                value = function()
                leaves = flatten(value) if keep_value else {}
            except Exception as error:
                leaves = {"error": describe_error(error)}
                self.tracebacks[label] = "".join(traceback.format_exception(error))

        leaves["warnings"] = [describe_warning(warning) for warning in caught]
        self.outputs[label] = leaves
        return value

    def build(self, label: str, function: Callable[[], Any]) -> Any:
        """Return a function's value, and record only its warnings or its error."""
        return self.call(label, function, keep_value=False)

    def method(self, owner: Any, name: str, /, *args: Any, **options: Any) -> Any:
        """Record a call of an object's method, under a label that spells the call."""
        arguments = [abbreviate(value) for value in args]
        arguments += [f"{key}={abbreviate(value)}" for key, value in options.items()]
        label = f"{name}({', '.join(arguments)})"
        return self.call(label, lambda: getattr(owner, name)(*args, **options))

    def attributes(self, owner: Any, skip: tuple[str, ...] = ()) -> None:
        """Record each public attribute of an object, and the name of each method."""
        for name in public_names(owner):
            if name not in skip:
                self.call(name, partial(getattr, owner, name))


@dataclass(frozen=True)
class Case:
    """A named function that makes its calls through a recorder."""

    name: str
    function: Callable[[Recorder], None]
    quick: bool = False

    def run(self) -> Recorder:
        """Return a recorder that holds this case's outputs."""
        recorder = Recorder()
        recorder.build("case", lambda: self.function(recorder))
        return recorder


def describe_error(error: Exception) -> str:
    """Return an error's text, and the public classes that a caller can catch it by."""
    names = [kind.__name__ for kind in type(error).__mro__]
    public = [name for name in names[: names.index("Exception")] if name[0] != "_"]
    return f"{'/'.join(public)}: {error}"


def describe_warning(warning: warnings.WarningMessage) -> str:
    """Return a warning's class and text, and whether it points at the caller's line."""
    place = "caller" if Path(warning.filename).is_relative_to(FOLDER) else "library"
    return f"{warning.category.__name__} at the {place}: {warning.message}"


def abbreviate(value: Any) -> str:
    """Return an argument as a label shows it: in full if simple, else by its type."""
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, list) and len(value) <= 3:
        return f"[{', '.join(abbreviate(item) for item in value)}]"
    return type(value).__name__
