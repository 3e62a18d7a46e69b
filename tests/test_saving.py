"""Saved results open whole: here, in a new process, and in later releases."""

import io
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from statsmodels_pspline import _saved
from statsmodels_pspline._design import captured
from statsmodels_pspline._io.saved.values import decode, encode

from .helpers import close
from .models import CASES, clean, every_model
from .saved.make import describe

SAVED = Path(__file__).parent / "saved"
FORMULA = "y ~ C(g, Sum) + center(z) + bs(w, df=3) + ps(bend(x) * k, knots=6)"
NEW_PROCESS = """
import pickle, sys
import pandas as pd
new, out = pd.read_pickle("new.pkl"), {}
for name in sys.argv[1:]:
    with open(name, "rb") as file:
        res = pickle.load(file)
    out[name] = res.get_prediction(new).summary_frame(), str(res.summary())
pd.to_pickle(out, "out.pkl")
"""


def bend(x):
    return np.sqrt(x + 1)


def test_predictions_survive_in_a_new_process(tmp_path):
    data, expected = clean(), {}
    data[:7].to_pickle(tmp_path / "new.pkl")
    for case in CASES:
        for remove, function in [(False, bend), (True, lambda x: np.log1p(x))]:
            res = case.fit(FORMULA, data, {"bend": function, "k": 2})
            name = f"{case.name}{remove}"
            res.save(tmp_path / name, remove_data=remove)
            assert res.fittedvalues is not None
            expected[name] = (
                res.get_prediction(data[:7]).summary_frame(),
                str(res.summary()),
            )
    subprocess.run(
        [sys.executable, "-c", NEW_PROCESS, *expected], cwd=tmp_path, check=True
    )
    found = pd.read_pickle(tmp_path / "out.pkl")
    assert len(found) == 2 * len(CASES)
    for name, (frame, text) in found.items():
        pd.testing.assert_frame_equal(frame, expected[name][0])
        assert text == expected[name][1]


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.pickle")), ids=lambda p: p.stem)
def test_files_of_released_versions_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    found = describe(sm.load(path))
    for name, values in expected.items():
        close(found[name], values, 1e-8)


def test_files_open_in_a_new_process_with_no_import():
    code = "import pickle, sys\nfor p in sys.argv[1:]:\n"
    code += "    pickle.load(open(p, 'rb')).summary()"
    subprocess.run([sys.executable, "-c", code, *SAVED.glob("*.pickle")], check=True)


def test_there_is_a_file_of_this_version_for_every_model():
    for case in CASES:
        assert (SAVED / f"v{_saved.VERSION}_{case.name}.pickle").exists()


@every_model
def test_the_format_is_plain_data(case):
    res = case.fit("y ~ C(g) + center(z) + ps(np.sqrt(x))", clean())
    names = [
        a
        for op, a, _ in pickletools.genops(pickle.dumps(res, 3))
        if op.name == "GLOBAL"
    ]
    assert names == [f"statsmodels_pspline._saved {f}" for f in ("wrap", "restore")]


@every_model
def test_remove_data_keeps_no_row(case):
    sizes = []
    for n in (600, 6000):
        res, file = case.fit("y ~ z + ps(x, knots=5)", clean(n=n)), io.BytesIO()
        res.remove_data()
        res.save(file)
        sizes.append(file.tell())
    file.seek(0)
    loaded = res.load(file)
    assert loaded.fittedvalues is None and loaded.model.exog is None
    assert sizes[1] < 1.1 * sizes[0] or "fh" in case.name  # its rows are its areas
    assert loaded.plot_smooth().axes
    with pytest.raises(ValueError, match="remove_data"):
        loaded.plot_diagnostics()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["a", 1, None], name="id"),
        pd.Index(["b", "a"]),
        pd.date_range("2020", periods=2, tz="Europe/Paris"),
        pd.period_range("2020", periods=2, freq="Q"),
        pd.interval_range(0, 2),
        pd.CategoricalIndex(["x", "y"], ["y", "x"], ordered=True),
        pd.MultiIndex.from_product([[1, 2], ["a"]], names=["k", "l"]),
    ],
)
def test_labels_round_trip(index):
    found = decode(encode(index))
    assert found.equals(index) and found.names == index.names


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        _saved.restore(_saved.VERSION + 1, None)


def test_a_lost_function_spoils_prediction_only(monkeypatch):
    data = clean()
    res = CASES[0].fit("y ~ ps(f(x))", data, {"f": lambda x: x + 1})
    saved = pickle.dumps(res)
    monkeypatch.setattr(captured, "_PYTHON", "cpython 9.9")
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(RuntimeError, match="needs 'f'.*9.9"):
        loaded.predict(data)
