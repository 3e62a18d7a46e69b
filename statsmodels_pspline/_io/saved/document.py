"""Writing and reading a whole model, or a whole fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._estimators.fence.candidates import CandidateSearch
from ..._estimators.fence.selection import FenceSelection
from ..._estimators.gee.record import GEERecord
from ..._estimators.gls.record import GLSRecord
from ..._estimators.parts.record import FitRecord
from ..._estimators.parts.regression_record import RegressionRecord
from ..._estimators.parts.setup import Setup
from . import schema
from .error_dependence import restored_errors, saved_clusters, saved_pairs
from .format1.migration import migrate
from .sections import NewerFileError, Section
from .values import Fields, decode, encode

VERSION = 2
# MIGRATIONS[v] turns a document of version v into one of version v + 1.
MIGRATIONS: dict[int, Callable[[Fields], Fields]] = {1: migrate}


@dataclass(frozen=True)
class Content:
    """What a file holds: a model, with any fence's candidates, and any fit of it."""

    setup: Setup
    search: CandidateSearch | None = None
    record: FitRecord | None = None
    use_t: bool | None = None


def _write_model(setup: Setup) -> Fields:
    return Fields(
        schema.MODEL.write(setup),
        terms=schema.TERMS.write(setup.design),
        columns=schema.COLUMNS.write(setup.problem.coordinates),
        sums=schema.SUMS.write(setup.problem),
        rows=schema.ROWS.write(setup.sample) if setup.has_rows else None,
    )


def _read_model(saved: Fields) -> Setup:
    design, rows = schema.TERMS.read(saved.pop("terms")), saved.pop("rows")
    coordinates = schema.COLUMNS.read(saved.pop("columns"))
    problem = schema.SUMS.read(saved.pop("sums"), coordinates=coordinates)
    sample = rows and schema.ROWS.read(rows, design=design, dropped=saved["dropped"])
    return schema.MODEL.read(
        saved, design=design, problem=problem, stored_sample=sample
    )


def _write_fit(record: FitRecord) -> Fields:
    # The state of a GEE's iteration is not saved, so draw from it all that is needed.
    record = (
        record.with_cached_statistics() if isinstance(record, GEERecord) else record
    )
    saved = schema.FIT.write(record)
    if isinstance(record, RegressionRecord):
        pairs = saved_pairs(record.errors)
        saved["clusters"] = saved_clusters(record.errors)
        saved["pairs"] = pairs and schema.PAIRS.write(pairs)
    if record.problem is not record.setup.problem:
        saved["sums"] = schema.SUMS.write(record.problem)
    if isinstance(record, GLSRecord) and record.whitening is not record.setup.whitening:
        saved["weights"] = schema.WEIGHTS.write(record.whitening)
    if isinstance(record.selection, FenceSelection) and record.selection.outcome:
        saved["selection"] = schema.SELECTION.write(record.selection.outcome)
        saved["selection"]["screened"] = not record.conventions.format1
    return saved


def _read_fit(saved: Fields, setup: Setup, search: CandidateSearch | None) -> FitRecord:
    sums, weights, made = (saved.pop(k, None) for k in ("sums", "weights", "selection"))
    own: dict[str, Any] = {"setup": setup, "problem": setup.problem}
    if sums:
        own["problem"] = schema.SUMS.read(sums, coordinates=setup.problem.coordinates)
    if saved["kind"] == "gls":
        own["whitening"] = schema.WEIGHTS.read(weights) if weights else setup.whitening
    if saved["kind"] in ("gls", "glm"):
        clusters = saved.pop("clusters", None)
        pairs = saved.pop("pairs", None)
        pairs = pairs and schema.PAIRS.read(pairs)
        own["errors"] = restored_errors(setup, saved["cov_type"], clusters, pairs)
    if search is not None:
        if made:
            made.pop("screened", None)  # the key "format1" says the same
        outcome = made and schema.SELECTION.read(made)
        own["selection"] = FenceSelection(search=search, outcome=outcome)
    return schema.FIT.read(saved, **own)


def write(content: Content) -> Any:
    """Return the plain data of the current version."""
    saved = Fields(model=_write_model(content.setup), use_t=content.use_t)
    search = content.search
    if search is not None:
        saved["base"] = _write_model(search.base)
        saved["candidates"] = search.listed and schema.CANDIDATES.write(search.listed)
    if content.record is not None:
        saved["fit"] = _write_fit(content.record)
    return encode(saved)


def read(version: int, data: Any) -> Content:
    """Read the plain data of any released version."""
    if version > VERSION:
        raise NewerFileError(f"format version {version}")
    saved = decode(data)
    for step in range(version, VERSION):
        saved = MIGRATIONS[step](saved)
    setup, search = _read_model(saved.pop("model")), None
    base, listed, fit = (saved.pop(key, None) for key in ("base", "candidates", "fit"))
    if base:
        listed = listed and schema.CANDIDATES.read(listed)
        search = CandidateSearch(_read_model(base), listed)
    record = fit and _read_fit(fit, setup, search)
    parts = {"setup": setup, "search": search, "record": record}
    return Section(Content, "use_t").read(saved, **parts)
