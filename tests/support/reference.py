"""The values that R gave, which tests/reference holds."""

import json
from pathlib import Path

REFERENCE = Path(__file__).parents[1] / "reference"
ROWS = slice(0, None, 8)  # the rows whose values the R scripts store


def from_r(name):
    """Return the values that R stored in tests/reference/<name>.json."""
    return json.loads((REFERENCE / f"{name}.json").read_text())
