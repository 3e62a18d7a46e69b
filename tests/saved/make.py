"""Saves each model in the current format: python -m tests.saved.make

A file that exists is never written again, as later releases must open it.
"""

import json
import pickle
from pathlib import Path

from statsmodels_pspline import _saved

from .describe import describe
from .variants import VARIANTS

FOLDER = Path(__file__).parent


def save(variant, path):
    """Fit and save a variant, and write its numbers beside the file as JSON."""
    res = variant.fitted()
    res.save(path, remove_data=variant.bare)  # first, so that it holds nothing cached
    if variant.bare:
        res = pickle.loads(path.read_bytes())
    path.with_suffix(".json").write_text(json.dumps(describe(res)))


if __name__ == "__main__":
    for name, variant in VARIANTS.items():
        path = FOLDER / f"v{_saved.VERSION}_{name}.pickle"
        if not path.exists():
            save(variant, path)
