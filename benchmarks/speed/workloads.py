"""Seeded data of any size, for the benchmarks of time and memory."""

import numpy as np
import pandas as pd

TWO_SMOOTHS = "y ~ ps(x, knots=35) + ps(z, knots=35)"


def units(rows: int, areas: int = 0) -> pd.DataFrame:
    """Return a normal response with two curves, and effects of any areas.

    The areas' sizes vary.
    """
    rng = np.random.default_rng(0)
    x, z = rng.random((2, rows))
    y = np.sin(2 * np.pi * x) + 4 * (z - 0.5) ** 2 + rng.normal(0, 0.5, rows)
    data = pd.DataFrame({"x": x, "z": z, "y": y})
    if areas:
        data["area"] = rng.integers(areas, size=rows)
        data["y"] += rng.normal(0, 0.5, areas)[data["area"]]
    return data


def nested_units(rows: int) -> pd.DataFrame:
    """Return two curves, with effects of PSUs of 20 rows and of areas of 25 PSUs."""
    data = units(rows, rows // 20).rename(columns={"area": "psu"})
    data["area"] = data["psu"] // 25
    effects = np.random.default_rng(1).normal(0, 0.5, rows // 500)
    return data.assign(y=data["y"] + effects[data["area"]], psu=data["psu"] % 25)


def firms(rows: int) -> pd.DataFrame:
    """Return an unbalanced panel, with ten rows to a firm (``area``) and 20 years."""
    data = units(rows, rows // 10)
    year = np.random.default_rng(1).integers(20, size=rows)
    return data.assign(year=year, y=data["y"] + np.sin(year))


def surface(rows: int) -> pd.DataFrame:
    """Return a normal response with two curves and their interaction."""
    data = units(rows)
    return data.assign(y=data["y"] + np.sin(4 * data["x"] * data["z"]))


def binary_units(rows: int, areas: int = 0) -> pd.DataFrame:
    """Return a logistic response with two curves, and effects of any areas."""
    data = units(rows, areas)
    latent = data["y"] + np.random.default_rng(1).logistic(size=rows)
    return data.assign(y=(latent > 1).astype(float))


def visits(subjects: int, irregular: bool = False) -> pd.DataFrame:
    """Return ten correlated binary responses for each subject."""
    rng = np.random.default_rng(0)
    delays = rng.random((subjects, 10))
    t = np.tile(np.arange(10.0), (subjects, 1))
    if irregular:
        t += delays

    latent = np.sin(t / 2) + rng.normal(size=(subjects, 1)) + rng.normal(size=t.shape)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(subjects), 10),
            "t": t.ravel(),
            "y": (latent > 0).astype(float).ravel(),
        }
    )
