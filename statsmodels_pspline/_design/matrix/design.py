"""The frozen design: all that turns a data frame into local columns.

The local columns are a constant, then the parametric columns, centred and scaled, and
then each curve's local basis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._engine.core.coordinate_systems import LocalBlock
from ..._engine.core.crossproducts import group_sums
from ..._engine.core.rows import Rows
from ..._engine.numerics.threads import map_in_threads
from ..._splines.basis import SparseColumns
from ..._typing import Array, Label
from ..data.variables import Variable, missing_rows
from .parametric import ParametricPart
from .slopes import SlopeColumns
from .smooths import Smooth, check_probability, warn_outside

# With more rows than this, threads share the sums of the smooths.
_ROWS_FOR_THREADS = 2_000_000


@dataclass(frozen=True)
class NewRows:
    """A design's variables, evaluated on new data.

    Attributes
    ----------
    values : list of array
        Each variable in the complete rows; empty if predictions do not need it.
    complete : array of bool
        Whether each row of the new data has all the variables.
    missing : dict
        The number of rows that lack each variable, if any do.
    """

    values: list[Array]
    complete: Array
    missing: dict[str, int]


@dataclass(frozen=True)
class Design:
    """What was learnt from the sample; applying it changes nothing.

    Attributes
    ----------
    variables : tuple of Variable
        The other attributes refer to them by position.
    parametric : ParametricPart
    centre, scale : arrays
        The mean and range of each parametric column in the sample. A constant column
        has an infinite scale.
    smooths : tuple of Smooth
    pi, rate : int or None
        The variables that ``pi_spline`` was given.
    slopes : SlopeColumns or None
        The columns that have a random coefficient in each area.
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
        """Each curve's name and term; a term with a factor in ``by`` has several."""
        return [(name, term) for term in self.smooths for name in term.curve_names]

    @property
    def curve_names(self) -> list[str]:
        """The name of each curve."""
        return [name for name, _ in self.curves]

    @property
    def blocks(self) -> list[LocalBlock]:
        """Where each curve lies among the local columns, with its spline."""
        blocks = []
        start = 1 + len(self.centre)
        for term in self.smooths:
            size = term.spline.size
            curve_count = len(term.curve_names)
            all_levels = None
            if term.levels is not None:
                all_levels = slice(start, start + size * curve_count)
            for _ in range(curve_count):
                columns = slice(start, start + size)
                blocks.append(
                    LocalBlock(columns, term.spline, term.centred, all_levels)
                )
                start += size
        return blocks

    @property
    def needed(self) -> list[int]:
        """The positions of the variables that a prediction depends on."""
        products = self.parametric.products
        if self.slopes is not None:
            products += self.slopes.part.products
        used = {i for product in products for i in product.variables}

        for term in self.smooths:
            used |= {i for i in (*term.inputs, term.by, term.rate) if i is not None}
        if self.variance is not None:
            used.update(self.variance.needed)
        return sorted(used)

    @property
    def columns(self) -> list[Label]:
        """The names of the columns that new data must have."""
        expressions = [self.variables[i].expression for i in self.needed]
        names = (name for expression in expressions for name in expression.columns)
        return list(dict.fromkeys(names))

    @property
    def pi_curve(self) -> int | None:
        """The position of the ``pi_spline`` among the curves, if there is one."""
        for j, (_, term) in enumerate(self.curves):
            if term.inputs == (self.pi,):
                return j
        return None

    def without_pi(self) -> Design:
        """Return the design without its spline in the inclusion probability."""
        smooths = tuple(term for term in self.smooths if term.inputs != (self.pi,))
        return replace(self, smooths=smooths, pi=None, rate=None)

    @property
    def penalties(self) -> list[tuple[int, int]]:
        """Each penalty's curve, and its position among that curve's penalties.

        Every curve's first penalty comes first, and a tensor product's others follow.
        That is the order of the solvers' blocks.
        """
        first = []
        others = []
        for j, (_, term) in enumerate(self.curves):
            first.append((j, 0))
            others += [(j, k) for k in range(1, len(term.penalty_names))]
        return first + others

    @property
    def penalty_names(self) -> list[str]:
        """The name of each smoothing parameter, in the order of `penalties`."""
        curves = self.curves
        names = []
        for j, k in self.penalties:
            curve_name, term = curves[j]
            names.append(curve_name + term.penalty_names[k])
        return names

    def rows(self, values: list[Array], count: int, keep: bool = False) -> Rows:
        """Return the local columns of ``count`` complete rows, to be made in chunks.

        With ``keep``, a narrow design is evaluated once only, for all passes.
        """
        dense_width = 1 + len(self.centre)

        def evaluate(rows: slice | Array) -> list[SparseColumns]:
            """Return some rows' constant and parametric columns, then each smooth's."""
            n = len(range(count)[rows]) if isinstance(rows, slice) else len(rows)
            dense = np.ones((dense_width, n))
            self.parametric.fill(dense[1:], values, rows)
            dense[1:] -= self.centre[:, None]
            dense[1:] /= self.scale[:, None]
            bases = [term.local_basis(values, rows) for term in self.smooths]
            return [SparseColumns(None, dense, dense_width), *bases]

        width = dense_width + sum(term.spline.size for _, term in self.curves)
        return Rows(count, width, evaluate, keep)

    def sums(
        self,
        values: list[Array],
        codes: Array,
        count: int,
        weights: Array | None,
        size: Array | None = None,
    ) -> Array:
        """Return the weighted sums of the design's columns in each of ``count`` groups.

        The local columns come first, then those of the random intercept and slopes.
        ``codes`` holds each row's group, and ``size`` each group's sum of weights, if
        the caller has it already.
        """
        n = len(codes)
        if size is None:
            size = np.bincount(codes, weights, count)
        constant_sums = size[:, None]

        if np.isfinite(self.scale).any():
            parametric_rows = replace(self, smooths=()).rows(values, n)
            parts = [group_sums(parametric_rows, codes, count, weights)]
        else:  # every parametric column is constant, and so zero once it is centred
            parts = [constant_sums, np.zeros((count, len(self.centre)))]

        def smooth_sums(term: Smooth) -> Array:
            return term.sums(values, codes, count, weights)

        parts += map_in_threads(smooth_sums, self.smooths, n > _ROWS_FOR_THREADS)

        parts.append(constant_sums)
        if self.slopes is not None:
            for column in self.slopes.columns(values, n):
                weighted = column if weights is None else column * weights
                parts.append(np.bincount(codes, weighted, count)[:, None])
        return np.vstack([part.T for part in parts]).T

    def random_columns(self, values: list[Array], count: int) -> Array:
        """Return the columns of an area's random effects, a row for each unit."""
        if self.slopes is None:
            return np.ones((count, 1))
        return np.vstack([np.ones(count), self.slopes.columns(values, count)]).T

    def read(self, frame: pd.DataFrame) -> NewRows:
        """Evaluate on new data the variables that a prediction needs."""
        values = [np.empty(0)] * len(self.variables)
        complete = np.ones(len(frame), bool)
        missing_counts = {}
        for i in self.needed:
            variable = self.variables[i]
            values[i] = variable.evaluate(frame)
            is_missing = missing_rows(values[i], variable.levels)
            if is_missing.any():
                missing_counts[variable.expression.label] = int(is_missing.sum())
                complete &= ~is_missing
            if i in (self.pi, self.rate):
                check_probability(values[i], variable.expression.label)

        if missing_counts:
            values = [column[complete] if len(column) else column for column in values]
        return NewRows(values=values, complete=complete, missing=missing_counts)

    def outside(self, values: list[Array]) -> list[str | None]:
        """Describe, for each smooth, any value far outside its training range."""
        return [
            term.far_outside(term.covariates(values, slice(None)))
            for term in self.smooths
        ]

    def new_rows(self, frame: pd.DataFrame) -> tuple[Rows, NewRows]:
        """Return the local columns of new data's complete rows, and their variables.

        Warn if a smooth is used far outside its training range.
        """
        new = self.read(frame)
        warn_outside(self.outside(new.values))
        return self.rows(new.values, int(new.complete.sum()), keep=True), new
