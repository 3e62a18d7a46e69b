"""What the studies share: options, seeded parallel runs and printing."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import statsmodels_pspline  # noqa: F401 - workers need the smf.pspline_* functions


def options(description: str | None, runs: int) -> argparse.Namespace:
    """Read the number of runs, the seed and the number of workers."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="a part of some cases' names")
    return parser.parse_args()


def chosen(cases: Iterable[str], args: argparse.Namespace) -> list[str]:
    """Return the cases that ``--only`` names."""
    return [case for case in cases if args.only in case]


def _run(function: Callable[..., Any], case: Any, seed: Any, runs: int) -> Any:
    with warnings.catch_warnings():
        # Simulated designs draw the warnings meant for users, by the thousand.
        warnings.simplefilter("ignore", UserWarning)
        return function(case, np.random.default_rng(seed), runs)


def run_cases(
    function: Callable[..., Any], cases: Iterable[Any], args: argparse.Namespace
) -> pd.DataFrame:
    """Stack the rows that ``function(case, rng, runs)`` returns for each case."""
    cases = list(cases)
    seeds = np.random.SeedSequence(args.seed).spawn(len(cases))
    parts = Parallel(n_jobs=args.jobs)(
        delayed(_run)(function, case, seed, args.runs)
        for case, seed in zip(cases, seeds, strict=True)
    )
    return pd.DataFrame([row for part in parts for row in part])


def show(title: str, table: pd.DataFrame | pd.Series, decimals: int = 3) -> None:
    """Print a table in full."""
    print(f"\n{title}\n{table.round(decimals).to_string()}", flush=True)


def covers(table: pd.DataFrame, truth: Any) -> Any:
    """Flag the intervals that hold the truth."""
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())
