"""Results that are saved open whole, here and in a new process."""

import io
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline import _saved
from statsmodels_pspline._estimators.parts import conventions
from statsmodels_pspline._io.saved.values import decode, encode

from ..support.cases import CASES, clean, every_model
from ..support.compare import close

FORMULA = "y ~ C(g, Sum) + center(z) + bs(w, df=3) + ps(bend(x) * k, knots=6)"
PREDICT_IN_NEW_PROCESS = """
import pickle, sys
import pandas as pd

new = pd.read_pickle("new.pkl")
outputs = {}
for name in sys.argv[1:]:
    with open(name, "rb") as file:
        res = pickle.load(file)
    outputs[name] = res.get_prediction(new).summary_frame(), str(res.summary())
pd.to_pickle(outputs, "outputs.pkl")
"""


def bend(x):
    return np.sqrt(x + 1)


@pytest.fixture
def res():
    return sp.PSplineGLS.from_formula("y ~ ps(x)", clean(), weights="w").fit()


@pytest.fixture
def document(res):
    """The plain data that the file of ``res`` holds."""
    _, (_, data) = res._results.__reduce__()
    return data


def test_predictions_survive_in_a_new_process(tmp_path):
    data = clean()
    new = data[:7]
    new.to_pickle(tmp_path / "new.pkl")
    expected = {}
    for case in CASES:
        for remove_data, function in [(False, bend), (True, lambda x: np.log1p(x))]:
            res = case.fit(FORMULA, data, {"bend": function, "k": 2})
            name = f"{case.name}{remove_data}"
            res.save(tmp_path / name, remove_data=remove_data)
            assert res.fittedvalues is not None  # only the file loses its rows
            expected[name] = res.get_prediction(new).summary_frame(), str(res.summary())

    command = [sys.executable, "-c", PREDICT_IN_NEW_PROCESS, *expected]
    subprocess.run(command, cwd=tmp_path, check=True)

    outputs = pd.read_pickle(tmp_path / "outputs.pkl")
    assert len(outputs) == 2 * len(CASES)
    for name, (prediction, summary) in outputs.items():
        expected_prediction, expected_summary = expected[name]
        pd.testing.assert_frame_equal(prediction, expected_prediction)
        assert summary == expected_summary


@every_model
def test_the_format_is_plain_data(case):
    res = case.fit("y ~ C(g) + center(z) + ps(np.sqrt(x))", clean())
    operations = pickletools.genops(pickle.dumps(res, protocol=3))
    imports = [name for opcode, name, _ in operations if opcode.name == "GLOBAL"]
    assert imports == [
        "statsmodels_pspline._saved wrap",
        "statsmodels_pspline._saved restore",
    ]


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"re_formula": "~ z"}])
def test_a_mixed_model_without_its_rows_is_not_fitted_again(options):
    data = clean(n=600).eval("y = abs(y) + 1")
    res = smf.pspline_mixed("y ~ z + ps(x, knots=5)", data, "area", **options).fit()
    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.model.fit()


@every_model
def test_remove_data_keeps_no_row(case):
    sizes = []
    for n in (600, 6000):
        res = case.fit("y ~ z + ps(x, knots=5)", clean(n=n))
        res.remove_data()
        file = io.BytesIO()
        res.save(file)
        sizes.append(file.tell())
    if "fh" not in case.name:  # its rows are its areas
        assert sizes[1] < 1.1 * sizes[0]

    file.seek(0)
    loaded = res.load(file)
    assert loaded.fittedvalues is None
    assert loaded.model.exog is None
    assert loaded.plot_smooth().axes
    with pytest.raises(ValueError, match="remove_data"):
        loaded.plot_diagnostics()


def test_saving_runs_no_tests_unless_the_rows_go(res, monkeypatch):
    monkeypatch.setattr(conventions, "likelihood_ratio", None)
    res.save(io.BytesIO())
    with pytest.raises(TypeError, match="not callable"):
        res.save(io.BytesIO(), remove_data=True)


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
    restored = decode(encode(index))
    assert restored.equals(index)
    assert restored.names == index.names


def test_a_newer_version_is_refused():
    with pytest.raises(ValueError, match="format version 3.*Upgrade"):
        _saved.restore(_saved.VERSION + 1, None)


@pytest.mark.parametrize(
    ("section", "key", "value", "message"),
    [
        (None, "report", 1, "the field 'report'"),
        ("model", "subgroups", 1, "the field 'subgroups'"),
        ("fit", "kind", "cox", "the kind 'cox'"),
    ],
)
def test_what_only_a_newer_release_knows_is_refused(
    document, section, key, value, message
):
    keys = document if section is None else document[section]
    keys[key] = value
    with pytest.raises(ValueError, match=f"{message}.*Upgrade"):
        _saved.restore(_saved.VERSION, document)


def test_an_unknown_key_is_ignored_if_it_is_none(res, document):
    document["model"]["report"] = None
    close(_saved.restore(_saved.VERSION, document).params, res.params, 0)


@pytest.mark.parametrize("share_left", [0, 0.001, 0.5, 0.9999])
def test_a_cut_off_file_is_refused(res, share_left, tmp_path):
    path = tmp_path / "fit.pickle"
    res.save(path)
    content = path.read_bytes()
    path.write_bytes(content[: int(share_left * len(content))])
    for load in (res.load, sp.PSplineGLSResults.load):
        with pytest.raises(ValueError, match="fit.pickle is cut off"):
            load(path)
