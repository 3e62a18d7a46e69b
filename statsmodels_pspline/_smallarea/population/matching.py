"""Pairing a population with the sample, and checking one against the other."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.data import columns, ids
from ..._design.data.subgroups import Subgroups
from ..._design.matrix.smooths import warn_outside
from ..._engine.numerics.linalg import add_by
from ..._survey.direct import warn_rates
from ..._typing import Array
from ...exceptions import SamplingWarning
from ..adjust.benchmark import Regions
from ..adjust.sample_complement import LeftBehind
from ..checks import plausibility
from ..predictor import AreaPredictor, SampledAreas
from ..uncertainty.targets import NO_LOADINGS, Loadings
from .aggregation import PopulationSums, Tally
from .domains import Clumps, Pieces, Population
from .request import Request


def _check_covariates(
    predictor: AreaPredictor, totals: PopulationSums, whole: bool, linear: bool
) -> None:
    design, within = predictor.frame_design, predictor.areas.varying
    pairs = zip(design.smooths, totals.extremes, strict=True)
    findings = [term.far_outside(x) for term, x in pairs]
    warn_outside(findings)
    if whole:  # a part of the population may well differ from the sample
        far = itertools.compress(design.smooths, findings)
        told = (i for term in far for i in term.inputs)
        size = totals.sizes.sums[:, 0].sum()
        plausibility.check_units(design, totals.profile, size, told)
    needed = set(within)
    if linear:
        needed = set(predictor.nonlinear)
    plausibility.check_listed_units(design, totals.profile, needed)


def _check_sizes(names: pd.Index, size: Array, n: Array, kind: str) -> None:
    short = size < n - 1e-9
    if short.any():
        raise ValueError(
            f"{kind} {listing(names[short], 5)} have N = {listing(size[short], 5)} in "
            f"the population, but n = {listing(n[short], 5)} in the sample. It must "
            "list every unit, the sampled ones too; if a row stands for several, "
            "pass counts=."
        )


def _sampled_areas(
    predictor: AreaPredictor, totals: PopulationSums
) -> tuple[Array, Array]:
    """Return each area's position in the sample or -1, and its sample's size."""
    sample, design, areas = predictor.areas, predictor.design, totals.sizes.labels[0]
    size = np.bincount(totals.sizes.keys[:, 0], totals.sizes.sums[:, 0], len(areas))
    sampled = ids.match(sample.ids, areas, "the population")
    if not (sampled >= 0).any():
        raise ValueError(
            f"The population has no area in common with the sample. Its ids are "
            f"{listing(areas, 5) or 'none'}; the sample's are {listing(sample.ids, 5)}."
        )
    n = np.where(sampled >= 0, sample.direct.n[sampled], 0)
    if not size.all():
        raise ValueError(
            f"Areas {listing(areas[size == 0], 5)} have counts of zero only, so they "
            "have no mean. Leave them out of the population."
        )
    _check_sizes(areas, size, n, "Areas")
    absent = np.setdiff1d(np.arange(len(sample.ids)), sampled)
    if len(absent):
        warn(
            f"The population lacks {len(absent)} of the sampled areas, which get no "
            f"estimate: {listing(sample.ids[absent], 30)}.",
            SamplingWarning,
        )
    if design.pi_curve is not None and design.rate is None:
        rates = (n / size)[n > 0]
        warn_rates(rates.min(), rates.max())
    return sampled, n


def _placed(request: Request, keys: Array, sampled: Array, sizes: Tally) -> Array:
    """Return each sampled unit's piece. Only a divided area needs the sample's by."""
    side, by, (areas, parts) = (
        request.sample().groups,
        request.wanted.by,
        sizes.labels[:2],
    )
    place = np.full(len(side.ids) + 1, -1)
    place[sampled] = np.arange(len(sampled))
    area = place[side.values]
    piece = np.where(area < 0, -1, np.searchsorted(keys[:, 0], area))
    divided = (area >= 0) & (np.bincount(keys[:, 0])[area] > 1)
    if by is None:
        return piece
    try:
        given = request.column(by, f"by={by!r} divides some areas, so it")
    except ValueError:
        if divided.any():
            raise
        return piece
    codes, levels = ids.codes(given, "by")
    part = np.append(columns.positions(parts, levels), -1)[codes]
    known, wanted = keys @ [len(parts), 1], area * len(parts) + part
    at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    stray = np.where(part < 0, divided, (area >= 0) & (known[at] != wanted))
    if stray.any():
        raise ValueError(
            f"The sample's rows {listing(given.index[stray], 5)} have {by} = "
            f"{listing(given[stray], 5)}, which their areas, "
            f"{listing(areas[area[stray]], 5)}, do not have in the population."
        )
    return np.where(divided, at, piece)


def _clumps(
    areas: SampledAreas, sizes: Tally, piece: Array, pieces: Pieces, own: Loadings
) -> Clumps:
    """Compare the population's subgroups with the sample's, of weights ``own``."""
    subgroups = areas.subgroups
    assert subgroups is not None
    if len(sizes.labels) < 3:  # no ids: take the subgroups to be as large as sampled
        area_left = np.bincount(pieces.area, pieces.left)[pieces.area]
        count = np.minimum(area_left / subgroups.typical, pieces.left)
        return Clumps(NO_LOADINGS, 1 / np.maximum(count, 1))
    subgroup, (units, weight, _) = sizes.keys[:, 3], sizes.sums.T
    size = np.bincount(subgroup + 1, units, len(subgroups.n) + 1)[1:]
    short = np.unique(
        own.subgroup[size[own.subgroup] < subgroups.n[own.subgroup] - 1e-9]
    )
    if len(short):
        names = subgroups.names(areas.ids)
        warn(
            f"{len(short)} of the {len(size)} sampled subgroups have fewer units in "
            "the population than in the sample, or none: "
            f"{listing((names[k] for k in short), 5)}. If {subgroups.label} is coded "
            "in another way there, drop that column.",
            SamplingWarning,
        )
    new = weight * (subgroup < 0)
    total, squares = (np.bincount(piece, v) for v in (new, new**2))
    at, listed = subgroup >= 0, size[own.subgroup] > 0
    sampled = Loadings.summed(
        np.append(piece[at], own.piece[listed]),
        np.append(subgroup[at], own.subgroup[listed]),
        np.append(weight[at], -own.value[listed]),
    )
    return Clumps(sampled, squares / np.where(total > 0, total, 1) ** 2, size > 0)


def _own_subgroups(
    areas: SampledAreas, request: Request, found: Population
) -> Loadings:
    """Return the sampled units' weight in each piece and subgroup."""
    subgroups = areas.subgroups
    assert subgroups is not None
    if found.placed is None:
        place = np.full(len(areas.ids) + 1, -1)
        place[found.sampled] = np.arange(len(found.sampled))
        piece, subgroup, weight = (
            place[subgroups.area],
            np.arange(len(subgroups.n)),
            subgroups.n,
        )
    else:
        piece, subgroup = found.placed, Subgroups.of(request.sample())[1]
        weight = np.ones(len(piece)) if found.weights is None else found.weights
    return Loadings(piece[piece >= 0], subgroup[piece >= 0], weight[piece >= 0])


def _check_weights(found: Population, request: Request) -> None:
    pieces, name = found.pieces, f"pop_weights ({request.wanted.weights!r})"
    over = found.total(pieces.rest < -1e-9 * pieces.own) > 0
    if over.any():
        raise ValueError(
            f"{name} adds up to more in the sample than in the population, for "
            f"{listing(found.ids[over], 5)}. It must be the same measure in both."
        )
    if not found.weight.all():
        raise ValueError(
            f"{'counts' if found.weights is None else name} is zero in all the rows of "
            f"{listing(found.ids[found.weight == 0], 5)}, which then have no mean. "
            "Leave them out of the population."
        )


def _regions(pairs: Tally | None, rows: pd.Index, label: str) -> Regions | None:
    if pairs is None:
        return None
    pairs = pairs.trimmed()
    (own, names), (row, region) = pairs.labels, pairs.keys.T
    if len(split := np.flatnonzero(np.bincount(row) > 1)):
        raise ValueError(
            f"Areas {listing(own[split], 5)} lie in several regions of benchmark_by "
            f"({label!r}); the first in {listing(names[region[row == split[0]]], 5)}."
        )
    return Regions(region[np.argsort(row)][columns.positions(own, rows)], names)


def match(
    predictor: AreaPredictor, totals: PopulationSums, request: Request, linear: bool
) -> Population:
    """Pair a population with the sample.

    ``linear`` says whether the estimates are linear in the model's columns.
    """
    areas, sizes, wanted = predictor.areas, totals.sizes, request.wanted
    sampled, n = _sampled_areas(predictor, totals)
    _check_covariates(predictor, totals, 2 * (n > 0).sum() > len(areas.ids), linear)
    keys, piece = columns.distinct_rows(list(sizes.keys.T[:2]))
    size, weight, squares = add_by(piece, sizes.sums, len(keys)).T
    own, placed, weights = np.array([n, n, n]), None, None
    if not wanted.plain:
        placed = _placed(request, keys, sampled, sizes)
        weights = wanted.read_weights(request.column)
        each = np.ones(len(placed)) if weights is None else weights
        own = np.array(
            [np.bincount(placed + 1, each**k, len(keys) + 1)[1:] for k in range(3)]
        )
        names = zip(
            *(sizes.labels[k][keys[:, k]].tolist() for k in (0, 1)), strict=True
        )
        _check_sizes(columns.labels(names), size, own[0], "The parts")
    left = size - own[0] > 1e-9
    rest = (weight - own[1]) * left, np.maximum(squares - own[2], 0) * left
    k, label = (0, areas.label) if wanted.by is None else (1, wanted.by)
    pieces = Pieces(keys[:, 0], keys[:, k], size, own[0], own[1], *rest)
    index = ids.labelled(sizes.labels[k], label)
    found = Population(index, sampled, pieces, Clumps(NO_LOADINGS), placed, weights)
    regions = _regions(totals.regions, sizes.labels[k], wanted.regions)
    found = replace(found, regions=regions)
    _check_weights(found, request)
    if areas.subgroups is not None:
        inside = _own_subgroups(areas, request, found)
        found = replace(found, clumps=_clumps(areas, sizes, piece, pieces, inside))
    if predictor.trust is None:
        return found
    sample, listed = request.sample(), found.clumps.sampled
    others = pieces.rest, np.bincount(listed.piece, listed.value, len(keys))
    behind = LeftBehind.of(predictor, sample, found.pieces_of(sample), weights, *others)
    return replace(found, behind=behind)
