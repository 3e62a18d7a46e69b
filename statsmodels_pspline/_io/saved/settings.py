"""statsmodels' families, links and working correlations, saved by name and options."""

import importlib
import inspect
from typing import Any

_CORRELATIONS = (
    "Independence",
    "Exchangeable",
    "Autoregressive",
    "Stationary",
    "Unstructured",
    "Nested",
)
# The attributes in which a working correlation keeps its estimates.
_ESTIMATES = ("dep_params", "vcomp_coeff", "scale")


def is_setting(kind: type) -> bool:
    """Tell whether a class is a family, a link or a correlation of statsmodels."""
    if kind.__module__ == "statsmodels.genmod.cov_struct":
        return kind.__name__ in _CORRELATIONS
    return kind.__module__.startswith("statsmodels.genmod.families")


def _options(setting: object) -> dict[str, Any]:
    """Return the arguments that would construct a statsmodels object anew.

    Those at their defaults are left out, and so is a correlation's distance function.
    """
    parameters = inspect.signature(type(setting)).parameters
    options = {}
    for name, parameter in parameters.items():
        value = getattr(setting, name, parameter.default)
        if name != "dist_func" and value is not parameter.default:
            options[name] = value
    if "check_link" in parameters:
        options["check_link"] = False
    return options


def setting_parts(setting: object) -> dict[str, Any]:
    """Return the class's name, the options and the estimates of such an object."""
    kind = type(setting)
    attributes = vars(setting)
    estimates = {name: attributes[name] for name in _ESTIMATES if name in attributes}
    return {
        "module": kind.__module__,
        "name": kind.__name__,
        "options": _options(setting),
        "estimates": estimates,
    }


def setting_from_parts(
    module: str, name: str, options: dict[str, Any], estimates: dict[str, Any]
) -> object:
    """Build a family, a link or a correlation of statsmodels, without any warning.

    The user saw any warning on making the original, and warning filters are global. So
    this goes round the two that warn: the lower-case links, and ``grid=False``.
    """
    kind = getattr(importlib.import_module(module), name)
    # A deprecated lower-case link only adds its warning to its base class.
    initializer = kind.__mro__[1] if name.islower() else kind

    setting = object.__new__(kind)
    if "grid" in inspect.signature(kind).parameters:
        initializer.__init__(setting, **(options | {"grid": True}))
        setting.grid = options.get("grid", False)
    else:
        initializer.__init__(setting, **options)
    vars(setting).update(estimates)
    return setting
