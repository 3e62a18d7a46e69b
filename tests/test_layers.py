"""Imports point down the layers only."""

import ast
from pathlib import Path

import pytest

import statsmodels_pspline

ROOT = Path(statsmodels_pspline.__file__).parent
FRAMES = {"pandas", "patsy", "statsmodels"}
MIDDLE = {"_smallarea", "_sampling", "_reporting"}
BARRED = {
    "_splines": {"_solvers", "_design", "_models"} | MIDDLE | FRAMES,
    "_solvers": {"_design", "_models"} | MIDDLE | FRAMES,
    "_design": {"_models"} | MIDDLE,
    **dict.fromkeys(sorted(MIDDLE), frozenset({"_models"})),
}


@pytest.mark.parametrize("layer", BARRED)
def test_imports_point_down(layer):
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None)
                names = [module] if module else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert "numpy" in imported and not imported & BARRED[layer]
