"""The files of every released version open, and give the numbers that they gave."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm

from statsmodels_pspline import _saved

from ..saved.describe import describe
from ..saved.make import FOLDER
from ..saved.variants import VARIANTS
from ..support.compare import close, close_on_scale

FILES = sorted(FOLDER.glob("*.pickle"))
FORMAT1_FILES = sorted(FOLDER.glob("v1_*.pickle"))
SUMMARIZE_IN_NEW_PROCESS = """
import pickle, sys

for path in sys.argv[1:]:
    with open(path, "rb") as file:
        pickle.load(file).summary()
"""


def assert_same_numbers(name, actual, expected):
    """Compare one entry of `describe`, in the way that suits what it holds."""
    if name == "bootstrap":
        # Replicates search anew, and where a search stops depends on the processor.
        close(actual, expected, 1e-5)
    elif name in ("params", "limits", "fitted"):
        close_on_scale(actual, expected, 1e-8)
    elif name in ("prediction", "curve", "band", "areas"):
        close_on_scale(actual, expected, 1e-8)
        # The second column holds the standard errors or the MSEs.
        close(np.array(actual)[:, 1], np.array(expected)[:, 1], 1e-8)
    else:
        close(actual, expected, 1e-8)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_files_of_released_versions_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    actual = describe(sm.load(path))
    for name in expected:
        assert_same_numbers(name, actual[name], expected[name])


def test_files_open_in_a_new_process_with_no_import():
    subprocess.run([sys.executable, "-c", SUMMARIZE_IN_NEW_PROCESS, *FILES], check=True)


def test_there_is_a_file_of_this_version_for_every_model():
    for name in VARIANTS:
        assert FOLDER / f"v{_saved.VERSION}_{name}.pickle" in FILES


@pytest.mark.parametrize("path", FORMAT1_FILES, ids=lambda path: path.stem)
def test_an_old_file_can_be_saved_again(path):
    old = sm.load(path)
    new = pickle.loads(pickle.dumps(old))
    assert str(new.summary(full=True)) == str(old.summary(full=True))

    new_model = pickle.loads(pickle.dumps(old.model))
    assert new_model.exog_names == old.model.exog_names
