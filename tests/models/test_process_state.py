"""Threads, warning filters, schedulers and the terminal are left as they were."""

import io
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
import threadpoolctl
import tqdm

from statsmodels_pspline._design.data.codes import positions_in
from statsmodels_pspline._engine.numerics.linalg import one_thread

from ..support.cases import clean
from ..support.simulated import survey


def blas_threads():
    """Return the set of the BLAS libraries' numbers of threads."""
    info = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in info if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_call_ends():
    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        first_call = one_thread()
        second_call = one_thread()

        first_call.__enter__()
        thread = threading.Thread(target=second_call.__enter__)
        thread.start()
        thread.join()
        first_call.__exit__(None, None, None)
        during = blas_threads()
        second_call.__exit__(None, None, None)

        assert during == {1}
        assert blas_threads() == before


def test_threads_may_share_an_index_that_was_never_searched():
    ids = 3 * np.random.default_rng(0).permutation(20_000)
    barrier = threading.Barrier(4)

    def find(levels):
        """Return the positions of the ids, searched for when all threads are ready."""
        labels = pd.Index(ids[::-1])
        barrier.wait()
        return positions_in(levels, labels)[::-1]

    with ThreadPoolExecutor(4) as pool:
        for _ in range(100):
            positions = np.array(list(pool.map(find, [pd.Index(ids)] * 4)))
            assert (positions == np.arange(len(ids))).all()


def test_a_formulas_function_never_runs_under_other_warning_filters():
    before = list(warnings.filters)
    unchanged = []

    def spy(x):
        unchanged.append(list(warnings.filters) == before)
        return np.sqrt(x)

    smf.pspline_gls("y ~ spy(w)", clean()).fit()

    assert len(unchanged) > 1
    assert all(unchanged)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "loky"])
def test_replicates_are_the_same_on_any_backend(backend):
    pop, sample = (frame.assign(g=frame["z"] > 0) for frame in survey())
    variables = {"coding": patsy.Diff()}
    res = smf.pspline_mixed(
        "y ~ C(g, coding)", sample, "area", eval_env=variables
    ).fit()
    indicators = {"top": lambda y: y[-1]}
    options = {"reps": 30, "draws": 2, "rng": 0}

    with joblib.parallel_config(backend):
        actual = res.area_indicators(pop, indicators, n_jobs=2, **options)

    expected = res.area_indicators(pop, indicators, **options)
    pd.testing.assert_frame_equal(actual, expected)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_goes_to_a_terminal_only(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    stream = Stream()
    real_bar = tqdm.tqdm

    def immediate_bar(**options):
        return real_bar(**options | {"delay": 0, "file": stream})

    monkeypatch.setattr(tqdm, "tqdm", immediate_bar)
    pop, sample = survey()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()

    res.area_means(pop, mse="bootstrap", reps=2)

    assert bool(stream.getvalue()) == terminal
