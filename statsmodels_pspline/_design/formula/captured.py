"""Saving the functions, modules and other objects that a formula refers to."""

import importlib
import pickle
import sys
import sysconfig
import threading
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

_REGISTRY = threading.RLock()  # cloudpickle's list of modules by value is global
_PYTHON = f"{sys.implementation.name} {sys.version_info[0]}.{sys.version_info[1]}"


@dataclass(frozen=True)
class Unavailable:
    """Stands for an object that could not be restored, and keeps what was saved."""

    reason: str
    saved: dict[str, Any]


def _users_module(value: Any) -> ModuleType | None:
    """Return the defining module, if another process may well not have it."""
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    path = getattr(module, "__file__", None)
    installed = tuple(sysconfig.get_path(k) for k in ("stdlib", "purelib", "platlib"))
    ours = module is not None and module.__name__.startswith("statsmodels_pspline")
    return module if path and not ours and not path.startswith(installed) else None


def _by_value(value: Any) -> bytes:
    import cloudpickle

    module = _users_module(value)
    with _REGISTRY:
        listed = cloudpickle.list_registry_pickle_by_value()
        if module is None or module.__name__ in listed:
            return cloudpickle.dumps(value, 4)
        cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(value, 4)
        finally:
            cloudpickle.unregister_pickle_by_value(module)


def freeze(value: Any) -> dict[str, Any]:
    """Save an object by value, and by name for other versions of Python."""
    if isinstance(value, Unavailable):
        return value.saved
    if isinstance(value, ModuleType):
        return {"module": value.__name__}
    saved: dict[str, Any] = {"python": _PYTHON}
    with suppress(Exception):
        saved["by_name"] = pickle.dumps(value, 4)
    try:
        saved["by_value"] = _by_value(value)
    except Exception as error:
        if "by_name" not in saved:
            raise TypeError(
                f"The formula uses {value!r}, which cannot be saved: {error}"
            ) from error
    return saved


def thaw(**saved: Any) -> Any:
    """Restore an object. If that fails, the rest of the result still opens."""
    reason = f"it was saved under {saved.get('python')}, and this is {_PYTHON}"
    # Bytecode from another version of Python could crash this one.
    keys = ["by_value"] * (saved.get("python") == _PYTHON) + ["by_name", "module"]
    for key in (key for key in keys if key in saved):
        load: Any = importlib.import_module if key == "module" else pickle.loads
        try:
            return load(saved[key])
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    return Unavailable(reason, saved)
