"""Which areas border on which, in any of the forms that users have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._engine.random.graph import Graph
from ..._typing import Array
from ...exceptions import DataWarning
from . import columns, ids
from .frames import as_frame, parts_of


def _touching(shapes: Any) -> tuple[list[Any], list[Any]]:
    """Return the pairs of shapes that share a point."""
    if not shapes.index.is_unique:
        twice = listing(shapes.index[shapes.index.duplicated()].unique(), 5)
        raise ValueError(f"neighbours has several shapes for {twice}. Dissolve them.")
    first, second = shapes.sindex.query(shapes.geometry, predicate="intersects")
    return shapes.index[first].tolist(), shapes.index[second].tolist()


def indexed_by(given: Any, label: Any) -> Any:
    """Index shapes by their column of area ids, if the areas have such a ``label``."""
    if label is None or not hasattr(given, "sindex"):
        return given
    if set(names := list(parts_of(label))) <= set(getattr(given, "columns", ())):
        return given.set_index(names)
    if ids.row_numbers(given):
        raise ValueError(
            f"neighbours has no column {label!r}, and its index may be row numbers. "
            "Make its area ids the index, with set_index."
        )
    return given


def _pairs(given: Any) -> tuple[list[Any], list[Any], list[Any] | None]:
    """Return both ends of the edges, and all the areas if the form lists them."""
    if isinstance(given, pd.DataFrame | pd.Series) and hasattr(given, "sindex"):
        return *_touching(given), given.index.tolist()
    lists = given if isinstance(given, Mapping) else getattr(given, "neighbors", None)
    if isinstance(lists, Mapping):
        for area, others in lists.items():
            if isinstance(others, str) or not np.iterable(others):
                raise TypeError(
                    f"neighbours[{area!r}] must be a list of areas; got {others!r}."
                )
        if lists is not given and isinstance(getattr(given, "weights", None), Mapping):
            each = (
                (k, zip(own, given.weights[k], strict=True)) for k, own in lists.items()
            )
            lists = {k: [other for other, weight in own if weight] for k, own in each}
        pairs = [(area, other) for area, own in lists.items() for other in [area, *own]]
        every = None if lists is given else list(lists)
        return [a for a, _ in pairs], [b for _, b in pairs], every
    frame = as_frame(given, "neighbours") if hasattr(given, "columns") else None
    if frame is None or frame.shape[1] != 2:
        raise TypeError(
            "neighbours must be a frame with two columns of area ids, a dict of lists, "
            "a libpysal W or Graph, or a GeoDataFrame indexed by area; got "
            f"{type(given).__name__}."
        )
    if frame.isna().any(axis=None):
        rows = listing(frame.index[frame.isna().any(axis=1)], 5)
        raise ValueError(f"neighbours has a missing id in rows {rows}.")
    return frame.iloc[:, 0].tolist(), frame.iloc[:, 1].tolist(), None


def read_graph(given: Any, listed: pd.Index, known: pd.Index) -> Graph:
    """Return the graph of the ``listed`` areas, and then of any others that it names.

    Those must be among the ``known`` ids: rows that were left out of the model.
    """
    first, second, every = _pairs(given)
    if not listed.is_unique:
        raise ValueError(
            "neighbours needs an id for each area: name their column in areas=."
        )
    ends = columns.labels(first + second)
    named = columns.labels(list(dict.fromkeys([*(every or ()), *first, *second])))
    strange = named[columns.positions(known, named) < 0]
    lacking = listed[columns.positions(named, listed) < 0]
    if len(strange) or (len(lacking) and every is not None):
        raise ValueError(
            ids.unshared({"the data": lacking, "neighbours": strange})
            + " Areas are matched by their ids, which areas= names. Give the data a "
            "row for every area, with no response if it has no sample."
        )
    others = named[columns.positions(listed, named) < 0]
    at: Array = columns.positions(columns.labels([*listed, *others]), ends).reshape(
        2, -1
    )
    at = at[:, at[0] != at[1]]
    if not at.size:
        raise ValueError("neighbours joins no two areas.")
    edges = columns.distinct_rows(list(np.hstack([at, at[::-1]]).astype(np.intp)))[0]
    graph = Graph(len(listed) + len(others), edges)
    islands = listed[graph.degrees[: len(listed)] == 0]
    if len(islands):
        warn(
            f"Areas {listing(islands)} have no neighbour, and keep independent "
            f"effects.",
            DataWarning,
        )
    return graph
