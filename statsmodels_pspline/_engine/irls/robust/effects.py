"""Random intercepts from the equations of Fellner (1986), given all else.

They minimize Huber's loss of the errors and of the effects, area by area. A value that
is cut off has no curvature, so it gets a share of its weight instead: with all of it a
step always descends, and with none it is Newton's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ...core.crossproducts import Groups
from .huber import huber_weights

_MOST_STEPS = 200


def _gain(z: Array, move: Array, constant: Array | float) -> Array:
    """Return the fall in Huber's loss, in a form that an outlier does not swamp."""
    old, new = (np.clip(t, -constant, constant) for t in (z, z + move))
    return -new * move + (old - new) * (z - (old + new) / 2)


def _curvature(z: Array, constant: Array | float, share: Array) -> Array:
    return np.where(np.abs(z) <= constant, 1.0, share * huber_weights(z, constant))


@dataclass(frozen=True)
class EffectEquations:
    """For rows in ``groups``, with survey ``weights``.

    ``constants`` are Huber's: for the errors, for each area and for each subgroup.
    """

    groups: Groups
    weights: Array | float
    constants: tuple[float, Array, Array]

    @classmethod
    def of(
        cls, groups: Groups, weights: Array | None, constant: float
    ) -> EffectEquations:
        """An effect that one row decides is not cut off: it would take any outlier."""
        own, rows = 1.0 if weights is None else weights, len(groups.codes)

        def constants(codes: Array) -> Array:
            total = np.bincount(codes, weights)
            most = np.zeros(len(total))
            np.maximum.at(most, codes, own)
            shown = (total >= 2 * most * (1 - 1e-9)) | (len(total) == rows)
            return np.where(shown, constant, 1e100)

        return cls(
            groups, own, (constant, constants(groups.areas), constants(groups.codes))
        )

    def solve(
        self, residuals: Array, sd: Array | float, spreads: Array, tolerance: float
    ) -> tuple[Array, bool]:
        """Return the effects, and whether they converged.

        ``sd`` is that of the errors, and ``spreads`` holds those of the effects.
        """
        groups, (c, c_area, c_inner) = self.groups, self.constants
        codes, count, areas = groups.codes, groups.count, len(c_area)
        parent = np.arange(count) if groups.parent is None else groups.parent
        prior = 1.0 if groups.relative is None else 1 / groups.relative
        outer, inner = spreads[0], spreads[1:].sum()
        each = np.array(np.broadcast_arrays(residuals / sd, 1 / sd, self.weights))
        v, u, share = np.zeros(areas), np.zeros(count), np.ones(areas)
        moving = np.ones(areas, bool)

        for _ in range(_MOST_STEPS):
            z, unit, w = each
            z = z - unit * (outer * v[parent] + inner * u)[codes]
            score = np.bincount(codes, w * unit * z.clip(-c, c), count)
            bend = _curvature(z, c, share[parent][codes])
            bend = np.bincount(codes, w * unit**2 * bend, count)
            pull = inner * score - prior * u.clip(-c_inner, c_inner)
            stiff = prior * _curvature(u, c_inner, share[parent])
            whole = inner**2 * bend + stiff
            top = np.bincount(parent, score - bend * inner * pull / whole)
            bottom = outer**2 * np.bincount(parent, bend * stiff / whole)
            dv = outer * top - v.clip(-c_area, c_area)
            dv *= moving / (bottom + _curvature(v, c_area, share))
            du = (pull - inner * bend * outer * dv[parent]) / whole * moving[parent]
            dz = -unit * (outer * dv[parent] + inner * du)[codes]
            gains = np.bincount(codes, w * _gain(z, dz, c), count)
            gains = np.bincount(parent, gains + prior * _gain(u, du, c_inner))
            better = gains + _gain(v, dv, c_area) >= 0
            v, u = v + dv * better, u + du * better[parent]
            share = np.clip(np.where(better, share / 8, share * 30), 1e-9, 1)
            moving = dv**2 + np.bincount(parent, du**2) > tolerance * (1 + v**2)
            if not moving.any():
                break
            if (kept := moving[parent][codes]).mean() < 0.5:
                each, codes = each[:, kept], codes[kept]
        found = outer * v if groups.parent is None else np.append(outer * v, inner * u)
        return found[:, None], not moving.any()
