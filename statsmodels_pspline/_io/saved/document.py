"""Writing and reading a whole model, or a whole fit."""

from collections.abc import Callable
from dataclasses import dataclass

from ..._estimators.fence.candidates import CandidateSearch
from ..._estimators.fence.selection import FenceSelection
from ..._estimators.gee.record import GEERecord
from ..._estimators.gls.record import GLSRecord
from ..._estimators.parts.record import FitRecord
from ..._estimators.parts.setup import Setup
from . import schema
from .format1.migration import migrate
from .sections import Attributes, NewerFileError, Section
from .values import Fields, PlainData, decode, encode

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
    """Return the section of a model, with its terms, its sums and any rows."""
    return Fields(
        schema.MODEL.write(setup),
        terms=schema.TERMS.write(setup.design),
        columns=schema.COLUMNS.write(setup.problem.coordinates),
        sums=schema.SUMS.write(setup.problem),
        rows=schema.ROWS.write(setup.sample) if setup.has_rows else None,
    )


def _read_model(saved: Fields) -> Setup:
    """Build a model's setup from its section of a file."""
    design = schema.TERMS.read(saved.pop("terms"))
    coordinates = schema.COLUMNS.read(saved.pop("columns"))
    problem = schema.SUMS.read(saved.pop("sums"), coordinates=coordinates)

    sample = None
    rows = saved.pop("rows")
    if rows:
        sample = schema.ROWS.read(rows, design=design, dropped=saved["dropped"])
    return schema.MODEL.read(
        saved, design=design, problem=problem, stored_sample=sample
    )


def _write_search(search: CandidateSearch) -> Fields:
    """Return the keys of a fence: its model without the term, and the candidates."""
    listed = search.listed
    return Fields(
        base=_write_model(search.base),
        candidates=schema.CANDIDATES.write(listed) if listed else None,
    )


def _read_search(base: Fields, candidates: Fields | None) -> CandidateSearch:
    """Build a fence's search from its saved ``base`` model and its ``candidates``."""
    listed = schema.CANDIDATES.read(candidates) if candidates else None
    return CandidateSearch(_read_model(base), listed)


def _write_fit(record: FitRecord) -> Fields:
    """Return the section of a fit, without the sums and weights that its model has."""
    if isinstance(record, GEERecord):
        # The state of the iteration is not saved, so draw from it all that is needed.
        record = record.with_cached_statistics()

    saved = schema.FIT.write(record)
    if record.problem is not record.setup.problem:
        saved["sums"] = schema.SUMS.write(record.problem)
    if isinstance(record, GLSRecord) and record.whitening is not record.setup.whitening:
        saved["weights"] = schema.WEIGHTS.write(record.whitening)
    if isinstance(record.selection, FenceSelection) and record.selection.outcome:
        outcome = schema.SELECTION.write(record.selection.outcome)
        saved["selection"] = Fields(outcome, screened=not saved["format1"])
    return saved


def _read_selection(saved: Fields | None, search: CandidateSearch) -> FenceSelection:
    """Build a fit's selection by the fence, which has an outcome if one was saved."""
    if not saved:
        return FenceSelection(search=search, outcome=None)
    saved.pop("screened", None)  # the fit's key "format1" says the same
    return FenceSelection(search=search, outcome=schema.SELECTION.read(saved))


def _read_fit(saved: Fields, setup: Setup, search: CandidateSearch | None) -> FitRecord:
    """Build a fit's record; sums or weights that it lacks are those of its model."""
    sums = saved.pop("sums", None)
    weights = saved.pop("weights", None)
    selection = saved.pop("selection", None)

    attributes: Attributes = {"setup": setup, "problem": setup.problem}
    if sums:
        coordinates = setup.problem.coordinates
        attributes["problem"] = schema.SUMS.read(sums, coordinates=coordinates)
    if saved["kind"] == "gls":
        whitening = schema.WEIGHTS.read(weights) if weights else setup.whitening
        attributes["whitening"] = whitening
    if search is not None:
        attributes["selection"] = _read_selection(selection, search)
    return schema.FIT.read(saved, **attributes)


def write(content: Content) -> PlainData:
    """Return a model or a fit as the plain data of the current version."""
    saved = Fields(model=_write_model(content.setup), use_t=content.use_t)
    if content.search is not None:
        saved |= _write_search(content.search)
    if content.record is not None:
        saved["fit"] = _write_fit(content.record)
    return encode(saved)


def read(version: int, data: PlainData) -> Content:
    """Return the model or the fit in the plain data of any released version."""
    if version > VERSION:
        raise NewerFileError(f"format version {version}")
    saved = decode(data)
    for older_version in range(version, VERSION):
        saved = MIGRATIONS[older_version](saved)

    setup = _read_model(saved.pop("model"))
    base = saved.pop("base", None)
    candidates = saved.pop("candidates", None)
    search = _read_search(base, candidates) if base else None
    fit = saved.pop("fit", None)
    record = _read_fit(fit, setup, search) if fit else None
    # Reading the last key as a section refuses any that this release does not know.
    return Section(Content, "use_t").read(
        saved, setup=setup, search=search, record=record
    )
