"""The summary as text, CSV, HTML and LaTeX."""

import csv
import io

import pytest
import statsmodels.formula.api as smf

from ..support.cases import clean


@pytest.mark.parametrize("label", ["=1+1", "-2+3", "@a", 'x",=1', "x;=1", "x\n+1"])
def test_csv_keeps_labels_whole_and_inert(label):
    """No cell starts a spreadsheet formula, and the numbers stay beside their names."""
    data = clean().rename(columns={"y": label}).replace({"g": {"b": label}})
    res = smf.pspline_gls(f"Q({label!r}) ~ g + ps(x, knots=4, degree=2)", data).fit()

    summary = res.summary(title=label)

    for text in (summary.as_csv(), summary.tables[0].as_csv()):
        for delimiter in ",;":
            reader = csv.reader(io.StringIO(text), delimiter=delimiter)
            cells = [cell for row in reader for cell in row]
            assert not any(cell.startswith(("=", "+", "@", "-2+")) for cell in cells)

    rows = {}
    for row in filter(None, csv.reader(io.StringIO(summary.as_csv()))):
        rows.setdefault(row[0], row[1:])  # a term has a row of efficiency too
    assert float(rows["Intercept"][0]) == pytest.approx(res.params["Intercept"], 1e-2)
    assert float(rows["ps(x, knots=4, degree=2)"][0]) == round(res.edf.iloc[-1], 2)


@pytest.mark.parametrize("form", ["as_text", "as_csv", "as_html", "as_latex"])
def test_every_form_follows_changes_to_a_summary(form):
    summary = smf.pspline_gls("y ~ ps(x)", clean()).fit().summary()

    assert "Notes:" in getattr(summary, form)()

    summary.add_extra_txt(["Draft"])
    summary.tables.pop()
    text = getattr(summary, form)()
    assert "Draft" in text
    assert "Notes:" not in text
    assert "efficiency" not in text
