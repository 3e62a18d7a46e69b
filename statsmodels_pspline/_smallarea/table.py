"""The one way from an area estimator to its table."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .checks.plausibility import check_benchmark_scale
from .estimators.base import AreaEstimator, AreaPrediction
from .layout import lay_out
from .options import AreaOptions
from .uncertainty.bootstrap import ErrorMeasures, bootstrap


def area_table(
    estimator: AreaEstimator, options: AreaOptions
) -> dict[Hashable, pd.DataFrame]:
    """Return an estimator's table of area estimates, as a frame for each indicator.

    The steps are the same for every model: predict, adjust to any benchmark, measure
    the errors, check the benchmark against them, and lay out the columns.
    """
    predictions = [
        _benchmarked(estimator, prediction) for prediction in estimator.predict()
    ]
    errors = _error_measures(estimator, predictions, options)

    frames = {}
    for prediction, measures in zip(predictions, errors, strict=True):
        # An analytic MSE counts the adjustment as a bias. A bootstrap's cannot.
        if options.mse == "bootstrap" and prediction.benchmark is not None:
            prediction.benchmark.check(prediction.adjustment, measures.mse)

        direct = estimator.direct(prediction)
        if options.mse is None:
            limits = measures.mse, measures.mse  # all NaN
        else:
            limits = estimator.limits(prediction, measures.mse, options)
        frames[prediction.label] = lay_out(
            estimator.rows,
            prediction.estimate,
            errors=measures,
            limits=limits,
            direct=direct,
            total_weight=prediction.total_weight,
        )
    return frames


def _benchmarked(
    estimator: AreaEstimator, prediction: AreaPrediction
) -> AreaPrediction:
    """Adjust area estimates to their benchmark, if they have one.

    A stated figure that is far from every sampled response gets a warning first, as
    it is probably on another scale.
    """
    benchmark = prediction.benchmark
    if benchmark is None:
        return prediction

    response = prediction.response
    if response is not None and not benchmark.direct:
        if prediction.total_weight is None:
            figures = benchmark.stated_figures
            divisor = ""
        else:
            figures = benchmark.figures
            divisor = " / N"
        check_benchmark_scale(
            figures, response.values, response.transform, response.name, divisor
        )
    return estimator.adjust(prediction, benchmark)


def _error_measures(
    estimator: AreaEstimator, predictions: list[AreaPrediction], options: AreaOptions
) -> list[ErrorMeasures]:
    """Return each indicator's MSEs by the method that was asked for, or NaN."""
    if options.mse == "bootstrap":
        return bootstrap(estimator.replicate(predictions), options)
    if options.mse == "analytic":
        return [
            ErrorMeasures(mse=estimator.analytic_mse(prediction))
            for prediction in predictions
        ]
    unknown = np.full(len(estimator.rows.index), np.nan)
    return [ErrorMeasures(mse=unknown)] * len(predictions)


def indicator_table(tables: dict[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Interleave tables of the same areas, indexed by area and then indicator."""
    areas = next(iter(tables.values())).index
    labels = pd.Index(list(tables), dtype=object, tupleize_cols=False)
    area, label = np.divmod(np.arange(len(areas) * len(labels)), len(labels))

    outer = areas if areas.nlevels > 1 else pd.MultiIndex([areas], [range(len(areas))])
    index = pd.MultiIndex(
        levels=[*outer.levels, labels],
        codes=[*(codes[area] for codes in outer.codes), label],
        names=[*areas.names, "indicator"],
    )
    table = pd.concat(tables.values()).iloc[label * len(areas) + area]
    return table.drop(columns=["bias", "mae"], errors="ignore").set_axis(index)
