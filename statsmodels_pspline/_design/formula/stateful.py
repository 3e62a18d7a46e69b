"""Making a smooth term a stateful transform, for patsy and for formulaic."""

import functools
from collections.abc import Callable, Sized
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, cast

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._checks import caller, strict, warn
from ..._engine.core.crossproducts import accumulate
from ..._engine.core.penalty_split import split_penalty
from ..._typing import Array, ArrayLike
from ...exceptions import FormulaWarning
from ..data.sample_building import build_sample
from ..data.series import as_series
from ..data.variables import Variable, missing_rows
from ..matrix.smooths import Smooth, warn_outside
from .array_terms import Spline, term_of
from .arrays import gather
from .specification import Specification

Arguments = ParamSpec("Arguments")


def stateful_transform(
    describe: Callable[Arguments, Spline],
) -> Callable[Arguments, Array]:
    """Turn a function that returns a `Spline` into one that returns its columns.

    In a formula of patsy or formulaic, the new function keeps the knots that it placed
    on the training data. Called directly, it places them on its arguments.
    """
    checked = strict(describe)

    @functools.wraps(describe)
    def term(*args: Any, **kwargs: Any) -> Array:
        # formulaic passes its own state, and more, in keywords such as this.
        state = kwargs.get("_state")
        if state is None:
            state = {}
        kwargs = {key: kwargs[key] for key in kwargs if not key.startswith("_")}
        _warn_if_called_by_patsy(describe.__name__)

        if "transform" not in state:
            state["transform"] = _StatefulTerm(checked)
            state["transform"].memorize_chunk(*args, **kwargs)
            state["transform"].memorize_finish()
        return state["transform"].transform(*args, **kwargs)

    vars(term).update(
        __patsy_stateful_transform__=functools.partial(_StatefulTerm, checked),
        __is_stateful_transform__=True,
        get_required_variables=lambda *args, **kwargs: (),
        _smooth_term=describe.__name__,
    )
    return term


def _warn_if_called_by_patsy(name: str) -> None:
    """Warn if patsy calls the smooth ``name`` as a plain function, without a state.

    It does so when it does not recognize a stateful transform, as in ``sp.ps(x)``.
    """
    frame, _ = caller()
    above = frame.f_back
    if above is not None and above.f_globals.get("__name__") == "patsy.eval":
        warn(
            f"patsy does not keep the knots of a dotted call such as sp.{name}(x), "
            f"so predictions would be wrong. Import {name} and write {name}(x).",
            FormulaWarning,
        )


class _StatefulTerm:
    """patsy's protocol for a transform that learns from the training data."""

    def __init__(self, describe: Callable[..., Spline]) -> None:
        self._describe = describe
        self._chunks: list[Specification] = []

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        """Keep the smooth's arguments on one chunk of the training data."""
        spline = self._describe(*args, **kwargs)
        self._chunks.append(_one_term_model(spline))

    def memorize_finish(self) -> None:
        """Place the smooth's knots on all the chunks of the training data."""
        spec = self._chunks[0]
        frames = [chunk.frame for chunk in self._chunks]
        spec.frame = pd.concat(frames, ignore_index=True)
        self._term = _learn_term(spec)
        self._chunks = []

    def transform(self, *args: Any, **kwargs: Any) -> Array:
        """Return the smooth's columns at these arguments, with the training knots."""
        spline = self._describe(*args, **kwargs)
        return self._term.evaluate(_one_term_model(spline).frame)


@dataclass(frozen=True)
class _LearntTerm:
    """A smooth with its knots placed, or None for one that dropped out.

    ``variables`` read their columns by position, and ``to_reported`` maps the local
    basis to the reported columns.
    """

    variables: list[Variable]
    smooth: Smooth | None
    to_reported: Array

    def evaluate(self, frame: pd.DataFrame) -> Array:
        """Return the smooth's reported columns, with NaN in the incomplete rows."""
        frame = frame.set_axis(range(frame.shape[1]), axis=1)
        values = [variable.evaluate(frame) for variable in self.variables]
        complete = np.ones(len(frame), bool)
        for variable, its_values in zip(self.variables, values, strict=True):
            complete &= ~missing_rows(its_values, variable.levels)

        columns = np.full((len(frame), self.to_reported.shape[1]), np.nan)
        if self.smooth is not None:
            rows = np.flatnonzero(complete)
            covariates = self.smooth.covariates(values, rows)
            warn_outside([self.smooth.far_outside(covariates)])
            columns[rows] = (
                self.smooth.local_basis(values, rows).dense().T @ self.to_reported
            )
        return columns


def _one_term_model(spline: Spline) -> Specification:
    """Return a model of this smooth alone, with a response of zeros.

    The smooth's arrays lose their names and indexes, so they are paired by position.
    """

    def unlabelled(values: ArrayLike) -> ArrayLike:
        return values if np.ndim(values) == 0 else as_series(values, "x").array

    term = term_of(spline)
    term.inputs = [unlabelled(x) for x in term.inputs]
    if term.by is not None:
        term.by = unlabelled(term.by)
    if term.rate is not None:
        term.rate = unlabelled(term.rate)
    return gather(np.zeros(len(cast(Sized, term.inputs[0]))), None, [spline])


def _learn_term(spec: Specification) -> _LearntTerm:
    """Place the knots of a model's only smooth, and find its reported columns.

    Those are the polynomial's, less a centred curve's constant, then the penalized.
    """
    sample = build_sample(spec, {}, "drop")
    design = sample.design
    variables = _reading_by_position(design.variables, spec.frame.columns)
    if not design.smooths:
        return _LearntTerm(variables, smooth=None, to_reported=np.empty((0, 0)))

    (smooth,) = design.smooths
    gram = accumulate(sample.rows, sample.y).within
    first_monomial = 1 if smooth.centred else 0
    maps = []
    for block in design.blocks:
        penalty_split = split_penalty(block.spline, gram[block.columns, block.columns])
        maps.append(penalty_split.reported(slice(first_monomial, None)))
    return _LearntTerm(variables, smooth=smooth, to_reported=block_diag(*maps))


def _reading_by_position(
    variables: tuple[Variable, ...], names: pd.Index
) -> list[Variable]:
    """Return variables that call the columns 0, 1, ... in place of these ``names``.

    The arrays of new data may be named otherwise than those of the training data.
    """
    position_of = {name: k for k, name in enumerate(names)}
    renamed = []
    for variable in variables:
        positions = tuple(position_of[name] for name in variable.expression.columns)
        expression = replace(variable.expression, columns=positions)
        renamed.append(replace(variable, expression=expression))
    return renamed
