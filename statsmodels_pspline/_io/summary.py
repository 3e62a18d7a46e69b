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

Header = tuple[list[tuple[str, str]], list[tuple[str, str]]]  # left and right
_WIDTH = 78
_CANDIDATES = 12
_INDENT = "    "
_LATEX = str.maketrans(
    {c: "\\" + c for c in "#$%&_{}"}
    | {c: f"\\ensuremath{{{c}}}" for c in "<>|"}
    | {c: f"{{{c}}}" for c in "[]"}
    | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\textasciitilde{}"}
)


def number(value: Any, decimals: int = 4) -> str:
    """Format a number so that at least three of its digits show."""
    if isinstance(value, str | numbers.Integral):
        return str(value)
    if np.isnan(value):
        return "-"
    size = abs(value)
    if size == 0 or 10.0 ** (2 - decimals) <= size < 1e4:
        return f"{value:.{decimals}f}"
    return f"{value:.1f}" if 1e4 <= size < 1e8 else f"{value:.3g}"


def fixed(decimals: int) -> Callable[[Any], str]:
    """Return a format with that many decimals, as for p-values."""
    return lambda v: (
        "-" if np.isnan(v) else f"{v:.{decimals}f}" if abs(v) < 1e7 else f"{v:.3g}"
    )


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
        formats: dict[str, Callable[[Any], str]] | None = None,
    ) -> Table:
        columns = [
            [(formats or {}).get(name, number)(value) for value in values.tolist()]
            for name, values in frame.items()
        ]
        cells = [list(row) for row in zip(*columns, strict=True)]
        return cls(corner, list(frame), [str(i) for i in frame.index], cells)

    @property
    def widths(self) -> list[int]:
        rows = [[self.corner, *self.headers]]
        rows += [[s, *c] for s, c in zip(self.stubs, self.cells, strict=True)]
        widest = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [widest[0], *(width + 1 for width in widest[1:])]


def _stretch(widths: list[int], total: int) -> list[int]:
    """Share the spare width among the columns of numbers."""
    spare, count = total - sum(widths) - len(widths) + 1, len(widths) - 1
    each = min(spare // count, 6)
    return [widths[0] + spare - each * count, *(w + each for w in widths[1:])]


def _is_number(text: str) -> bool:
    return re.fullmatch(r"-|[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", text) is not None


def _csv(rows: Iterable[Iterable[str]]) -> str:
    """Write cells that stay whole, and that no spreadsheet takes for a formula."""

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
        twin = copy.deepcopy(self)
        twin.title = escape(self.title or "")
        for cell in (cell for row in twin for cell in row):
            cell.data = escape(cell.data) if isinstance(cell.data, str) else cell.data
        return twin

    def as_csv(self, **options: Any) -> str:
        title = [[self.title]] if self.title else []
        return _csv([*title, *([str(cell.data) for cell in row] for row in self)])

    def as_html(self, **options: Any) -> str:
        return SimpleTable.as_html(self._escaped(html.escape), **options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        twin = self._escaped(lambda text: text.translate(_LATEX))
        return SimpleTable.as_latex_tabular(twin, center, **options)


def _lay_out(
    title: str, header: list[list[str]], parts: list[Table]
) -> tuple[list[Any], int]:
    """Return the header and the tables, and the width that they all have."""
    widths = [max(map(len, column)) for column in zip(*header, strict=True)]
    needed = [sum(table.widths) + len(table.headers) for table in parts]
    total = max(_WIDTH, sum(widths) + 3, *needed)
    spare = total - sum(widths) - 3
    widths[1] += spare // 2
    widths[3] += spare - spare // 2
    style: dict[str, Any] = {"ltx_fmt": {"replacements": {}}}
    rules = {"table_dec_above": "=", "table_dec_below": "=", "header_dec_below": "-"}
    kinds: dict[str, Any] = {"data_aligns": "lrlr", "datatypes": ["stub", 1, "stub", 3]}
    layout = rules | {"colwidths": widths}
    tables = [_TextTable(header, title=title, txt_fmt=layout, **kinds, **style)]
    style |= {"data_aligns": "r", "header_align": "r"}
    for part in parts:
        layout = rules | {"colwidths": _stretch(part.widths, total)}
        cells = part.cells, part.headers, part.stubs
        table = _TextTable(*cells, txt_fmt=layout, **style)
        table[0][0].data, table[0][0].datatype = part.corner, "stub"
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
        header = [[a, b, f"  {c}", d] for (a, b), (c, d) in lines]
        self.tables, width = _lay_out(title, header, [t for t in tables if t.stubs])
        wrapper = textwrap.TextWrapper(width, subsequent_indent=_INDENT)
        wrapper.break_long_words = wrapper.break_on_hyphens = False
        if notes:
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


def _formatted(values: Any, formats: list[Callable[[Any], str]]) -> list[list[str]]:
    rows = np.asarray(values, float).tolist()
    return [[form(v) for form, v in zip(formats, row, strict=True)] for row in rows]


def coefficient_table(
    values: Any, names: list[str], use_t: bool, alpha: float
) -> Table:
    """Lay out estimates, errors, statistics, p-values and both interval ends."""
    letter, ends = "t" if use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    end = partial(number, decimals=3)
    cells = _formatted(values, [number, number, fixed(3), fixed(3), end, end])
    return Table("", ["coef", "std err", letter, f"P>|{letter}|", *ends], names, cells)


def smooth_table(frame: pd.DataFrame) -> Table:
    """Lay out the result of ``smooth_table()``."""
    headers = ["edf", "lam", "statistic", "P(none)", "P(linear)"]
    cells = _formatted(frame, [fixed(2), "{:.3g}".format, fixed(2), fixed(3), fixed(3)])
    return Table("Smooths", headers, list(frame.index), cells)


def efficiency_table(values: pd.Series, baseline: str) -> Table:
    """Lay out a relative efficiency for each of a few terms."""
    cells = [[fixed(3)(value)] for value in values.tolist()]
    return Table(
        "Relative efficiency", [f"over {baseline}"], list(map(str, values.index)), cells
    )


def area_efficiency_table(rows: dict[str, pd.Series]) -> Table:
    """Lay out the quartiles of the areas' relative efficiencies, by baseline."""
    cells = []
    for values in rows.values():
        known = values.to_numpy()[values.notna().to_numpy()]
        found = np.quantile(known if len(known) else np.nan, [0, 0.25, 0.5, 0.75, 1])
        cells.append([str(len(known)), *map(fixed(2), found)])
    headers = ["areas", "min", "25%", "median", "75%", "max"]
    return Table("Relative efficiency", headers, list(rows), cells)


def variance_table(cov_re: pd.DataFrame, others: dict[str, float]) -> Table:
    """Lay out the area effects' variances and correlations, and then the others."""
    cov, (first, *slopes) = cov_re.to_numpy(), cov_re.index
    variances, q = np.append(cov.diagonal(), list(others.values())), len(cov)
    values = np.full((len(variances), q + 1), np.nan)
    values[:, 0], values[:, 1] = variances, np.sqrt(variances)
    spread = np.where(variances > 0, values[:, 1], np.nan)[:q]
    for k in range(q - 1):
        values[k + 1 : q, 2 + k] = (cov[k] / spread / spread[k])[k + 1 :]
    headers = ["variance", "std dev", *(f"corr {name}" for name in cov_re.index[:-1])]
    stubs = [first, *(f"slope of {name}" for name in slopes), *others]
    cells = [list(map(number, row)) for row in values.tolist()]
    return Table("Variance components", headers, stubs, cells)


def candidate_table(table: pd.DataFrame, chosen: int) -> Table:
    """Lay out the fence's candidates that are nearest to the chosen one."""
    q, inside = table.pop("lack_of_fit"), np.where(table.pop("in_fence"), "yes", "no")
    table["lack of fit"] = q
    table["in fence"] = np.where(table.index == chosen, "selected", inside)
    # Only one that fits better than all simpler ones can be selected at any c.
    table = table[(q == q.cummin()) | (table.index == chosen)]
    distance = np.abs(np.arange(len(table)) - table.index.get_loc(chosen))
    table = table.iloc[np.sort(np.argsort(distance, kind="stable")[:_CANDIDATES])]
    corner = f"Candidates ({len(table)} of {len(q)})"
    return Table.of(table.set_axis(table.index + 1), corner)
