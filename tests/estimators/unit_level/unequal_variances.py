"""A survey whose errors have two variances, and the dense REML fit of a line."""

import numpy as np
import pandas as pd


def urban_survey():
    """Return a population whose urban units vary more, and a sample of 11 areas."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(12), 200)
    urban = 1 * (rng.random(2400) < area / 11)
    x = rng.normal(size=2400)
    y = 5 + x + rng.normal(0, 0.5, 12)[area] + rng.normal(0, 0.5 + urban)
    pop = pd.DataFrame({"area": area, "urban": urban, "x": x, "y": y})
    return pop, pop[(np.arange(2400) % 200 < 14) & (area < 11)]


def dense_reml(sample, y, error_variances, area_variance):
    """Return the REML deviance and the coefficients of y ~ x, at these variances."""
    X = np.column_stack([np.ones(len(y)), sample["x"]])
    area = sample["area"].to_numpy()
    V = np.diag(error_variances) + area_variance * (area[:, None] == area)
    W = np.linalg.inv(V)

    coef = np.linalg.solve(X.T @ W @ X, X.T @ W @ y)
    residuals = y - X @ coef
    logdet = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ W @ X)[1]
    return logdet + residuals @ W @ residuals, coef
