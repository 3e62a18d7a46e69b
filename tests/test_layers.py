"""The package's structure: imports point one way, and objects keep to themselves."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import statsmodels_pspline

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
    "_design": {"_inference", "_engine.fit", "_engine.problem"},
    "_survey": {"_splines"},
    "_smallarea": {"patsy", "_design.formula"},
    "_models": {"scipy.linalg", "_engine.crossproducts", "_engine.fit"},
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
    assert modules and not {".".join(n[:k]) for n in names for k in (1, 2)} & barred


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
    found = [
        f"{'.'.join(module)}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert 0 < len(found) <= 25, "\n".join(found)


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
