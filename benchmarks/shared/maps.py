"""Random maps of areas, with spatially correlated effects."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import sparse, spatial


def random_map(
    areas: int, rho: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw areas with a covariate and a SAR effect, and their pairs of neighbours.

    Neighbours share an edge in the Delaunay triangulation of random points. The
    effects v solve (I - rho W) v = u, for row-standardized W and standard normal u.
    """
    triangles = spatial.Delaunay(rng.random((areas, 2))).simplices
    sides = [triangles[:, corners] for corners in permutations(range(3), 2)]
    edges = np.unique(np.vstack(sides), axis=0)

    weights = 1 / np.bincount(edges[:, 0])[edges[:, 0]]
    W = sparse.csc_matrix((weights, edges.T))
    B = sparse.identity(areas) - rho * W
    effects = sparse.linalg.spsolve(B.tocsc(), rng.normal(size=areas))

    data = pd.DataFrame({"x": rng.random(areas), "effect": effects})
    return data, pd.DataFrame(edges)
