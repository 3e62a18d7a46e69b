"""A statsmodels Summary whose labels stay text in CSV, HTML and LaTeX."""

from __future__ import annotations

import copy
import csv
import html
import io
import itertools
import numbers
import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._typing import ArrayLike

# The labels and values of a summary's header: its left column, and its right.
Header = tuple[list[tuple[str, str]], list[tuple[str, str]]]

# Turns a number into the text of a cell.
Format = Callable[[float], str]

_MIN_WIDTH = 78  # of the text, in characters
_MAX_PADDING = 6  # the spaces that a column of numbers may gain to fill that width
_MAX_CANDIDATES = 12  # that the fence's table lists
_INDENT = "    "  # of a note's later lines
_RULES = {"table_dec_above": "=", "table_dec_below": "=", "header_dec_below": "-"}
_LATEX = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: f"\\ensuremath{{{c}}}" for c in "<>|"}
    | {c: f"{{{c}}}" for c in "[]"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\textasciitilde{}"}
)


def number(value: float | str, decimals: int = 4) -> str:
    """Format a number so that at least three of its digits show."""
    if isinstance(value, str | numbers.Integral):
        return str(value)
    if np.isnan(value):
        return "-"
    size = abs(value)
    if size == 0 or 10.0 ** (2 - decimals) <= size < 1e4:
        return f"{value:.{decimals}f}"
    return f"{value:.1f}" if 1e4 <= size < 1e8 else f"{value:.3g}"


def fixed(decimals: int) -> Format:
    """Return a format with that many decimals, as for p-values."""

    def format_value(value: float) -> str:
        if np.isnan(value):
            return "-"
        return f"{value:.{decimals}f}" if abs(value) < 1e7 else f"{value:.3g}"

    return format_value


@dataclass(frozen=True)
class Table:
    """Formatted cells, with a label for each row."""

    corner: str
    headers: list[str]
    stubs: list[str]
    cells: list[list[str]]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        corner: str = "",
        formats: dict[str, Format] | None = None,
    ) -> Table:
        """Format a data frame; columns without one of the ``formats`` get `number`."""
        formats = formats or {}
        columns = [
            [formats.get(name, number)(value) for value in values.tolist()]
            for name, values in frame.items()
        ]
        return cls(
            corner=corner,
            headers=list(frame),
            stubs=[str(label) for label in frame.index],
            cells=[list(row) for row in zip(*columns, strict=True)],
        )

    @property
    def widths(self) -> list[int]:
        """The characters that the row labels need, and then each column of cells."""
        rows = [[self.corner, *self.headers]]
        rows += [[stub, *row] for stub, row in zip(self.stubs, self.cells, strict=True)]
        widest = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [widest[0], *(width + 1 for width in widest[1:])]


def _padded_widths(widths: list[int], total: int) -> list[int]:
    """Widen a text table's columns so that, with a space between, they fill ``total``.

    The columns of numbers get equal shares up to a limit, and the labels the remainder.
    """
    label_width, *number_widths = widths
    count = len(number_widths)
    spare = total - sum(widths) - count
    padding = min(spare // count, _MAX_PADDING)
    label_width += spare - padding * count
    return [label_width, *(width + padding for width in number_widths)]


def _is_number(text: str) -> bool:
    """Tell whether a cell's text is a number, or the dash for a missing one."""
    return re.fullmatch(r"-|[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", text) is not None


def _csv(rows: Iterable[Iterable[str]]) -> str:
    """Return rows of cells as CSV in which no spreadsheet will find a formula."""

    def inert(text: str) -> str:
        text = text.strip()
        if _is_number(text):
            return text
        # Where a semicolon or a tab separates cells, one can begin inside a label.
        return re.sub(r"(^|[;\t\r\n])(?=[ \"]*[-=+@])", r"\1'", text)

    out = io.StringIO()
    csv.writer(out).writerows([inert(text) for text in row] for row in rows)
    return out.getvalue().replace("\r\n", "\n").removesuffix("\n")


class _TextTable(SimpleTable):
    """A table whose cells stay text in every form."""

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        """Return a copy of the table with its title and its text cells escaped."""
        escaped = copy.deepcopy(self)
        escaped.title = escape(self.title or "")
        for row in escaped:
            for cell in row:
                if isinstance(cell.data, str):
                    cell.data = escape(cell.data)
        return escaped

    def as_csv(self, **options: Any) -> str:
        title = [[self.title]] if self.title else []
        return _csv([*title, *([str(cell.data) for cell in row] for row in self)])

    def as_html(self, **options: Any) -> str:
        return SimpleTable.as_html(self._escaped(html.escape), **options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        escaped = self._escaped(lambda text: text.translate(_LATEX))
        return SimpleTable.as_latex_tabular(escaped, center, **options)


def _lay_out(
    title: str, header: list[list[str]], parts: list[Table]
) -> tuple[list[_TextTable], int]:
    """Return a summary's header and parts as text tables, and the width of them all.

    A row of the ``header`` has four cells: a label and a value, twice.
    """
    widths = [max(map(len, column)) for column in zip(*header, strict=True)]
    header_width = sum(widths) + 3
    part_widths = [sum(part.widths) + len(part.headers) for part in parts]
    total = max(_MIN_WIDTH, header_width, *part_widths)

    spare = total - header_width
    widths[1] += spare // 2
    widths[3] += spare - spare // 2
    latex_format: dict[str, Any] = {"replacements": {}}  # the cells are escaped already
    tables = [
        _TextTable(
            header,
            title=title,
            txt_fmt=_RULES | {"colwidths": widths},
            ltx_fmt=latex_format,
            data_aligns="lrlr",
            datatypes=["stub", 1, "stub", 3],
        )
    ]

    for part in parts:
        table = _TextTable(
            part.cells,
            part.headers,
            part.stubs,
            txt_fmt=_RULES | {"colwidths": _padded_widths(part.widths, total)},
            ltx_fmt=latex_format,
            data_aligns="r",
            header_align="r",
        )
        corner = table[0][0]
        corner.data = part.corner
        corner.datatype = "stub"
        tables.append(table)
    return tables, total


class SplineSummary(Summary):
    """A header of two columns, tables of one width, and numbered notes.

    Every form is made from ``tables`` and ``extra_txt`` as they then stand.
    """

    def __init__(
        self, title: str, pairs: Header, tables: list[Table], notes: list[str]
    ) -> None:
        super().__init__()
        lines = itertools.zip_longest(*pairs, fillvalue=("", ""))
        header = [[*left, f"  {label}", value] for left, (label, value) in lines]
        self.tables, width = _lay_out(title, header, [t for t in tables if t.stubs])
        if notes:
            wrapper = textwrap.TextWrapper(
                width,
                subsequent_indent=_INDENT,
                break_long_words=False,
                break_on_hyphens=False,
            )
            wrapped = (wrapper.fill(f"[{k}] {n}") for k, n in enumerate(notes, 1))
            self.add_extra_txt(["Notes:", *wrapped])

    @property
    def _lines(self) -> list[str]:
        """The text below the tables, with each note on one line."""
        return (self.extra_txt or "").replace(f"\n{_INDENT}", " ").splitlines()

    def as_csv(self) -> str:
        """Return the tables and notes as CSV."""
        parts = [table.as_csv() for table in self.tables]
        if self._lines:
            parts.append(_csv([line] for line in self._lines))
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return the tables and notes as HTML."""
        parts = [table.as_html() for table in self.tables]
        if self._lines:
            parts.append("<br/>".join(["", *map(html.escape, self._lines)]))
        return "\n".join(parts)

    def as_latex(self) -> str:
        """Return the tables and notes as LaTeX; they need the booktabs package."""
        parts = [table.as_latex_tabular() for table in self.tables]
        if self._lines:
            lines = (line.translate(_LATEX) for line in self._lines)
            parts.append("\\noindent " + " \\newline\n".join(lines))
        return "\n\n".join(parts)


def _formatted(
    values: ArrayLike | pd.DataFrame, formats: list[Format]
) -> list[list[str]]:
    """Return a matrix of numbers as rows of text, with a format for each column."""
    rows = np.asarray(values, float).tolist()
    return [[form(v) for form, v in zip(formats, row, strict=True)] for row in rows]


def coefficient_table(
    values: ArrayLike | pd.DataFrame, names: list[str], use_t: bool, alpha: float
) -> Table:
    """Lay out estimates, errors, statistics, p-values and both interval ends."""
    letter = "t" if use_t else "z"
    ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    limit = partial(number, decimals=3)
    return Table(
        corner="",
        headers=["coef", "std err", letter, f"P>|{letter}|", *ends],
        stubs=names,
        cells=_formatted(values, [number, number, fixed(3), fixed(3), limit, limit]),
    )


def smooth_table(frame: pd.DataFrame) -> Table:
    """Lay out the result of ``smooth_table()``."""
    headers = ["edf", "lam", "statistic", "P(none)", "P(linear)"]
    cells = _formatted(frame, [fixed(2), "{:.3g}".format, fixed(2), fixed(3), fixed(3)])
    return Table(
        corner="Smooths", headers=headers, stubs=list(frame.index), cells=cells
    )


def efficiency_table(values: pd.Series, baseline: str) -> Table:
    """Lay out a relative efficiency for each of a few terms."""
    cells = [[fixed(3)(value)] for value in values.tolist()]
    return Table(
        corner="Relative efficiency",
        headers=[f"over {baseline}"],
        stubs=list(map(str, values.index)),
        cells=cells,
    )


def area_efficiency_table(rows: dict[str, pd.Series]) -> Table:
    """Lay out the quartiles of the areas' relative efficiencies, by baseline."""
    cells = []
    for values in rows.values():
        known = values.to_numpy()[values.notna().to_numpy()]
        quartiles = np.quantile(
            known if len(known) else np.nan, [0, 0.25, 0.5, 0.75, 1]
        )
        cells.append([str(len(known)), *map(fixed(2), quartiles)])
    headers = ["areas", "min", "25%", "median", "75%", "max"]
    return Table(
        corner="Relative efficiency", headers=headers, stubs=list(rows), cells=cells
    )


def variance_table(cov_re: pd.DataFrame, others: dict[str, float]) -> Table:
    """Lay out the area effects' variances and correlations, and then the others."""
    cov = cov_re.to_numpy()
    q = len(cov)
    variances = np.append(cov.diagonal(), list(others.values()))
    values = np.full((len(variances), q + 1), np.nan)
    values[:, 0] = variances
    values[:, 1] = np.sqrt(variances)

    # The correlations fill a lower triangle; an effect of zero variance has none.
    sd = np.where(variances > 0, values[:, 1], np.nan)[:q]
    for k in range(q - 1):
        values[k + 1 : q, 2 + k] = (cov[k] / sd / sd[k])[k + 1 :]

    intercept, *slopes = cov_re.index
    return Table(
        corner="Variance components",
        headers=["variance", "std dev", *(f"corr {n}" for n in cov_re.index[:-1])],
        stubs=[intercept, *(f"slope of {name}" for name in slopes), *others],
        cells=[list(map(number, row)) for row in values.tolist()],
    )


def candidate_table(table: pd.DataFrame, chosen: int) -> Table:
    """Lay out the fence's candidates that are nearest to the chosen one."""
    lack_of_fit = table.pop("lack_of_fit")
    inside = np.where(table.pop("in_fence"), "yes", "no")
    table["lack of fit"] = lack_of_fit
    table["in fence"] = np.where(table.index == chosen, "selected", inside)

    # Only one that fits better than all simpler ones can be selected at any c.
    table = table[(lack_of_fit == lack_of_fit.cummin()) | (table.index == chosen)]
    distance = np.abs(np.arange(len(table)) - table.index.get_loc(chosen))
    nearest = np.argsort(distance, kind="stable")[:_MAX_CANDIDATES]
    table = table.iloc[np.sort(nearest)]
    corner = f"Candidates ({len(table)} of {len(lack_of_fit)})"
    return Table.of(table.set_axis(table.index + 1), corner)
