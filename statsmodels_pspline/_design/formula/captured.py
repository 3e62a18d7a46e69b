"""Saving the functions, modules and other objects that a formula refers to."""

import importlib
import io
import pickle
import sys
import sysconfig
import threading
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

_PACKAGE = "statsmodels_pspline"
_PROTOCOL = 4  # of pickle
_PYTHON = f"{sys.implementation.name} {sys.version_info[0]}.{sys.version_info[1]}"
_REGISTRY_LOCK = threading.RLock()  # cloudpickle's list of modules by value is global


@dataclass(frozen=True)
class Unavailable:
    """Stands for an object that could not be restored, and keeps what was saved."""

    reason: str
    saved: dict[str, Any]


def freeze(value: object) -> dict[str, Any]:
    """Save an object by value, and by name for other versions of Python."""
    if isinstance(value, Unavailable):
        return value.saved
    if isinstance(value, ModuleType):
        return {"module": value.__name__}

    saved: dict[str, Any] = {"python": _PYTHON}
    with suppress(Exception):
        saved["by_name"] = pickle.dumps(value, _PROTOCOL)
    try:
        saved["by_value"] = _pickle_by_value(value)
    except Exception as error:
        if "by_name" not in saved:
            raise TypeError(
                f"The formula uses {value!r}, which cannot be saved: {error}"
            ) from error
    return saved


def thaw(**saved: Any) -> Any:
    """Restore an object that `freeze` saved.

    If that fails, return `Unavailable`, so that the rest of the result still opens.
    """
    keys = ["by_name", "module"]
    # Bytecode from another version of Python could crash this one.
    if saved.get("python") == _PYTHON:
        keys.insert(0, "by_value")

    reason = f"it was saved under {saved.get('python')}, and this is {_PYTHON}"
    for key in keys:
        if key not in saved:
            continue
        try:
            if key == "module":
                return importlib.import_module(saved[key])
            return _PublicNameUnpickler(io.BytesIO(saved[key])).load()
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    return Unavailable(reason=reason, saved=saved)


class _PublicNameUnpickler(pickle.Unpickler):
    """Finds this package's public objects wherever the saving release defined them.

    A user's function may call one, such as `ps`. pickle records the private module that
    defines it, and that differs between releases.
    """

    def find_class(self, module: str, name: str) -> Any:
        """Return the class or function that a pickle names."""
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            is_ours = module.partition(".")[0] == _PACKAGE
            if is_ours and name.partition(".")[0] in sys.modules[_PACKAGE].__all__:
                return super().find_class(_PACKAGE, name)
            raise


def _pickle_by_value(value: object) -> bytes:
    """Pickle an object with its code, even if a module of the user's defines it."""
    import cloudpickle

    module = _users_module(value)
    with _REGISTRY_LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        if module is None or module.__name__ in registered:
            return cloudpickle.dumps(value, _PROTOCOL)

        cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value, _PROTOCOL)
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def _users_module(value: object) -> ModuleType | None:
    """Return the module that defines an object, if it is a file of the user's own.

    Another process may well not have such a module, unlike an installed one.
    """
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    path = getattr(module, "__file__", None)
    if module is None or not path or module.__name__.startswith(_PACKAGE):
        return None
    installed = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
    return None if path.startswith(installed) else module
