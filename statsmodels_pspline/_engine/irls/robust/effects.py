"""Random intercepts from the equations of Fellner (1986), given all else.

They minimize Huber's loss of the errors and of the effects, area by area. A value that
is cut off has no curvature, so it gets a share of its Huber weight instead, the
*damping*: with all of it a step always descends, and with none it is Newton's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ...control import ROBUST_EFFECTS_MAXITER
from ...core.groups import Groups
from .huber import huber_weights

# A constant at which nothing is cut off.
_NEVER_CUT_OFF = 1e100

# An area's damping is divided by the first of these after a step that descends, and
# multiplied by the second after one that does not.
_DAMPING_FALL = 8
_DAMPING_RISE = 30


def _loss_fall(z: Array, move: Array, constant: Array | float) -> Array:
    """Return the fall in Huber's loss as a standardized value goes to z + move.

    The form is one in which an outlier's large loss does not swamp the difference.
    """
    old = np.clip(z, -constant, constant)
    new = np.clip(z + move, -constant, constant)
    return -new * move + (old - new) * (z - (old + new) / 2)


def _damped_curvature(z: Array, constant: Array | float, damping: Array) -> Array:
    """Return the second derivative of Huber's loss at ``z``, kept above zero.

    It is 1 up to the constant, and beyond it ``damping`` times Huber's weight.
    """
    return np.where(np.abs(z) <= constant, 1.0, damping * huber_weights(z, constant))


def _effect_constants(codes: Array, weights: Array | None, constant: float) -> Array:
    """Return the constant at which Huber's function cuts off each group's effect.

    If one row has over half of a group's weight, the effect is never cut off, as it
    would take up any outlier in that row. That does not hold if every group is one row.
    """
    total = np.bincount(codes, weights)
    largest = np.zeros(len(total))
    np.maximum.at(largest, codes, 1.0 if weights is None else weights)
    is_cut_off = (total >= 2 * largest * (1 - 1e-9)) | (len(total) == len(codes))
    return np.where(is_cut_off, constant, _NEVER_CUT_OFF)


@dataclass(frozen=True)
class EffectEquations:
    """Fellner's equations for the random intercepts of rows in ``groups``.

    Attributes
    ----------
    weights : array or float
        The rows' survey weights.
    constants : tuple
        Huber's constants: for the errors, for each area and for each subgroup.
    """

    groups: Groups
    weights: Array | float
    constants: tuple[float, Array, Array]

    @classmethod
    def of(
        cls, groups: Groups, weights: Array | None, constant: float
    ) -> EffectEquations:
        """Return the equations that cut off errors and effects at ``constant``.

        An effect that one row decides is not cut off: it would take any outlier.
        """
        area_constants = _effect_constants(groups.areas, weights, constant)
        subgroup_constants = _effect_constants(groups.codes, weights, constant)
        return cls(
            groups=groups,
            weights=1.0 if weights is None else weights,
            constants=(constant, area_constants, subgroup_constants),
        )

    def solve(
        self, residuals: Array, sd: Array | float, effect_sds: Array, tolerance: float
    ) -> tuple[Array, bool]:
        """Return the robust random intercepts, and whether they converged.

        ``residuals`` are from the curves, and ``sd`` is the errors' standard deviation.
        The effects' standard deviations follow: the areas', and any subgroups'.

        With Huber's loss rho, the standardized effects v of the areas and u of the
        subgroups minimize

            sum w rho(z) + sum rho(v) + sum prior_weight rho(u),

        where z = (residual - area_sd v - subgroup_sd u) / sd. Without subgroups, each
        area is its own one, with subgroup_sd = 0.
        """
        groups = self.groups
        c, c_area, c_subgroup = self.constants
        codes = groups.codes
        count = groups.count
        parent = np.arange(count) if groups.parent is None else groups.parent
        prior_weight = (
            1.0 if groups.relative_variance is None else 1 / groups.relative_variance
        )
        area_sd = effect_sds[0]
        subgroup_sd = effect_sds[1:].sum()

        active = np.array(np.broadcast_arrays(residuals / sd, 1 / sd, self.weights))
        v = np.zeros(len(c_area))
        u = np.zeros(count)
        damping = np.ones(len(c_area))
        moving = np.ones(len(c_area), bool)

        for _ in range(ROBUST_EFFECTS_MAXITER):
            # Each subgroup's score and curvature from its rows.
            z, inverse_sd, w = active
            z = z - inverse_sd * (area_sd * v[parent] + subgroup_sd * u)[codes]
            score = np.bincount(codes, w * inverse_sd * z.clip(-c, c), count)
            curvature = _damped_curvature(z, c, damping[parent][codes])
            curvature = np.bincount(codes, w * inverse_sd**2 * curvature, count)

            # Newton's equations for u, which are eliminated from those for v.
            u_pull = prior_weight * u.clip(-c_subgroup, c_subgroup)
            u_score = subgroup_sd * score - u_pull
            u_prior = prior_weight * _damped_curvature(u, c_subgroup, damping[parent])
            u_curvature = subgroup_sd**2 * curvature + u_prior
            taken_by_u = curvature * subgroup_sd * u_score / u_curvature
            area_score = np.bincount(parent, score - taken_by_u)
            area_curvature = np.bincount(parent, curvature * u_prior / u_curvature)

            # The step, in the areas that are still moving.
            v_prior = _damped_curvature(v, c_area, damping)
            dv = area_sd * area_score - v.clip(-c_area, c_area)
            dv *= moving / (area_sd**2 * area_curvature + v_prior)
            du = u_score - subgroup_sd * curvature * area_sd * dv[parent]
            du = du / u_curvature * moving[parent]
            dz = -inverse_sd * (area_sd * dv[parent] + subgroup_sd * du)[codes]

            # An area takes its step only if that lowers its loss.
            rows_fall = np.bincount(codes, w * _loss_fall(z, dz, c), count)
            fall = rows_fall + prior_weight * _loss_fall(u, du, c_subgroup)
            descends = np.bincount(parent, fall) + _loss_fall(v, dv, c_area) >= 0
            v = v + dv * descends
            u = u + du * descends[parent]
            damping = np.where(
                descends, damping / _DAMPING_FALL, damping * _DAMPING_RISE
            ).clip(1e-9, 1)

            moving = dv**2 + np.bincount(parent, du**2) > tolerance * (1 + v**2)
            if not moving.any():
                break
            # Once most rows are in areas that have settled, drop those rows.
            moving_rows = moving[parent][codes]
            if moving_rows.mean() < 0.5:
                active = active[:, moving_rows]
                codes = codes[moving_rows]

        effects = area_sd * v
        if groups.parent is not None:
            effects = np.append(effects, subgroup_sd * u)
        return effects[:, None], not moving.any()
