"""A fine grid of standard normal values and their weights, for integrals."""

import numpy as np
from scipy import stats

GRID = np.linspace(-8, 8, 801)
GRID_WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
