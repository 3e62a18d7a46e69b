"""A Dask population gives the table of a pandas one."""

import os
import subprocess
import sys

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from distributed import Client, LocalCluster

from statsmodels_pspline.exceptions import ExtrapolationWarning

from ..support.simulated import survey

FORMULA = "y ~ np.tanh(z) + g + ps(x, knots=6) + pi_spline(pi, knots=4)"
INDICATORS = ["mean", "head_count", "poverty_gap", "gini"]


def fitted(ids=lambda area: area, **options):
    """Return a population whose areas are relabelled by ``ids``, and a fit."""
    pop, sample = survey()
    pop = pop.assign(g=np.resize(["a", "b", "c"], len(pop)), area=ids(pop["area"]))
    res = smf.pspline_mixed(FORMULA, pop.loc[sample.index[8:]], "area", **options).fit()
    return pop.assign(k=1 + pop.index % 2), res


def tables(res, population, **options):
    """Return the table of area means and the table of indicators."""
    return [
        res.area_means(population, **options),
        res.area_indicators(
            population, INDICATORS, 5, reps=4, draws=3, rng=0, **options
        ),
    ]


def assert_same(actual_tables, expected_tables):
    """Assert that two lists of tables agree but for rounding."""
    for actual, expected in zip(actual_tables, expected_tables, strict=True):
        pd.testing.assert_frame_equal(actual, expected, rtol=1e-8, atol=0)


@pytest.mark.parametrize("partitions", [1, 3, 20])
@pytest.mark.parametrize("shuffled", [False, True])
def test_any_partitioning(partitions, shuffled):
    pop, res = fitted()
    rows = pop.sample(frac=1, random_state=0) if shuffled else pop
    lazy = dd.from_pandas(rows, npartitions=partitions, sort=False)

    assert_same(tables(res, lazy), tables(res, pop))


@pytest.mark.parametrize(
    "ids",
    [
        lambda area: area.map("area {}".format),
        lambda area: pd.Categorical(area, range(15, -1, -1)),
    ],
)
def test_parquet_with_empty_partitions_and_every_option(ids, tmp_path):
    pop, res = fitted(ids, transform="log", re_formula="~ z")
    pop = pop.drop(columns="pi")
    for k, part in enumerate([pop[:0], pop[:100], pop[:0], pop[100:]]):
        part.to_parquet(tmp_path / f"part.{k}.parquet")
    options = {"counts": "k", "pi_known": False}

    actual = tables(res, dd.read_parquet(tmp_path), **options)

    parts = [pd.read_parquet(tmp_path / f"part.{k}.parquet") for k in (1, 3)]
    assert_same(actual, tables(res, pd.concat(parts), **options))


def test_checks_see_all_partitions():
    pop, res = fitted()

    def means(frame, **options):
        return res.area_means(dd.from_pandas(frame, npartitions=5), **options)

    with pytest.raises(ValueError, match=r"x \(8 rows\)"):
        means(pop.assign(x=pop["x"].mask(pop.index % 100 == 0)))
    with pytest.raises(ValueError, match="column 'x'"):
        means(pop.drop(columns="x"))
    with pytest.raises(ValueError, match="pi_known=False"):
        means(pop.drop(columns="pi"))
    with pytest.raises(TypeError, match="column's name"):
        means(pop, counts=pop["k"])
    with pytest.warns(ExtrapolationWarning, match="x reaches 50") as caught:
        means(pop.assign(x=pop["x"].mask(pop.index % 300 == 0, 50)))
    assert len(caught) == 1

    res = smf.pspline_mixed("y ~ I(x - x.mean())", pop[::5], "area").fit()
    with pytest.raises(ValueError, match="change with the partitions"):
        means(pop)


@pytest.fixture(scope="module")
def client():
    """Yield a client of a local cluster with two worker processes."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    options["scheduler_kwargs"] = {
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


@pytest.mark.xdist_group("cluster")
def test_a_killed_worker_changes_nothing(client, tmp_path):
    pop, res = fitted()
    flag = tmp_path / "killed"
    parent = os.getpid()

    def die_once(part):
        if 400 in part.index and not flag.exists() and os.getpid() != parent:
            flag.touch()
            os._exit(1)
        return part

    lazy = dd.from_pandas(pop, npartitions=12)
    with client.as_current():
        actual = tables(res, lazy.map_partitions(die_once, meta=lazy.dtypes.to_dict()))
    assert flag.exists()
    assert_same(actual, tables(res, pop))


@pytest.mark.xdist_group("cluster")
def test_replicates_spread_through_joblib(client, tmp_path):
    pop, res = fitted()

    def median(values):
        (tmp_path / str(os.getpid())).touch()
        return np.median(values)

    options = {"reps": 50, "draws": 2, "rng": 0}
    expected = res.area_indicators(pop, median, **options)
    with joblib.parallel_config("dask", client=client):
        actual = res.area_indicators(pop, median, n_jobs=-1, **options)
    assert len(list(tmp_path.iterdir())) > 1
    pd.testing.assert_frame_equal(actual, expected)


def test_optional_and_slow_imports_wait_until_needed():
    lazy = ["dask", "matplotlib.pyplot", "joblib", "tqdm"]
    code = f"import sys, statsmodels_pspline; assert not set({lazy}) & set(sys.modules)"

    subprocess.run([sys.executable, "-c", code], check=True)
