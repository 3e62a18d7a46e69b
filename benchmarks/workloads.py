"""Seeded data of any size, for the benchmarks of time and memory."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import sparse, spatial

TWO = "y ~ ps(x, knots=35) + ps(z, knots=35)"


def units(rows: int, areas: int = 0, seed: int = 0) -> pd.DataFrame:
    """Two curves, and an effect for each area, if any; the areas' sizes vary."""
    rng = np.random.default_rng(seed)
    x, z = rng.random((2, rows))
    y = np.sin(2 * np.pi * x) + 4 * (z - 0.5) ** 2 + rng.normal(0, 0.5, rows)
    data = pd.DataFrame({"x": x, "z": z, "y": y})
    if areas:
        data["area"] = rng.integers(areas, size=rows)
        data["y"] += rng.normal(0, 0.5, areas)[data["area"]]
    return data


def nested(rows: int) -> pd.DataFrame:
    """The same, in clusters of 20 rows and areas of 25 clusters."""
    data = units(rows, rows // 20).rename(columns={"area": "psu"})
    data["area"] = data["psu"] // 25
    effects = np.random.default_rng(1).normal(0, 0.5, rows // 500)
    return data.assign(y=data["y"] + effects[data["area"]], psu=data["psu"] % 25)


def firms(rows: int) -> pd.DataFrame:
    """An unbalanced panel, with ten rows to a firm and 20 years."""
    data = units(rows, rows // 10)
    year = np.random.default_rng(1).integers(20, size=rows)
    return data.assign(year=year, y=data["y"] + np.sin(year))


def surface(rows: int) -> pd.DataFrame:
    data = units(rows)
    return data.assign(y=data["y"] + np.sin(4 * data["x"] * data["z"]))


def binary(rows: int, areas: int = 0, seed: int = 0) -> pd.DataFrame:
    """The same, with a logistic response."""
    data = units(rows, areas, seed)
    return data.assign(
        y=1.0 * (data["y"] + np.random.default_rng(1).logistic(size=rows) > 1)
    )


def visits(subjects: int, irregular: bool = False) -> pd.DataFrame:
    """Ten correlated binary responses for each subject."""
    rng = np.random.default_rng(0)
    t = np.arange(10.0) + irregular * rng.random((subjects, 10))
    latent = np.sin(t / 2) + rng.normal(size=(subjects, 1)) + rng.normal(size=t.shape)
    subject = np.repeat(np.arange(subjects), 10)
    return pd.DataFrame(
        {"id": subject, "t": t.ravel(), "y": 1.0 * (latent > 0).ravel()}
    )


def region(
    areas: int, rho: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Areas about random points, with effects of unit innovations; and their edges."""
    corners = spatial.Delaunay(rng.random((areas, 2))).simplices
    edges = np.unique(
        np.vstack([corners[:, p] for p in permutations(range(3), 2)]), axis=0
    )
    weights = 1 / np.bincount(edges[:, 0])[edges[:, 0]]
    B = sparse.identity(areas) - rho * sparse.csc_matrix((weights, edges.T))
    effects = sparse.linalg.spsolve(B.tocsc(), rng.normal(size=areas))
    return pd.DataFrame({"x": rng.random(areas), "effect": effects}), pd.DataFrame(
        edges
    )
