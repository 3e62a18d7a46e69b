"""Threads, files, logs and other schedulers: all is left as it was found."""

import copy
import csv
import io
import os
import pickle
import stat
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import threadpoolctl
import tqdm

import statsmodels_pspline as sp
from statsmodels_pspline._design.data.codes import positions_in
from statsmodels_pspline._engine.numerics.linalg import one_thread

from ..support.cases import clean
from ..support.compare import close
from ..support.simulated import survey


def blas_threads():
    info = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in info if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_call_ends():
    with threadpoolctl.threadpool_limits(2):
        before, first, second = blas_threads(), one_thread(), one_thread()
        first.__enter__()
        other = threading.Thread(target=second.__enter__)
        other.start()
        other.join()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert (during, blas_threads()) == ({1}, before)


def test_threads_may_share_an_index_that_was_never_searched():
    ids, start = 3 * np.random.default_rng(0).permutation(20_000), threading.Barrier(4)

    def find(levels):
        wanted = pd.Index(ids[::-1])
        start.wait()
        return positions_in(levels, wanted)[::-1]

    with ThreadPoolExecutor(4) as pool:
        for _ in range(100):
            found = np.array(list(pool.map(find, [pd.Index(ids)] * 4)))
            assert (found == np.arange(len(ids))).all()


def test_a_formulas_function_never_runs_under_other_warning_filters():
    seen, before = [], list(warnings.filters)

    def spy(x):
        seen.append(list(warnings.filters) == before)
        return np.sqrt(x)

    smf.pspline_gls("y ~ spy(w)", clean()).fit()
    assert len(seen) > 1 and all(seen)


def test_deprecated_settings_load_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family = sm.families.Gaussian(sm.families.links.identity())
        structure = sm.cov_struct.Autoregressive()
        res = smf.pspline_gee(
            "y ~ x", "area", clean(), family=family, cov_struct=structure
        ).fit()
    loaded = pickle.loads(pickle.dumps(res))
    assert type(loaded.family.link) is type(family.link)
    assert loaded.cov_struct.grid == structure.grid
    close(loaded.model.fit().params, res.params)


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch):
    path, link = tmp_path / "fit", tmp_path / "link"
    first, second = (smf.pspline_gls("y ~ x", clean(n=n)).fit() for n in (60, 120))
    first.save(path)
    path.chmod(0o600)
    link.symlink_to(path)

    def full(descriptor):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        second.save(path)
    assert sm.load(path).nobs == 60 and len(list(tmp_path.iterdir())) == 2
    second.save(str(link))
    assert sm.load(path).nobs == 120 and link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "loky"])
def test_replicates_are_the_same_on_any_backend(backend):
    pop, sample = (d.assign(g=d["z"] > 0) for d in survey())
    names = {"coding": patsy.Diff()}
    res = smf.pspline_mixed("y ~ C(g, coding)", sample, "area", eval_env=names).fit()
    wanted, options = {"top": lambda y: y[-1]}, {"reps": 30, "draws": 2, "rng": 0}
    with joblib.parallel_config(backend):
        found = res.area_indicators(pop, wanted, n_jobs=2, **options)
    pd.testing.assert_frame_equal(found, res.area_indicators(pop, wanted, **options))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_goes_to_a_terminal_only(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    stream, bar = Stream(), tqdm.tqdm
    monkeypatch.setattr(
        tqdm, "tqdm", lambda **k: bar(**k | {"delay": 0, "file": stream})
    )
    pop, sample = survey()
    smf.pspline_mixed("y ~ x", sample, "area").fit().area_means(
        pop, mse="bootstrap", reps=2
    )
    assert bool(stream.getvalue()) == terminal


def test_no_rows_are_no_fault():
    pop, sample = survey()
    res = smf.pspline_mixed(
        "y ~ cr(x, df=3, constraints='center') + C(z > 0)",
        sample,
        "area",
        re_formula="~ z",
    ).fit()
    lazy = dd.concat([dd.from_pandas(part, npartitions=1) for part in (pop[:0], pop)])
    close(res.area_means(lazy), res.area_means(pop))
    options = {"threshold": 5, "reps": 2, "rng": 0}
    close(*(res.area_indicators(p, "head_count", **options) for p in (lazy, pop)))
    assert res.get_prediction(pop[:0]).summary_frame().empty


@pytest.mark.parametrize("label", ["=1+1", "-2+3", "@a", 'x",=1', "x;=1", "x\n+1"])
def test_csv_keeps_labels_whole_and_inert(label):
    data = clean().rename(columns={"y": label}).replace({"g": {"b": label}})
    res = smf.pspline_gls(f"Q({label!r}) ~ g + ps(x, knots=4, degree=2)", data).fit()
    summary = res.summary(title=label)
    for text in (summary.as_csv(), summary.tables[0].as_csv()):
        for delimiter in ",;":
            cells = {
                c
                for row in csv.reader(io.StringIO(text), delimiter=delimiter)
                for c in row
            }
            risky = [c for c in cells if c[:1] in tuple("=+@") or c.startswith("-2+")]
            assert not risky
    rows = {}
    for row in filter(None, csv.reader(io.StringIO(summary.as_csv()))):
        rows.setdefault(row[0], row[1:])  # a term has a row of efficiency too
    assert float(rows["Intercept"][0]) == pytest.approx(res.params["Intercept"], 1e-2)
    assert float(rows["ps(x, knots=4, degree=2)"][0]) == round(res.edf.iloc[-1], 2)


@pytest.mark.parametrize("form", ["as_text", "as_csv", "as_html", "as_latex"])
def test_every_form_follows_changes_to_a_summary(form):
    summary = smf.pspline_gls("y ~ ps(x)", clean()).fit().summary()
    assert "Notes:" in getattr(summary, form)()
    summary.add_extra_txt(["Draft"])
    summary.tables.pop()
    text = getattr(summary, form)()
    assert "Draft" in text and "Notes:" not in text and "efficiency" not in text


def test_a_gee_takes_another_family_and_structure():
    data = clean().assign(y=lambda d: np.round(np.exp(d["y"] / 2)))
    given = {
        "family": sm.families.Poisson(),
        "cov_struct": sm.cov_struct.Exchangeable(),
    }
    model = smf.pspline_gee("y ~ ps(x)", "area", data)
    model.family, model.cov_struct = given.values()
    expected = smf.pspline_gee("y ~ ps(x)", "area", data, **given).fit()
    close(model.fit().params, expected.params, 1e-12)
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.family = sm.families.Binomial()


def test_subclasses_with_their_own_hooks_can_be_copied_and_saved(tmp_path):
    class Model(sp.PSplineGLS):
        def __setstate__(self, state):
            vars(self).update(state)

    class Results(sp.PSplineGLSResults):
        def __init__(self, res):
            vars(self).update(vars(res._results))

    model = copy.copy(Model.from_formula("y ~ ps(x)", clean()))
    res = Results(model.fit())
    res.save(tmp_path / "fit", remove_data=True)
    assert type(model) is Model
    close(sm.load(tmp_path / "fit").params, res.params, 0)
