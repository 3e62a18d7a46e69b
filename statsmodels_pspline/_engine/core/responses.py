"""The cross-products of another response, for rows whose columns are summed already."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .crossproducts import CrossProducts, Groups
from .rows import Rows


@dataclass(frozen=True)
class Responses:
    """``data`` has the columns ``to_local`` of these rows, and any response."""

    rows: Rows
    to_local: Array
    weights: Array | None
    groups: Groups
    data: CrossProducts

    def __call__(self, y: Array) -> CrossProducts:
        groups, within = self.groups, self.data.within.copy()
        weighted = y if self.weights is None else y * self.weights
        slopes = () if groups.slopes is None else groups.slopes * weighted
        sums = [np.bincount(groups.codes, v, groups.count) for v in (weighted, *slopes)]
        random = self.data.random.with_response(np.transpose(sums))
        if groups.count < self.data.nobs:
            total = np.append(self.rows.totals(weighted) @ self.to_local, weighted @ y)
            within[-1] = within[:, -1] = total - np.atleast_2d(random.gram())[-1]
        return CrossProducts(within, self.data.nobs, random)
