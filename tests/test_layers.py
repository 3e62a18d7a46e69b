"""The package's structure: imports point one way, and objects keep to themselves."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import statsmodels_pspline
from statsmodels_pspline._estimators.parts.record import FitRecord

from .support.classes import descendants

ROOT = Path(statsmodels_pspline.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
# From the bottom up. A layer may import those before it.
LAYERS = """_typing exceptions _checks datasets _splines _engine _inference _design
_survey _smallarea _estimators _io _saved _models __init__""".split()  # noqa: SIM905
FRAMES = {"pandas", "patsy", "statsmodels"}
BARRED = {
    "_splines": FRAMES,
    "_engine": FRAMES,
    "_inference": FRAMES,
    "_design": {"_inference", "_engine.core.fit", "_engine.core.problem"},
    "_survey": {"_splines"},
    "_smallarea": {"patsy", "_design.formula"},
    "_models": {"scipy.linalg", "_engine.core.crossproducts", "_engine.core.fit"},
}


def imports(module):
    """Yield the dotted names that a module imports anywhere; ours have no prefix."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = module[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    modules = [module for module in TREES if module[0] == layer]
    names = {name for module in modules for name in imports(module)}
    barred = {*LAYERS[LAYERS.index(layer) + 1 :], *BARRED.get(layer, ())}
    prefixes = {".".join(name[:length]) for name in names for length in (1, 2, 3)}
    assert modules
    assert not prefixes & barred


def test_barred_modules_exist():
    """A rule about a module that has moved would hold for no reason."""
    packages = {".".join(module).removesuffix(".__init__") for module in TREES}
    barred = {name for names in BARRED.values() for name in names}
    assert {name for name in barred if name.startswith("_")} <= packages


def test_every_module_is_in_a_layer():
    assert {module[0] for module in TREES} == set(LAYERS)


def test_there_is_no_import_circle():
    graph = {
        module: {m for name in imports(module) for m in (name, name[:-1]) if m in TREES}
        for module in TREES
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()


def test_few_private_members_are_read_from_outside():
    reads = [
        f"{'.'.join(module)}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert 0 < len(reads) <= 25, "\n".join(reads)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_there_are_five_concrete_records():
    concrete = {
        record.__name__
        for record in descendants(FitRecord)
        if not record.__subclasses__()
    }
    assert concrete == {
        "GLSRecord",
        "GLMRecord",
        "GEERecord",
        "UnitLevelRecord",
        "AreaLevelRecord",
    }


def test_no_record_inherits_from_two_others():
    for record in descendants(FitRecord):
        parents = [base for base in record.__bases__ if issubclass(base, FitRecord)]
        assert len(parents) == 1, record


def test_nothing_above_the_engine_indexes_psi():
    indexing = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Subscript) and ast.unparse(node.value).endswith("psi")
    }
    assert {module[0] for module in indexing} == {"_engine"}


@pytest.mark.parametrize("step", ["check_benchmark", "bootstrap", "lay_out"])
def test_only_area_table_takes_the_steps_to_a_table(step):
    callers = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == step
    }
    assert callers == {("_smallarea", "table")}
