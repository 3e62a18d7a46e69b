"""A report as a workbook, in which numbers are numbers and labels are text."""

import io
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import optional
from .content import GRADES, Picture, Report

_SHADES = ("#E2F1E4", "#FCF1CF", "#F8DCD9", "#ECEEF1")
_MOST_ROWS = 2**20 - 1


def _write_row(sheet: Any, row: int, values: Iterable[Any], style: Any = None) -> None:
    for column, value in enumerate(values):
        exact = not isinstance(value, numbers.Integral) or abs(int(value)) < 10**15
        if isinstance(value, numbers.Real) and exact and np.isfinite(float(value)):
            sheet.write_number(row, column, value, style)
        elif isinstance(value, tuple) or not pd.isna(value):
            sheet.write_string(row, column, str(value), style)


def _estimates(book: Any, table: pd.DataFrame, bold: Any) -> None:
    if len(table) > _MOST_ROWS:
        raise ValueError(
            f"A sheet holds {_MOST_ROWS:,} rows; the table has {len(table):,}."
        )
    sheet, ids = book.add_worksheet("Estimates"), table.index.to_frame().astype(object)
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


def _as_number(text: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        return str(text).strip() or None


def _model(book: Any, report: Report, bold: Any) -> None:
    sheet, row = book.add_worksheet("Model"), 3
    _write_row(sheet, 0, [report.title], bold)
    _write_row(sheet, 1, [report.formula])
    for pair in report.stated.items():
        _write_row(sheet, row - 1, pair)
        row += 1
    for k, table in enumerate(report.summary.tables):
        for line, (label, *cells) in enumerate(table):
            heading = k > 0 and not line
            values = [c.data if heading else _as_number(c.data) for c in cells]
            _write_row(sheet, row, [label.data, *values], bold if heading else None)
            row += 1
        row += 1
    for note in (report.summary.extra_txt or "").splitlines():
        _write_row(sheet, row := row + 1, [note])
    sheet.set_column(0, 0, 34)
    sheet.set_column(1, 7, 22)


def _checks(book: Any, report: Report, bold: Any) -> None:
    sheet, (low, high), row = book.add_worksheet("Checks"), report.cv_limits, 3
    _write_row(sheet, 0, ["Fit to publish up to a CV of", low])
    _write_row(sheet, 1, ["Unreliable above a CV of", high])
    for part in report.parts:
        _write_row(sheet, row, [part.name], bold)
        for pair in (part.counts | part.facts).items():
            _write_row(sheet, row := row + 1, pair)
        row += 2
    if report.balance is not None:
        _write_row(sheet, row, ["Survey against census", *report.balance], bold)
        for *values, flagged in report.balance.itertuples():
            _write_row(sheet, row := row + 1, [*values, "yes" if flagged else "no"])
    sheet.set_column(0, 0, 40)


def _figures(book: Any, pictures: list[tuple[str, Picture]], bold: Any) -> None:
    sheet, row = book.add_worksheet("Figures"), 0
    for name, picture in pictures:
        _write_row(sheet, row, [f"{name}. {picture.caption}"], bold)
        image = {"image_data": io.BytesIO(picture.png), "description": picture.caption}
        sheet.insert_image(row + 1, 0, "figure.png", image)
        pixels = int.from_bytes(
            picture.png[20:24], "big"
        )  # the height, in a PNG's header
        row += 3 + round(pixels * 96 / 130 / 20)


def render(report: Report) -> bytes:
    xlsxwriter, out = optional("xlsxwriter", "report", "An .xlsx report"), io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        _estimates(book, report.table, bold)
        _model(book, report, bold)
        _checks(book, report, bold)
        pictures = [
            (p.name, one) for p in report.parts for one in p.overview + p.comparison
        ]
        _figures(book, pictures + [("Checks", one) for one in report.checks], bold)
    return out.getvalue()
