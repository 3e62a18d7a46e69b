"""Which areas border on which, in any of the forms that users have."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._engine.random.graph import Graph
from ..._typing import Label
from ...exceptions import DataWarning
from . import ids
from .codes import distinct_rows, label_index, positions_in
from .frames import as_frame, parts_of

# Two columns of area ids, a dict of lists, a libpysal W or Graph, or geopandas' shapes.
# The last two libraries are optional, so their objects are told by their attributes.
Neighbours: TypeAlias = Any


class _EdgeList(NamedTuple):
    """The ids at both ends of each edge, and all the areas if they are listed."""

    starts: list[Label]
    ends: list[Label]
    all_areas: list[Label] | None


def indexed_by(neighbours: Neighbours, label: Label) -> Neighbours:
    """Return shapes indexed by their column of area ids, which ``label`` names.

    Neighbours in another form, and shapes without that column, stay as they are.
    """
    if label is None or not hasattr(neighbours, "sindex"):
        return neighbours

    names = parts_of(label)
    if set(names) <= set(getattr(neighbours, "columns", ())):
        return neighbours.set_index(names)
    if ids.may_be_row_numbers(neighbours):
        raise ValueError(
            f"neighbours has no column {label!r}, and its index may be row numbers. "
            "Make its area ids the index, with set_index."
        )
    return neighbours


def read_graph(neighbours: Neighbours, listed: pd.Index, known: pd.Index) -> Graph:
    """Return the undirected graph of neighbouring areas.

    Its nodes are the ``listed`` areas, and then any others that the neighbours name.
    Those must be among the ``known`` ids: rows that were left out of the model.
    """
    starts, ends, all_areas = _edge_list(neighbours)
    if not listed.is_unique:
        raise ValueError(
            "neighbours needs an id for each area: name their column in areas=."
        )

    mentioned = label_index(dict.fromkeys([*(all_areas or ()), *starts, *ends]))
    unknown = mentioned[positions_in(known, mentioned) < 0]
    unmentioned = listed[positions_in(mentioned, listed) < 0]
    if len(unknown) or (len(unmentioned) and all_areas is not None):
        raise ValueError(
            ids.describe_unshared({"the data": unmentioned, "neighbours": unknown})
            + " Areas are matched by their ids, which areas= names. Give the data a "
            "row for every area, with no response if it has no sample."
        )

    unlisted = mentioned[positions_in(listed, mentioned) < 0]
    nodes = label_index([*listed, *unlisted])
    pairs = positions_in(nodes, label_index(starts + ends)).reshape(2, -1)
    pairs = pairs[:, pairs[0] != pairs[1]]
    if not pairs.size:
        raise ValueError("neighbours joins no two areas.")
    both_ways = np.hstack([pairs, pairs[::-1]]).astype(np.intp)
    edges, _ = distinct_rows(list(both_ways))
    graph = Graph(count=len(nodes), edges=edges)

    islands = listed[graph.degrees[: len(listed)] == 0]
    if len(islands):
        warn(
            f"Areas {listing(islands)} have no neighbour, and keep independent "
            "effects.",
            DataWarning,
        )
    return graph


def _edge_list(neighbours: Neighbours) -> _EdgeList:
    """Return the pairs of neighbouring areas, from any form that the argument takes."""
    is_pandas = isinstance(neighbours, pd.DataFrame | pd.Series)
    if is_pandas and hasattr(neighbours, "sindex"):
        return _edges_of_shapes(neighbours)
    if isinstance(neighbours, Mapping):
        _check_lists(neighbours)
        return _edges_of_lists(neighbours, all_areas=None)
    if isinstance(getattr(neighbours, "neighbors", None), Mapping):
        return _edges_of_libpysal(neighbours)
    return _edges_of_table(neighbours)


def _edges_of_shapes(shapes: pd.DataFrame | pd.Series) -> _EdgeList:
    """Return the pairs of areas whose geopandas shapes share a point."""
    index = shapes.index
    if not index.is_unique:
        repeats = listing(index[index.duplicated()].unique(), 5)
        raise ValueError(f"neighbours has several shapes for {repeats}. Dissolve them.")

    first, second = shapes.sindex.query(shapes.geometry, predicate="intersects")
    return _EdgeList(
        starts=index[first].tolist(),
        ends=index[second].tolist(),
        all_areas=index.tolist(),
    )


def _check_lists(lists: Mapping[Label, Any]) -> None:
    """Refuse a dict of neighbours in which an area's value is not a list of areas."""
    for area, others in lists.items():
        if isinstance(others, str) or not np.iterable(others):
            raise TypeError(
                f"neighbours[{area!r}] must be a list of areas; got {others!r}."
            )


def _edges_of_lists(
    lists: Mapping[Label, Any], all_areas: list[Label] | None
) -> _EdgeList:
    """Return the pairs of areas in a dict of each area's neighbours.

    Each area is also paired with itself, so that one without neighbours is named.
    """
    starts = []
    ends = []
    for area, others in lists.items():
        for other in (area, *others):
            starts.append(area)
            ends.append(other)
    return _EdgeList(starts=starts, ends=ends, all_areas=all_areas)


def _edges_of_libpysal(graph: Neighbours) -> _EdgeList:
    """Return the pairs of areas to which a libpysal W or Graph gives some weight."""
    lists = graph.neighbors
    _check_lists(lists)

    weights = getattr(graph, "weights", None)
    if isinstance(weights, Mapping):
        lists = {
            area: [
                other
                for other, weight in zip(others, weights[area], strict=True)
                if weight
            ]
            for area, others in lists.items()
        }
    return _edges_of_lists(lists, all_areas=list(lists))


def _edges_of_table(table: object) -> _EdgeList:
    """Return the pairs of areas in a frame of two columns, and refuse anything else."""
    frame = as_frame(table, "neighbours") if hasattr(table, "columns") else None
    if frame is None or frame.shape[1] != 2:
        raise TypeError(
            "neighbours must be a frame with two columns of area ids, a dict of lists, "
            "a libpysal W or Graph, or a GeoDataFrame indexed by area; got "
            f"{type(table).__name__}."
        )
    if frame.isna().any(axis=None):
        rows = listing(frame.index[frame.isna().any(axis=1)], 5)
        raise ValueError(f"neighbours has a missing id in rows {rows}.")

    return _EdgeList(
        starts=frame.iloc[:, 0].tolist(),
        ends=frame.iloc[:, 1].tolist(),
        all_areas=None,
    )
