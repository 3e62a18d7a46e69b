"""Saved results open whole: here, in a new process, and in later releases."""

import dataclasses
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

import statsmodels_pspline as sp
from statsmodels_pspline import _saved
from statsmodels_pspline._design.formula import captured
from statsmodels_pspline._estimators.parts import record
from statsmodels_pspline._io.saved import schema
from statsmodels_pspline._io.saved.sections import Either, OneOf, Section
from statsmodels_pspline._io.saved.values import decode, encode

from ..saved.make import VARIANTS, describe
from ..support.cases import CASES, clean, every_model
from ..support.compare import close, close_on_scale

SAVED = Path(__file__).parents[1] / "saved"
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
        if name == "bootstrap":
            # Replicates search anew, and where a search stops depends on the processor.
            close(found[name], values, 1e-5)
        elif name in ("params", "limits", "fitted"):
            close_on_scale(found[name], values, 1e-8)
        elif name in ("prediction", "curve", "band", "areas"):
            close_on_scale(found[name], values, 1e-8)
            # The second column holds the standard errors or the MSEs.
            close(np.array(found[name])[:, 1], np.array(values)[:, 1], 1e-8)
        else:
            close(found[name], values, 1e-8)


def test_files_open_in_a_new_process_with_no_import():
    code = "import pickle, sys\nfor p in sys.argv[1:]:\n"
    code += "    pickle.load(open(p, 'rb')).summary()"
    subprocess.run([sys.executable, "-c", code, *SAVED.glob("*.pickle")], check=True)


def test_there_is_a_file_of_this_version_for_every_model():
    for name in VARIANTS:
        assert (SAVED / f"v{_saved.VERSION}_{name}.pickle").exists()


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


def test_a_file_from_a_newer_release_is_refused():
    res = CASES[1].fit("y ~ ps(x)", clean())._results
    version, data = res.__reduce__()[1]
    with pytest.raises(ValueError, match="format version 3.*Upgrade"):
        _saved.restore(version + 1, None)
    for part, key, value, message in [
        ("model", "subgroups", 1, "the field 'subgroups'"),
        ("fit", "kind", "cox", "the kind 'cox'"),
    ]:
        with pytest.raises(ValueError, match=f"{message}.*Upgrade"):
            _saved.restore(version, data | {part: data[part] | {key: value}})
    with pytest.raises(ValueError, match="the field 'report'.*Upgrade"):
        _saved.restore(version, data | {"report": 1})
    unused = data | {"model": data["model"] | {"report": None}}
    close(_saved.restore(version, unused).params, res.params, 0)


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.9999])
def test_a_cut_off_file_is_refused(kept, tmp_path):
    res, path = CASES[1].fit("y ~ ps(x)", clean()), tmp_path / "fit.pickle"
    res.save(path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    for load in (res.load, sp.PSplineGLSResults.load):
        with pytest.raises(ValueError, match="fit.pickle is cut off"):
            load(path)


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("v1_*.pickle")), ids=lambda p: p.stem
)
def test_an_old_file_can_be_saved_again(path):
    old = sm.load(path)
    new = pickle.loads(pickle.dumps(old))
    assert str(new.summary(full=True)) == str(old.summary(full=True))
    assert pickle.loads(pickle.dumps(old.model)).exog_names == old.model.exog_names


def test_saving_runs_no_tests_unless_the_rows_go(monkeypatch):
    res = CASES[1].fit("y ~ ps(x)", clean())
    monkeypatch.setattr(record, "likelihood_ratio", None)
    res.save(io.BytesIO())
    with pytest.raises(TypeError, match="not callable"):
        res.save(io.BytesIO(), remove_data=True)


def sections():
    found = [s for s in vars(schema).values() if isinstance(s, Section | OneOf)]
    for section in found:
        if isinstance(section, Either):
            found += [section.usual, *section.others.values()]
            continue
        parts = section.kinds if isinstance(section, OneOf) else section.nested
        found += parts.values()
    return {section for section in found if isinstance(section, Section)}


def test_no_field_is_left_out_of_the_schema_by_accident():
    elsewhere = "design problem sample setup coordinates dropped whitening"
    never = "frame scoring counts rho rho_statistic"
    for section in sections():
        if dataclasses.is_dataclass(section.kind):
            names = {field.name for field in dataclasses.fields(section.kind)}
            lost = names - set(section.keys.values())
            assert lost <= set(f"{elsewhere} {never}".split()), section.kind


def test_the_manual_explains_every_key():
    text = (SAVED.parents[1] / "docs" / "format.rst").read_text("utf-8")
    keys = {key for section in sections() for key in section.keys}
    assert len(keys) > 100 and [key for key in keys if f"``{key}``" not in text] == []


def test_a_lost_function_spoils_prediction_only(monkeypatch):
    data = clean()
    res = CASES[0].fit("y ~ ps(f(x))", data, {"f": lambda x: x + 1})
    saved = pickle.dumps(res)
    monkeypatch.setattr(captured, "_PYTHON", "cpython 9.9")
    loaded = pickle.loads(saved)
    assert str(loaded.summary()) == str(res.summary())
    with pytest.raises(RuntimeError, match="needs 'f'.*9.9"):
        loaded.predict(data)
