"""The cross-products of another response, for rows whose columns are summed already."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .crossproducts import CrossProducts
from .groups import Groups
from .rows import Rows


@dataclass(frozen=True)
class ResponseProducts:
    """Puts any response into the cross-products of a fixed, weighted design.

    ``data`` has the columns ``to_local`` of these rows; its own response is ignored.
    """

    rows: Rows
    to_local: Array
    weights: Array | None
    groups: Groups
    data: CrossProducts

    def __call__(self, y: Array) -> CrossProducts:
        """Return the cross-products with ``y`` as the response."""
        groups = self.groups
        weighted = y if self.weights is None else y * self.weights

        # Each group's Z'y.
        sums = [np.bincount(groups.codes, weighted, groups.count)]
        if groups.slopes is not None:
            for values in groups.slopes * weighted:
                sums.append(np.bincount(groups.codes, values, groups.count))
        random = self.data.random.with_response(np.transpose(sums))

        within = self.data.within.copy()
        if groups.count < self.data.nobs:  # or else nothing varies within a group
            total = np.append(self.rows.totals(weighted) @ self.to_local, weighted @ y)
            within[-1] = within[:, -1] = total - np.atleast_2d(random.gram())[-1]
        return CrossProducts(within=within, nobs=self.data.nobs, random=random)
