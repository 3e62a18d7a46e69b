"""Where other libraries' objects hold more, or less, than they seem to."""

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from libpysal.weights import W
from shapely import box

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning

from ..support.cases import clean


def test_polars_long_ids_levels_and_structs():
    """Ids too long for a float stay distinct, and levels are sorted."""
    data = clean().sort_values("g", ascending=False)
    area = [None] + [2**60 + int(k) for k in data["area"][1:]]
    frame = pl.DataFrame(
        {"y": data["y"].to_numpy(), "g": data["g"].tolist(), "area": area}
    )
    frame = frame.with_columns(pl.col("g").cast(pl.Categorical), s=pl.struct("y", "g"))

    model = smf.pspline_mixed("y ~ g", frame, "area")

    assert model.n_groups == 15
    assert model.exog_names[1:] == ["g[T.b]", "g[T.c]"]


def test_a_weight_of_zero_is_no_border():
    data = clean().head(30)
    ring = {k: [(k - 1) % 30, (k + 1) % 30] for k in range(30)}
    with_opposite = {k: [*neighbours, (k + 15) % 30] for k, neighbours in ring.items()}
    weights = W(with_opposite, {k: [1, 1, 0] for k in with_opposite})

    res = smf.pspline_fh("y ~ z", data, "var", neighbours=weights).fit()

    expected = smf.pspline_fh("y ~ z", data, "var", neighbours=ring).fit()
    assert res.llf == expected.llf


def test_a_maps_aspect_is_that_of_all_its_shapes():
    squares = [box(-100, 25, -80, 49), box(-160, 58, -140, 70), None]
    shapes = geopandas.GeoDataFrame(geometry=squares, crs=4326)
    table = pd.DataFrame({"estimate": [1.0, 2, 3], "cv": [0.1, 0.5, 0.5]})

    with pytest.warns(DataWarning, match="Shapes 2 have no geometry"):
        aspect = sp.plot_map(table, shapes).axes[0].get_aspect()
    assert aspect == pytest.approx(1 / np.cos(np.radians(47.5)))
