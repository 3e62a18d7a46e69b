"""A report as one HTML file that needs no network."""

import base64
from pathlib import Path

import numpy as np
import pandas as pd

from ..._checks import import_optional
from ..summary import number
from .content import GRADES, HEADINGS, Report


def _decimals(table: pd.DataFrame) -> int:
    """Return the decimals that show two digits of area estimates' typical error.

    That error is a quarter of the median interval, or else a tenth of the median
    estimate.
    """
    widths = (table["upper"] - table["lower"]).dropna()
    typical = widths.median() / 4 if len(widths) else 0.0
    if not typical > 0:
        typical = table["estimate"].abs().median() / 10
    if not typical > 0:
        return 3
    return int(np.clip(1 - np.floor(np.log10(typical)), 0, 12))


def _cells(table: pd.DataFrame) -> dict[str, object]:
    """Format a table of area estimates for the page: its ids, headings and rows.

    It keeps the columns that a reader needs, unless they are empty. The workbook has
    them all.
    """
    measure = f"{{:,.{_decimals(table)}f}}"
    formats = {
        "n": "{:,.0f}",
        "N": "{:,.0f}",
        "estimate": measure,
        "lower": measure,
        "upper": measure,
        "cv": "{:.1%}",
        "direct": measure,
    }
    shown = [
        name
        for name in formats
        if name == "estimate" or (name in table and (table[name].fillna(0) != 0).any())
    ]
    columns = [
        ["\N{EN DASH}" if pd.isna(v) else formats[name].format(v) for v in table[name]]
        for name in shown
    ]
    labels = table.index.to_frame().astype(str).to_numpy().tolist()
    return {
        "ids": [str(name or "Area") for name in table.index.names],
        "headings": [HEADINGS.get(name, name) for name in shown],
        "rows": zip(
            labels, zip(*columns, strict=True), table["reliability"], strict=True
        ),
    }


def render(report: Report) -> bytes:
    """Return a report as the bytes of an HTML file."""
    jinja2 = import_optional("jinja2", "report", "An .html report")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "base64": lambda png: base64.b64encode(png).decode(),
        "cells": _cells,
        "number": lambda value: number(value, 3),
        "grade": GRADES.index,
    }
    source = Path(__file__).with_suffix(".html").read_text("utf-8")
    return environment.from_string(source).render(report=report).encode("utf-8")
