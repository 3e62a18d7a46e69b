"""Textbook versions of the estimators, with n-by-n matrices and no shortcuts."""

import numpy as np
from scipy import optimize


def knots(x, count):
    """Return the default knots, at quantiles (k + 1) / (count + 2) of distinct x."""
    return np.quantile(np.unique(x), (np.arange(1, count + 1) + 1) / (count + 2))


def truncated(x, at, degree=1):
    """Return the truncated powers (x - knot)_+ ** degree, a column for each knot."""
    gaps = np.asarray(x, float)[:, None] - at
    return np.where(gaps > 0, gaps**degree, 0.0)


def indicators(labels, levels):
    """Return the matrix of dummies, with a column for each level."""
    return (np.asarray(labels)[:, None] == np.asarray(levels)).astype(float)


class Mixed:
    """The linear mixed model y = X b + sum of Z u + e.

    Each ``variances`` holds a variance for each Z, and then that of e.
    """

    def __init__(self, y, X, Zs):
        self.y = np.asarray(y, float)
        self.X = X
        self.Zs = Zs
        self.parts = [Z @ Z.T for Z in Zs] + [np.eye(len(X))]

    def projection(self, variances):
        """Return y's covariance V, the map from y to the GLS b, and REML's P."""
        V = sum(v * part for v, part in zip(variances, self.parts, strict=True))
        W = np.linalg.inv(V)
        gls = np.linalg.solve(self.X.T @ W @ self.X, self.X.T @ W)
        return V, gls, W - W @ self.X @ gls

    def loglike(self, variances, reml=True):
        """Return the restricted log-likelihood, or else the full one."""
        V, _, P = self.projection(variances)
        n, p = self.X.shape
        df = n - p if reml else n

        deviance = np.linalg.slogdet(V)[1] + self.y @ P @ self.y
        if reml:
            deviance += np.linalg.slogdet(self.X.T @ np.linalg.solve(V, self.X))[1]
        return -(deviance + df * np.log(2 * np.pi)) / 2

    def maximize(self, start, reml=True):
        """Return the variances that maximize the likelihood, by Nelder-Mead."""
        optimum = optimize.minimize(
            lambda log_variances: -self.loglike(np.exp(log_variances), reml),
            np.log(start),
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-11, "maxfev": 4000},
        )
        return np.exp(optimum.x)

    def weights(self, variances, x, zs):
        """Return the rows that turn y into the BLUPs of x b + sum of z u."""
        _, gls, P = self.projection(variances)
        terms = zip(variances, zs, self.Zs, strict=False)
        return x @ gls + sum(v * z @ Z.T @ P for v, z, Z in terms)

    def mse(self, variances, x, zs):
        """Return the MSEs of the BLUPs of x b + sum of z u, at known variances."""
        weights = self.weights(variances, x, zs)
        terms = zip(variances, zs, self.Zs, strict=False)
        from_effects = sum(
            v * ((weights @ Z - z) ** 2).sum(axis=1) for v, z, Z in terms
        )
        from_errors = variances[-1] * (weights**2).sum(axis=1)
        return from_effects + from_errors


def spatial(y, X, d, W, variance, rho):
    """Return the SAR Fay-Herriot model's REML score, information and predictor.

    The sampling variances are d, and the area effects have the covariance
    G = variance * C, where C = inv(B'B) and B = I - rho W. Derivatives are in
    (variance, rho). Areas with a NaN response have no sample. The predictor is a
    function that returns the estimates and their MSEs, g1 + g2 + 2 g3 - g4.
    """
    sampled = ~np.isnan(y)
    block = np.ix_(sampled, sampled)

    B = np.eye(len(W)) - rho * W
    C = np.linalg.inv(B.T @ B)
    precision_slope = W.T @ B + B.T @ W  # minus the derivative of B'B in rho
    dC = C @ precision_slope @ C
    G = variance * C
    derivatives = [C, variance * dC]

    V_inv = np.linalg.inv(G[block] + np.diag(d[sampled]))
    V_inv_X = V_inv @ X[sampled]
    coef_cov = np.linalg.inv(X[sampled].T @ V_inv_X)
    coef = coef_cov @ V_inv_X.T @ y[sampled]
    P = V_inv - V_inv_X @ coef_cov @ V_inv_X.T
    Py = P @ y[sampled]

    P_dG = [P @ dG[block] for dG in derivatives]
    quadratic_forms = np.array([Py @ dG[block] @ Py for dG in derivatives])
    traces = np.array([product.trace() for product in P_dG])
    score = (quadratic_forms - traces) / 2
    information = np.array([[np.sum(a * b.T) for a in P_dG] for b in P_dG]) / 2

    def predict():
        """Return each area's estimate and its MSE."""
        S = np.linalg.inv(information)
        shrinkage = np.eye(len(W))
        shrinkage[:, sampled] -= G[:, sampled] @ V_inv

        g1 = (shrinkage * G).sum(1)
        g2 = (shrinkage @ X @ coef_cov * (shrinkage @ X)).sum(1)
        slopes = [(shrinkage @ dG)[:, sampled] for dG in derivatives]
        g3 = sum(
            S[a, b] * (slopes[a] @ V_inv * slopes[b]).sum(1)
            for a in (0, 1)
            for b in (0, 1)
        )
        d2G = 2 * variance * (dC @ precision_slope @ C - C @ W.T @ W @ C)
        g4 = (shrinkage @ (2 * S[0, 1] * dC + S[1, 1] * d2G) * shrinkage).sum(1) / 2
        return X @ coef + G[:, sampled] @ Py, g1 + g2 + 2 * g3 - g4

    return score, information, predict


def left_behind(pop, sample, residuals, weights=None, by="area"):
    """Return the sample-complement correction of each population unit's prediction.

    In each cell of ``by``, the non-sampled units are taken to be like the sampled
    ones weighted by w - 1, once the survey weights w add up to the cell's size.
    ``weights`` names a column that holds the units' sizes.
    """
    sizes = pop[weights] if weights else pop["area"] * 0 + 1
    cells = pop.groupby(by).ngroup()
    shifts = pop["y"] * 0

    for cell, sampled in sample.groupby(cells):
        in_cell = cells == cell
        if in_cell.sum() == len(sampled):
            continue

        cell_size = sizes[in_cell].sum()
        sampled_sizes = sizes[sampled.index]
        resid = residuals[sampled.index]
        w = sampled["w"] * cell_size / (sampled["w"] @ sampled_sizes)
        complement_mean = np.average(resid, weights=sampled_sizes * (w - 1).clip(0))
        gap = complement_mean - np.average(resid, weights=sampled_sizes)

        not_sampled = in_cell & ~pop.index.isin(sampled.index)
        shifts[not_sampled] = gap * sampled_sizes.sum() / cell_size
    return shifts
