"""Scores tables of intervals, and prints tables of results."""

import numpy as np
import pandas as pd


def covers(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    """Flag the rows whose interval, from ``lower`` to ``upper``, holds the truth."""
    return (table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy())


def widths(table: pd.DataFrame) -> pd.Series:
    """Return the width of each row's interval."""
    return table["upper"] - table["lower"]


def show(title: str, table: pd.DataFrame | pd.Series, decimals: int = 3) -> None:
    """Print a table in full, under its title."""
    print(f"\n{title}\n{table.round(decimals).to_string()}", flush=True)


def with_rmse(means: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its column ``mse`` replaced by its root, ``rmse``."""
    return means.assign(mse=means["mse"] ** 0.5).rename(columns={"mse": "rmse"})
