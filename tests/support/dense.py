"""Textbook versions of the estimators, with n-by-n matrices and no shortcuts."""

import numpy as np
from scipy import optimize


def knots(x, count):
    return np.quantile(np.unique(x), (np.arange(1, count + 1) + 1) / (count + 2))


def truncated(x, at, degree=1):
    gaps = np.asarray(x, float)[:, None] - at
    return np.where(gaps > 0, gaps**degree, 0.0)


def indicators(labels, levels):
    return (np.asarray(labels)[:, None] == np.asarray(levels)).astype(float)


class Mixed:
    """y = X b + sum of Z u + e; the last variance is that of e."""

    def __init__(self, y, X, Zs):
        self.y, self.X, self.Zs = np.asarray(y, float), X, Zs
        self.parts = [Z @ Z.T for Z in Zs] + [np.eye(len(X))]

    def projection(self, variances):
        V = sum(v * part for v, part in zip(variances, self.parts, strict=True))
        W = np.linalg.inv(V)
        gls = np.linalg.solve(self.X.T @ W @ self.X, self.X.T @ W)
        return V, gls, W - W @ self.X @ gls

    def loglike(self, variances, reml=True):
        V, _, P = self.projection(variances)
        n, p = self.X.shape
        value = np.linalg.slogdet(V)[1] + self.y @ P @ self.y
        if reml:
            value += np.linalg.slogdet(self.X.T @ np.linalg.solve(V, self.X))[1]
        return -(value + (n - reml * p) * np.log(2 * np.pi)) / 2

    def maximize(self, start, reml=True):
        found = optimize.minimize(
            lambda v: -self.loglike(np.exp(v), reml),
            np.log(start),
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-11, "maxfev": 4000},
        )
        return np.exp(found.x)

    def weights(self, variances, x, zs):
        """Return the rows that turn y into the BLUPs of x b + sum of z u."""
        _, gls, P = self.projection(variances)
        terms = zip(variances, zs, self.Zs, strict=False)
        return x @ gls + sum(v * z @ Z.T @ P for v, z, Z in terms)

    def mse(self, variances, x, zs):
        """Return those BLUPs' mean squared errors at known variances."""
        c = self.weights(variances, x, zs)
        terms = zip(variances, zs, self.Zs, strict=False)
        missed = sum(v * ((c @ Z - z) ** 2).sum(axis=1) for v, z, Z in terms)
        return missed + variances[-1] * (c**2).sum(axis=1)


def spatial(y, X, d, W, variance, rho):
    """Return the SAR model's score, information, estimates and MSEs under REML.

    Areas with a NaN response have no sample. The MSE is g1 + g2 + 2 g3 - g4.
    """
    seen = ~np.isnan(y)
    at, B = np.ix_(seen, seen), np.eye(len(W)) - rho * W
    C, slope = np.linalg.inv(B.T @ B), W.T @ B + B.T @ W
    moved = C @ slope @ C
    G, first = variance * C, [C, variance * moved]
    inverse = np.linalg.inv(G[at] + np.diag(d[seen]))
    half = inverse @ X[seen]
    A = np.linalg.inv(X[seen].T @ half)
    P, coef = inverse - half @ A @ half.T, A @ half.T @ y[seen]
    turned, r = [P @ part[at] for part in first], P @ y[seen]
    score = (
        np.array(
            [r @ v[at] @ r - t.trace() for v, t in zip(first, turned, strict=True)]
        )
        / 2
    )
    information = np.array([[np.sum(a * b.T) for a in turned] for b in turned]) / 2

    def predicted():
        S, weights = np.linalg.inv(information), G[:, seen] @ inverse
        rest = np.eye(len(W))
        rest[:, seen] -= weights
        pulled = [(rest @ part)[:, seen] for part in first]
        g3 = sum(
            S[a, b] * (pulled[a] @ inverse * pulled[b]).sum(1)
            for a in (0, 1)
            for b in (0, 1)
        )
        bend = 2 * variance * (moved @ slope @ C - C @ W.T @ W @ C)
        g4 = (rest @ (2 * S[0, 1] * moved + S[1, 1] * bend) * rest).sum(1) / 2
        known = (rest * G).sum(1) + (rest @ X @ A * (rest @ X)).sum(1)
        return X @ coef + G[:, seen] @ r, known + 2 * g3 - g4

    return score, information, predicted


def left_behind(pop, sample, residuals, weights=None, by="area"):
    """Return each unit's shift, if the others are like the sampled ones by w - 1."""
    size, shifts = pop[weights] if weights else pop["area"] * 0 + 1, pop["y"] * 0
    piece = pop.groupby(by).ngroup()
    for code, own in sample.groupby(piece):
        inside, k, r = piece == code, size[own.index], residuals[own.index]
        if inside.sum() == len(own):
            continue
        w = own["w"] * size[inside].sum() / (own["w"] @ k)
        gap = np.average(r, weights=k * (w - 1).clip(0)) - np.average(r, weights=k)
        shifts[inside & ~pop.index.isin(own.index)] = gap * k.sum() / size[inside].sum()
    return shifts
