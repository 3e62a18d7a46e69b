"""The sandwich's filling, corrected for the units' leverage.

A fit takes up part of each unit's error, and all of it where one unit alone
determines a coefficient. The residuals cannot show that part, so the model's own
variance stands in for it. The correction vanishes as the units grow in number.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .. import linalg
from ..fit import Fit
from .smoothing import SharedErrors
from .units import SLIGHT, UnitRows, absorbed, inflation, leverages


@dataclass(frozen=True)
class Correction:
    """Residuals are multiplied by ``factor`` and by ``(1 - leverage) ** -power``.

    With ``top_up``, the model supplies a share of every error's variance, the square
    of its leverage; without, only that of errors which the fit takes up whole.
    """

    power: float
    top_up: bool
    factor: float = 1.0

    def stand_in(self, leverage: Array) -> Array:
        """Return the share of each error's variance that the model supplies."""
        return leverage**2 if self.top_up else 1.0 * absorbed(leverage)


LEFT_OUT = Correction(1.0, True)  # what a smoother gets


def smooths(fit: Fit, blocks: tuple[slice, ...]) -> bool:
    """Tell a smoother from a parametric fit, whose sandwich has a standard form."""
    pairs = zip(blocks, fit.theta, strict=True)
    bends = sum(fit.edf[block].sum() for block, ratio in pairs if ratio < np.inf)
    return bool(len(fit.estimated) or bends > 1e-6)


def meat_root(
    units: UnitRows,
    fit: Fit,
    correction: Correction,
    errors: Callable[[], SharedErrors],
) -> Array:
    """Return a root of the variance of the estimating equations."""
    p = len(fit.coef)
    meat = np.zeros((p, p))
    for _, block in units.blocks(np.eye(p), units.residuals, units.shared):
        x, r, z = block[:, :, :p], block[:, :, p] * correction.factor, block[:, :, -1]
        half = (x.reshape(-1, p) @ fit.root).reshape(x.shape)
        heavy = np.einsum("gmp,gmp->g", half, half) > SLIGHT
        leverage, vectors = leverages(half[heavy])
        own, shared = (np.einsum("gmk,gm->gk", vectors, v[heavy]) for v in (r, z))
        if correction.power:
            own *= inflation(leverage, correction.power)
            r[heavy] = np.einsum("gmk,gk->gm", vectors, own)
        scores = np.einsum("gmp,gm->gp", x, r)
        meat += scores.T @ scores
        share = np.sqrt(correction.stand_in(leverage))
        if share.any():
            columns = (vectors * share[:, None]).swapaxes(1, 2) @ x[heavy]
            common = np.einsum("gkp,gk->gp", columns, shared)
            columns, model = columns.reshape(-1, p), errors()
            meat += model.scale * (columns.T @ columns + model.psi * common.T @ common)
    return linalg.graded_root(meat)[0]
