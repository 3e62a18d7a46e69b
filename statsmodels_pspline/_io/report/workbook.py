"""A report as a workbook, in which numbers are numbers and labels are text."""

from __future__ import annotations

import io
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._checks import import_optional
from .content import GRADES, PICTURE_DPI, Picture, Report

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.format import Format
    from xlsxwriter.worksheet import Worksheet

_SHADES = ("#E2F1E4", "#FCF1CF", "#F8DCD9", "#ECEEF1")  # one for each grade
_MOST_ROWS = 2**20 - 1  # that a sheet holds under its headings
_SCREEN_DPI = 96
_ROW_PIXELS = 20


def _write_row(
    sheet: Worksheet, row: int, values: Iterable[object], style: Format | None = None
) -> None:
    """Write a row of a sheet: numbers as numbers, missing values not at all, else text.

    An integer of more than 15 digits is text, as a spreadsheet would round it.
    """
    for column, value in enumerate(values):
        exact = not isinstance(value, numbers.Integral) or abs(int(value)) < 10**15
        if isinstance(value, numbers.Real) and exact and np.isfinite(float(value)):
            sheet.write_number(row, column, value, style)
        elif isinstance(value, tuple) or not pd.isna(value):
            sheet.write_string(row, column, str(value), style)


def _add_estimates_sheet(book: Workbook, table: pd.DataFrame, bold: Format) -> None:
    """Add the sheet of area estimates, with their reliability shaded by its grade."""
    if len(table) > _MOST_ROWS:
        raise ValueError(
            f"A sheet holds {_MOST_ROWS:,} rows; the table has {len(table):,}."
        )
    sheet = book.add_worksheet("Estimates")
    ids = table.index.to_frame().astype(object)
    names = [*(name or "area" for name in table.index.names), *table.columns]
    _write_row(sheet, 0, map(str, names), bold)
    rows = zip(ids.to_numpy(), table.itertuples(index=False), strict=True)
    for row, (labels, values) in enumerate(rows, 1):
        _write_row(sheet, row, [*labels, *values])

    last = len(names) - 1
    for grade, shade in zip(GRADES, _SHADES, strict=True):
        rule = {"type": "cell", "criteria": "==", "value": f'"{grade}"'}
        style = {"format": book.add_format({"bg_color": shade})}
        sheet.conditional_format(1, last, len(table), last, rule | style)
    sheet.set_column(0, last, 17)
    sheet.freeze_panes(1, table.index.nlevels)
    sheet.autofilter(0, 0, len(table), last)


def _as_number(text: str) -> float | str | None:
    """Return a summary's cell as a number if it is one, else as text; None if blank."""
    try:
        return float(text)
    except ValueError:
        return str(text).strip() or None


def _add_model_sheet(book: Workbook, report: Report, bold: Format) -> None:
    """Add the sheet with the model's formula, the options used, and its summary."""
    sheet = book.add_worksheet("Model")
    _write_row(sheet, 0, [report.title], bold)
    _write_row(sheet, 1, [report.formula])
    row = 2
    for pair in report.stated.items():
        _write_row(sheet, row, pair)
        row += 1
    row += 1

    for k, table in enumerate(report.summary.tables):
        for line, (label, *cells) in enumerate(table):
            if k > 0 and line == 0:  # the first table has no headings
                _write_row(sheet, row, [label.data, *(c.data for c in cells)], bold)
            else:
                values = [_as_number(cell.data) for cell in cells]
                _write_row(sheet, row, [label.data, *values])
            row += 1
        row += 1

    for note in (report.summary.extra_txt or "").splitlines():
        row += 1
        _write_row(sheet, row, [note])
    sheet.set_column(0, 0, 34)
    sheet.set_column(1, 7, 22)


def _add_checks_sheet(book: Workbook, report: Report, bold: Format) -> None:
    """Add the sheet of grades, comparisons with direct estimates, and balance."""
    sheet = book.add_worksheet("Checks")
    low, high = report.cv_limits
    _write_row(sheet, 0, ["Fit to publish up to a CV of", low])
    _write_row(sheet, 1, ["Unreliable above a CV of", high])

    row = 3
    for part in report.parts:
        _write_row(sheet, row, [part.name], bold)
        for pair in (part.counts | part.facts).items():
            row += 1
            _write_row(sheet, row, pair)
        row += 2

    if report.balance is not None:
        _write_row(sheet, row, ["Survey against census", *report.balance], bold)
        for *values, flagged in report.balance.itertuples():
            row += 1
            _write_row(sheet, row, [*values, "yes" if flagged else "no"])
    sheet.set_column(0, 0, 40)


def _rows_covered(picture: Picture) -> int:
    """Return how many rows of a sheet a picture covers, from its PNG header."""
    height = int.from_bytes(picture.png[20:24], "big")
    return round(height * _SCREEN_DPI / PICTURE_DPI / _ROW_PIXELS)


def _add_figures_sheet(book: Workbook, report: Report, bold: Format) -> None:
    """Add the sheet with all of a report's figures, each under its caption."""
    pictures = [
        (part.name, picture)
        for part in report.parts
        for picture in part.overview + part.comparison
    ]
    pictures += [("Checks", picture) for picture in report.checks]

    sheet = book.add_worksheet("Figures")
    row = 0
    for name, picture in pictures:
        _write_row(sheet, row, [f"{name}. {picture.caption}"], bold)
        image = {"image_data": io.BytesIO(picture.png), "description": picture.caption}
        sheet.insert_image(row + 1, 0, "figure.png", image)
        row += 3 + _rows_covered(picture)


def render(report: Report) -> bytes:
    """Return a report as the bytes of an .xlsx file."""
    xlsxwriter = import_optional("xlsxwriter", "report", "An .xlsx report")
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        _add_estimates_sheet(book, report.table, bold)
        _add_model_sheet(book, report, bold)
        _add_checks_sheet(book, report, bold)
        _add_figures_sheet(book, report, bold)
    return out.getvalue()
