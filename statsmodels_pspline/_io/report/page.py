"""A report as one HTML file that needs no network."""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import optional
from ..summary import number
from .content import GRADES, HEADINGS, Report


def _decimals(table: pd.DataFrame) -> int:
    """Return the number that shows two digits of a typical error."""
    widths = (table["upper"] - table["lower"]).dropna()
    typical = widths.median() / 4 if len(widths) else 0.0
    if not typical > 0:
        typical = table["estimate"].abs().median() / 10
    return int(np.clip(1 - np.floor(np.log10(typical)), 0, 12)) if typical > 0 else 3


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """Format the columns that a reader needs; the workbook has them all."""
    measure = f"{{:,.{_decimals(table)}f}}"
    formats = dict.fromkeys(["n", "N"], "{:,.0f}")
    formats |= dict.fromkeys(["estimate", "lower", "upper"], measure)
    formats |= {"cv": "{:.1%}", "direct": measure}
    shown = [
        c
        for c in formats
        if (c in table and (table[c].fillna(0) != 0).any()) or c == "estimate"
    ]
    columns = [
        ["\N{EN DASH}" if pd.isna(v) else formats[c].format(v) for v in table[c]]
        for c in shown
    ]
    labels = table.index.to_frame().astype(str).to_numpy().tolist()
    return {
        "ids": [str(name or "Area") for name in table.index.names],
        "headings": [HEADINGS.get(c, c) for c in shown],
        "rows": zip(
            labels, zip(*columns, strict=True), table["reliability"], strict=True
        ),
    }


def render(report: Report) -> bytes:
    jinja2 = optional("jinja2", "report", "An .html report")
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
