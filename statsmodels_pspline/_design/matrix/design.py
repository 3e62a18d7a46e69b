"""The frozen design: all that turns a data frame into local columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.core.coordinates import LocalBlock
from ..._engine.core.crossproducts import group_sums
from ..._engine.core.rows import Rows
from ..._engine.numerics.threads import shared
from ..._splines.basis import SparseColumns
from ..._typing import Array
from ..data.variables import ColumnValues, Variable
from .parametric import ParametricPart
from .slopes import SlopeColumns
from .smooths import Smooth, check_probability, warn_outside


@dataclass(frozen=True)
class NewRows:
    """New data's variables on the rows that have them all."""

    values: list[Array]
    complete: Array
    missing: dict[str, int]  # rows lost to each variable


@dataclass(frozen=True)
class Design:
    """What was learnt from the sample; applying it changes nothing.

    Attributes
    ----------
    centre, scale : arrays
        Of each parametric column in the sample.
    pi, rate : int or None
        The variables that ``pi_spline`` was given.
    variance : Design or None
        That of the errors' log variance, in the same variables.
    """

    variables: tuple[Variable, ...]
    parametric: ParametricPart
    centre: Array
    scale: Array
    smooths: tuple[Smooth, ...]
    pi: int | None = None
    rate: int | None = None
    slopes: SlopeColumns | None = None
    variance: Design | None = None

    @property
    def curves(self) -> list[tuple[str, Smooth]]:
        """Each curve's name and term."""
        return [(name, term) for term in self.smooths for name in term.curve_names]

    @property
    def curve_names(self) -> list[str]:
        return [name for name, _ in self.curves]

    @property
    def blocks(self) -> list[LocalBlock]:
        """Each curve's local columns."""
        blocks, at = [], 1 + len(self.centre)
        for term in self.smooths:
            size, count = term.spline.size, len(term.curve_names)
            levels = None if term.levels is None else slice(at, at + size * count)
            for _ in range(count):
                columns = slice(at, at + size)
                blocks.append(LocalBlock(columns, term.spline, term.centred, levels))
                at += size
        return blocks

    @property
    def needed(self) -> list[int]:
        """The variables that a prediction depends on."""
        slopes = self.slopes.part.products if self.slopes else ()
        products = self.parametric.products + slopes
        used = {i for product in products for i in product.variables}
        for term in self.smooths:
            used |= {i for i in (*term.inputs, term.by, term.rate) if i is not None}
        return sorted(used.union(self.variance.needed if self.variance else ()))

    @property
    def columns(self) -> list[Any]:
        """The columns that new data must have."""
        names = (c for i in self.needed for c in self.variables[i].expression.columns)
        return list(dict.fromkeys(names))

    @property
    def pi_curve(self) -> int | None:
        """Which curve is the ``pi_spline``, if there is one."""
        curves = enumerate(self.curves)
        return next((j for j, (_, t) in curves if t.inputs == (self.pi,)), None)

    def without_pi(self) -> Design:
        """Return the design of a frame that has no inclusion probabilities."""
        smooths = tuple(t for t in self.smooths if t.inputs != (self.pi,))
        return replace(self, smooths=smooths, pi=None, rate=None)

    @property
    def penalties(self) -> list[tuple[int, int]]:
        """Each penalty's curve and its place there, in the order of the blocks."""
        counts = (len(term.penalty_names) for _, term in self.curves)
        every = [(j, k) for j, count in enumerate(counts) for k in range(count)]
        return sorted(every, key=lambda pair: pair[1] > 0)

    @property
    def penalty_names(self) -> list[str]:
        curves = self.curves
        return [curves[j][0] + curves[j][1].penalty_names[k] for j, k in self.penalties]

    def rows(self, values: list[Array], count: int, keep: bool = False) -> Rows:
        """Return the local columns of complete values."""
        p = len(self.centre)

        def evaluate(rows: slice | Array) -> list[SparseColumns]:
            n = len(range(count)[rows]) if isinstance(rows, slice) else len(rows)
            dense = np.ones((p + 1, n))
            self.parametric.fill(dense[1:], values, rows)
            dense[1:] -= self.centre[:, None]
            dense[1:] /= self.scale[:, None]
            smooths = [term.band(values, rows) for term in self.smooths]
            return [SparseColumns(None, dense, p + 1), *smooths]

        size = 1 + p + sum(term.spline.size for _, term in self.curves)
        return Rows(count, size, evaluate, keep)

    def sums(
        self,
        values: list[Array],
        codes: Array,
        count: int,
        weights: Array | None,
        size: Array | None = None,
    ) -> Array:
        """Return the weighted sums by code of the local, then the random, columns.

        ``size`` is the sum of the weights, if the caller has it already.
        """
        size = np.bincount(codes, weights, count) if size is None else size
        n, size = len(codes), size[:, None]
        parts = [size, np.zeros((count, len(self.centre)))]
        if np.isfinite(self.scale).any():
            rows = replace(self, smooths=()).rows(values, n)
            parts = [group_sums(rows, codes, count, weights)]
        given = values, codes, count, weights
        parts += shared(lambda term: term.sums(*given), self.smooths, n > 2_000_000)
        parts.append(size)
        for z in self.slopes.columns(values, n) if self.slopes else ():
            z = z if weights is None else z * weights
            parts.append(np.bincount(codes, z, count)[:, None])
        return np.vstack([part.T for part in parts]).T

    def random_columns(self, values: list[Array], count: int) -> Array:
        """Return the columns of an area's random effects, a row for each unit."""
        if self.slopes is None:
            return np.ones((count, 1))
        return np.vstack([np.ones(count), self.slopes.columns(values, count)]).T

    def read(self, frame: pd.DataFrame) -> NewRows:
        """Evaluate the variables on new data."""
        values = [np.empty(0)] * len(self.variables)
        complete, missing = np.ones(len(frame), bool), {}
        for i in self.needed:
            variable = self.variables[i]
            values[i] = variable.evaluate(frame)
            lost = ColumnValues(values[i], variable.levels).missing
            if lost.any():
                missing[variable.expression.label] = int(lost.sum())
                complete &= ~lost
            if i in (self.pi, self.rate):
                check_probability(values[i], variable.expression.label)
        if missing:
            values = [v[complete] if len(v) else v for v in values]
        return NewRows(values, complete, missing)

    def outside(self, values: list[Array]) -> list[str | None]:
        """Describe, for each smooth, a value far outside its training range."""
        return [t.far_outside(t.covariates(values, slice(None))) for t in self.smooths]

    def new_rows(self, frame: pd.DataFrame) -> tuple[Rows, NewRows]:
        """Return the local columns of new data's complete rows."""
        new = self.read(frame)
        warn_outside(self.outside(new.values))
        return self.rows(new.values, int(new.complete.sum()), keep=True), new
