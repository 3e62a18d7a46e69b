"""The schema leaves no field out by accident, and the manual explains every key."""

import dataclasses
import inspect
from pathlib import Path

import pytest
import statsmodels.api as sm

from statsmodels_pspline._engine.random.independent import AreaEffects
from statsmodels_pspline._engine.random.pooled import PooledIntercepts
from statsmodels_pspline._engine.random.structure import RandomStructure
from statsmodels_pspline._estimators.parts.areas.laplace_errors import LaplaceErrors
from statsmodels_pspline._estimators.parts.response_scale import (
    AreaTransform,
    Link,
    UnitTransform,
)
from statsmodels_pspline._estimators.unit_level.error_models import FamilyErrors
from statsmodels_pspline._io.saved import parts, schema
from statsmodels_pspline._io.saved.sections import (
    ByName,
    Codec,
    Either,
    OneOf,
    Section,
)
from statsmodels_pspline._io.saved.values import Fields, decode

from ..saved.make import FOLDER
from ..support.classes import descendants

MANUAL = (Path(__file__).parents[2] / "docs" / "format.rst").read_text("utf-8")

# For each function that builds a part: the part's class, and the fields that the
# function fills from keys of other names.
BUILDERS = {
    parts.unit_scale: (UnitTransform, set()),
    parts.unit_link: (Link, {"family", "offset_columns"}),
    parts.area_scale: (AreaTransform, {"name"}),
    parts.binomial_errors: (LaplaceErrors, {"marginal_llf"}),
    FamilyErrors.of: (FamilyErrors, {"deviance"}),
}

# The fields that the document keeps outside their class's section, by the class's name.
SAVED_ELSEWHERE = {
    "Setup": {"design", "problem", "stored_sample"},
    "Sample": {"design", "dropped"},
    "Problem": {"coordinates"},
    "FitRecord": {"setup", "problem", "selection"},
    "GLSRecord": {"whitening"},
}

# The fields that no file holds.
NEVER_SAVED = {
    "Setup": {"frame", "control"},
    "GLSSetup": {"response_scale"},  # always the identity
    "AreaLevelRecord": {"rho_statistic"},  # of a robust fit, which is never spatial
    "GEERecord": {"last_step"},
    "SpatialEffects": {"fixed_rho"},
}


def inner_codecs(codec):
    """Return the codecs that another one holds directly."""
    if isinstance(codec, Section):
        return [*codec.nested.values(), *codec.flattened.values()]
    if isinstance(codec, OneOf):
        return list(codec.kinds.values())
    if isinstance(codec, Either):
        return [codec.usual, *codec.others.values()]
    assert isinstance(codec, ByName)
    return [codec.item]


def all_sections():
    """Return each section and part of the schema once, however deep it lies."""
    pending = [value for value in vars(schema).values() if isinstance(value, Codec)]
    codecs = []
    while pending:
        codec = pending.pop()
        if codec not in codecs:
            codecs.append(codec)
            pending += inner_codecs(codec)
    return [codec for codec in codecs if isinstance(codec, Section)]


def saved_attributes(section):
    """Return the names of the attributes that a section and its parts save."""
    return {*section.keys.values(), *section.flattened}


def field_names(kind):
    """Return the names of a dataclass's fields, or of another class's arguments."""
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind)}
    return set(inspect.signature(kind).parameters)


def written_keys(value):
    """Return the keys of all the sections in a decoded document."""
    if type(value) is tuple:
        return set().union(*map(written_keys, value))
    if not isinstance(value, dict):
        return set()
    keys = set(value) if isinstance(value, Fields) else set()
    return keys | written_keys(tuple(value.values()))


def unexplained(keys):
    return sorted(key for key in keys if f"``{key}``" not in MANUAL)


@pytest.mark.parametrize(
    "section", all_sections(), ids=lambda section: section.build.__qualname__
)
def test_no_field_is_left_out_of_the_schema_by_accident(section):
    if inspect.isclass(section.build):
        kind = section.build
        derived = set()
    else:
        kind, derived = BUILDERS[section.build]

    unsaved = field_names(kind) - saved_attributes(section) - derived
    for base in kind.__mro__:
        unsaved -= SAVED_ELSEWHERE.get(base.__name__, set())
        unsaved -= NEVER_SAVED.get(base.__name__, set())
    assert unsaved == set()


def test_the_manual_explains_every_key_of_the_schema():
    keys = {key for section in all_sections() for key in section.keys}
    assert len(keys) > 100
    assert unexplained(keys) == []


def test_the_manual_explains_the_keys_that_join_the_sections():
    keys = set()
    for name in ("fence_listed", "gls_ar1"):
        res = sm.load(FOLDER / f"v2_{name}.pickle")
        _, (_, document) = res._results.__reduce__()
        keys |= written_keys(decode(document))
    assert {"base", "selection", "screened", "sums", "weights"} <= keys
    assert unexplained(keys) == []


def test_every_random_structure_has_a_kind_of_its_own():
    """One without would be saved as its base class, and load as another model."""
    never_saved = {AreaEffects, PooledIntercepts}  # abstract, and of a search alone
    saved = {section.build for section in schema.RANDOM.kinds.values()}
    assert set(descendants(RandomStructure)) - never_saved <= saved
