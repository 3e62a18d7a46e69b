"""Maps, and the report as a page and as a workbook."""

import os
import shutil
import sys

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning

from ..support.compare import close
from ..support.simulated import clustered, grid_map, squares

HOSTILE = {"a1": "=1+1", "a2": "<b>x</b>", "a3": "<img src=http://localhost/a>"}


@pytest.fixture(scope="module")
def rates():
    """Return a fit to rates whose labels hold markup, its table, and its shapes."""
    data = grid_map(6)[0].replace({"name": HOSTILE})
    data["g"] = np.where(data.index % 2, "<i>", "+a")
    res = smf.pspline_fh(
        "rate ~ g + ps(x, 3)", data, areas="name", transform="logit", n_eff="n"
    ).fit()
    return res, res.area_means(), squares(data)


def test_a_map_shades_each_shape_by_its_own_area(rates):
    _, full_table, shapes = rates
    table = full_table.assign(cv=np.where(np.arange(36) < 3, 0.5, 0.1)).drop("a9")[::-1]

    with pytest.warns(DataWarning, match="Only in shapes \\(1\\): 'a9'"):
        ax = sp.plot_map(table, shapes).axes[0]

    shaded, hatched, grey = ax.collections
    close(shaded.get_array(), table["estimate"][shapes.index.drop("a9")])
    assert len(hatched.get_paths()) == 3
    assert len(grey.get_paths()) == 1
    assert hatched.get_hatch()
    assert len(ax.get_legend().get_texts()) == 2

    with_id_column = shapes.rename_axis("id").reset_index()
    figure = sp.plot_map(full_table, with_id_column, "mse", on="id")
    close(figure.axes[0].collections[0].get_array(), full_table["mse"])


def test_a_map_lists_what_either_side_lacks(rates):
    _, table, shapes = rates

    with pytest.warns(DataWarning, match="table.*'a20'.*shapes.*'A20'.*Near matches"):
        sp.plot_map(table, shapes.rename({"a20": "A20"}))
    with pytest.raises(ValueError, match="share no area.*on="):
        sp.plot_map(table, shapes.reset_index(drop=True))
    with pytest.raises(ValueError, match="Did you mean 'estimate'"):
        sp.plot_map(table, shapes, "estimat")
    with pytest.raises(TypeError, match="must be a GeoDataFrame"):
        sp.plot_map(table, table)


def test_row_numbers_are_not_taken_for_ids(rates, tmp_path):
    res, table, shapes = rates
    table = table.set_axis(pd.Index(np.arange(1, 37), name="code"))
    shapes = shapes.reset_index(drop=True).assign(id=table.index)
    filtered = shapes[shapes["id"] != 7]
    shuffled = shapes.sample(frac=1, random_state=0)
    path = tmp_path / "a.html"

    for numbered in (shapes, filtered, shuffled):
        with pytest.raises(ValueError, match="may be row numbers.*on="):
            sp.write_report(res, table, path, numbered)

    sp.write_report(res, table, path, shapes, on="id")
    assert "The estimates." in path.read_text()


def test_a_report_states_its_level_and_refuses_another_fit(rates, tmp_path):
    res = rates[0]
    path = tmp_path / "a.html"
    sp.write_report(res, res.area_means(alpha=0.1), path)

    assert "Level of the intervals" in path.read_text()
    assert "90%" in path.read_text()
    with pytest.raises(ValueError, match="another fit"):
        sp.write_report(res, res.model.fit("adjusted").area_means(), path)


def test_the_workbook_holds_numbers_and_text(rates, tmp_path):
    res, table, shapes = rates
    limits = tuple(table["cv"].quantile([0.25, 0.75]))

    sp.write_report(res, table, tmp_path / "a.xlsx", shapes, limits)

    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Estimates", "Model", "Checks", "Figures"]
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not any(cell.data_type == "f" for cell in cells)  # no formulas
    assert not plt.get_fignums()

    columns = {
        name: values for name, *values in zip(*book["Estimates"].values, strict=True)
    }
    grades = np.array(["Publish", "Use with caution", "Unreliable"])
    limits_exceeded = sum(table["cv"] > limit for limit in limits)
    assert columns["name"] == table.index.tolist()
    close(columns["estimate"], table["estimate"], 1e-14)
    assert columns["reliability"] == list(grades[limits_exceeded])

    intercept_row = next(row for row in book["Model"].values if row[0] == "Intercept")
    close(intercept_row[1], res.params["Intercept"], 1e-3)


def test_unit_level_indicators_have_a_part_each(tmp_path):
    pop, sample = clustered()
    res = smf.pspline_mixed("y ~ z", sample, "area").fit()
    table = res.area_indicators(pop, ["head_count", 0.5], 5, reps=3, draws=2, rng=0)
    shapes = squares(grid_map(4)[0][:12].assign(name=range(12)))
    sp.write_report(res, table, tmp_path / "a.html", shapes)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "Head count</h2>" in page
    assert "50% quantile</h2>" in page
    assert page.count('<th scope="row">') == 24
    assert page.count("<img") == 7
    assert len(sp.plot_map(table, shapes).axes) == 4

    res.remove_data()
    sp.write_report(res, res.area_means(pop, mse=None), tmp_path / "b.html")
    assert "Not assessed" in (tmp_path / "b.html").read_text("utf-8")


def test_labels_stay_text_in_the_page(rates, tmp_path):
    res, table, _ = rates

    sp.write_report(res, table, tmp_path / "a.html")

    page = (tmp_path / "a.html").read_text("utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>x" not in page
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.html", "jinja2", "report"),
        ("a.xlsx", "xlsxwriter", "report"),
        ("a.html", "geopandas", "maps"),
    ],
)
def test_a_missing_extra_is_named(rates, tmp_path, monkeypatch, name, module, extra):
    res, table, shapes = rates
    if extra != "maps":
        shapes = None
    monkeypatch.setitem(sys.modules, module, None)

    with pytest.raises(ImportError, match=rf'pip install ".\[{extra}\]"'):
        sp.write_report(res, table, tmp_path / name, shapes)


def test_a_failed_write_leaves_the_earlier_file(rates, tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("No space left on device")

    res, table, _ = rates
    path = tmp_path / "a.xlsx"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", disk_full)

    with pytest.raises(OSError, match="No space"):
        sp.write_report(res, table, path)

    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_bad_arguments(rates, tmp_path):
    res, table, _ = rates

    for arguments, message in [
        ((res, table, tmp_path / "a.pdf"), "'.html', '.xlsx'"),
        ((res, table, tmp_path / "a.html", None, (16.6, 33.3)), "two fractions"),
        ((res, table[["estimate"]], tmp_path / "a.html"), "area_means"),
        ((table, table, tmp_path / "a.html"), "results must"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            sp.write_report(*arguments)


@pytest.mark.browser
def test_a_browser_shows_the_page_without_the_network(rates, tmp_path):
    from playwright.sync_api import sync_playwright

    res, table, shapes = rates
    path = tmp_path / "a.html"
    sp.write_report(res, table, path, shapes)

    requests = []
    errors = []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))  # blocked ones
        page.goto(path.as_uri(), wait_until="networkidle")
        labels = page.locator("table.estimates tbody th").all_inner_texts()
        cells = page.locator(
            "table.estimates tbody td:nth-of-type(1)"
        ).all_inner_texts()
        widths = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth)")
    assert labels == table.index.tolist()
    close(list(map(float, cells)), table["estimate"], 0, 1e-3)
    assert len(widths) == 6
    assert min(widths) > 400
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not errors
