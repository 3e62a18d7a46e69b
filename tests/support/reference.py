"""The values that R gave, which tests/reference holds."""

import json
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "reference"
ROWS = slice(0, None, 8)  # the rows whose values the R scripts store


def from_r(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())
