"""Runs the cases of a Monte Carlo study in parallel, each from a seed of its own."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import statsmodels_pspline  # noqa: F401 - workers need the smf.pspline_* functions

Case = TypeVar("Case")
Row = dict[str, Any]  # of a table of results, by column
Study = Callable[[Case, np.random.Generator, int], list[Row]]


def parse_options(description: str | None, runs: int) -> argparse.Namespace:
    """Read a study's command line, where ``runs`` is the default number of runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--only", default="", help="a part of some cases' names")
    return parser.parse_args()


def select_cases(names: Iterable[str], options: argparse.Namespace) -> list[str]:
    """Return the names of the cases that ``--only`` selects."""
    return [name for name in names if options.only in name]


def run_cases(
    study: Study[Case], cases: Iterable[Case], options: argparse.Namespace
) -> pd.DataFrame:
    """Stack the rows that ``study(case, rng, runs)`` returns for each case.

    A case's seed depends on its position, so the order of the cases matters.
    """
    cases = list(cases)
    seeds = np.random.SeedSequence(options.seed).spawn(len(cases))
    rows_by_case = Parallel(n_jobs=options.jobs)(
        delayed(_run_case)(study, case, seed, options.runs)
        for case, seed in zip(cases, seeds, strict=True)
    )
    return pd.DataFrame([row for rows in rows_by_case for row in rows])


def _run_case(
    study: Study[Case], case: Case, seed: np.random.SeedSequence, runs: int
) -> list[Row]:
    """Run one case of a study from its seed, with user warnings silenced."""
    with warnings.catch_warnings():
        # Simulated designs draw the warnings meant for users, by the thousand.
        warnings.simplefilter("ignore", UserWarning)
        return study(case, np.random.default_rng(seed), runs)


def column_means(rows: list[Row]) -> Row:
    """Return the mean of each column of the rows; a missing value makes it NaN."""
    return {column: np.mean([row[column] for row in rows]) for column in rows[0]}
