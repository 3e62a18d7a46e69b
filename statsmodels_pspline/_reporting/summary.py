"""A statsmodels Summary whose labels stay text in HTML and LaTeX."""

from __future__ import annotations

import html
import numbers
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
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
            [(formats or {}).get(name, number)(value) for value in frame[name]]
            for name in frame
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


class SplineSummary(Summary):
    """A header of two columns, tables of one width, and numbered notes."""

    def __init__(
        self,
        title: str,
        left: list[tuple[str, str]],
        right: list[tuple[str, str]],
        tables: list[Table],
        notes: list[str],
    ) -> None:
        super().__init__()
        count = max(len(left), len(right))
        left, right = (
            side + [("", "")] * (count - len(side)) for side in (left, right)
        )
        self._title, self._parts = title, [t for t in tables if t.stubs]
        self._header = [[*a, *b] for a, b in zip(left, right, strict=True)]
        self.tables = self._tables(str)
        width = len(self.tables[0].as_text().splitlines()[1])
        self._notes = [f"[{k}] {note}" for k, note in enumerate(notes, 1)]
        if notes:
            wrapped = (
                textwrap.fill(n, width, subsequent_indent="    ") for n in self._notes
            )
            self.add_extra_txt(["Notes:", *wrapped])

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        header = [[a, b, f"  {c}", d] for a, b, c, d in self._header]
        widths = [max(map(len, column)) for column in zip(*header, strict=True)]
        total = max(
            _WIDTH,
            sum(widths) + 3,
            *(sum(t.widths) + len(t.headers) for t in self._parts),
        )
        spare = total - sum(widths) - 3
        widths[1] += spare // 2
        widths[3] += spare - spare // 2
        style: dict[str, Any] = {"ltx_fmt": {"replacements": {}}}
        rules = {
            "table_dec_above": "=",
            "table_dec_below": "=",
            "header_dec_below": "-",
        }
        tables = [
            SimpleTable(
                [[escape(cell) for cell in row] for row in header],
                title=escape(self._title),
                data_aligns="lrlr",
                datatypes=["stub", 1, "stub", 3],
                txt_fmt=rules | {"colwidths": widths},
                **style,
            )
        ]
        for part in self._parts:
            table = SimpleTable(
                [[escape(cell) for cell in row] for row in part.cells],
                [escape(text) for text in part.headers],
                [escape(text) for text in part.stubs],
                data_aligns="r",
                header_align="r",
                txt_fmt=rules | {"colwidths": _stretch(part.widths, total)},
                **style,
            )
            table[0][0].data, table[0][0].datatype = escape(part.corner), "stub"
            tables.append(table)
        return tables

    def as_html(self) -> str:
        """Return the tables and notes as HTML."""
        parts = [table.as_html() for table in self._tables(html.escape)]
        if self._notes:
            parts.append("<br/>".join(["", "Notes:", *map(html.escape, self._notes)]))
        return "\n".join(parts)

    def as_latex(self) -> str:
        """Return the tables and notes as LaTeX; they need the booktabs package."""
        tables = self._tables(lambda text: text.translate(_LATEX))
        parts = [table.as_latex_tabular() for table in tables]
        if self._notes:
            notes = (note.translate(_LATEX) for note in self._notes)
            parts.append(" \\newline\n".join(["\\noindent Notes:", *notes]))
        return "\n\n".join(parts)


def coefficient_table(
    names: list[str], columns: list[Any], use_t: bool, alpha: float
) -> Table:
    """Lay out estimates, errors, statistics, p-values and both interval ends."""
    letter = "t" if use_t else "z"
    headers = [
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    frame = pd.DataFrame(dict(zip(headers, columns, strict=True)), index=names)
    formats = {letter: fixed(3), headers[3]: fixed(3)}
    return Table.of(
        frame, formats=formats | dict.fromkeys(headers[4:], lambda v: number(v, 3))
    )


def smooth_table(frame: pd.DataFrame) -> Table:
    """Lay out the result of ``smooth_table()``."""
    names = {"pvalue": "P(none)", "pvalue_nonlinear": "P(linear)"}
    formats = {"edf": fixed(2), "lam": "{:.3g}".format, "statistic": fixed(2)}
    formats |= dict.fromkeys(names.values(), fixed(3))
    return Table.of(frame.rename(columns=names), "Smooths", formats)


def efficiency_table(values: pd.Series, baseline: str) -> Table:
    """Lay out a relative efficiency for each of a few terms."""
    return Table.of(
        values.to_frame(f"over {baseline}"),
        "Relative efficiency",
        {f"over {baseline}": fixed(3)},
    )


def area_efficiency_table(values: pd.Series) -> Table:
    """Lay out the quartiles of the areas' relative efficiencies."""
    known = values.dropna()
    levels = {"min": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "max": 1}
    row = {"areas": len(known)} | {k: known.quantile(q) for k, q in levels.items()}
    frame = pd.DataFrame(row, index=["over the direct estimator"])
    return Table.of(frame, "Relative efficiency", dict.fromkeys(levels, fixed(2)))
