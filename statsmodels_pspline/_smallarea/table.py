"""The one way from an area estimator to its table."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .arguments import AreaArguments
from .checks.benchmark import check_benchmark, warn_of_far_adjustment
from .estimators.base import AreaEstimator, AreaPrediction
from .layout import lay_out
from .uncertainty.bootstrap import ErrorMeasures, bootstrap


def area_table(
    estimator: AreaEstimator, arguments: AreaArguments
) -> dict[Hashable, pd.DataFrame]:
    """Return an estimator's table of area estimates, as a frame for each indicator.

    The steps are the same for every model: predict, check any benchmark and adjust to
    it, measure the errors, and lay out the columns.
    """
    predictions = []
    for prediction in estimator.predict():
        if prediction.benchmark is not None:
            check_benchmark(
                prediction.benchmark,
                prediction.benchmark_context,
                arguments.benchmark,
                totals=prediction.total_weight is not None,
            )
            prediction = estimator.adjust(prediction, prediction.benchmark)
        predictions.append(prediction)
    errors = _error_measures(estimator, predictions, arguments)

    frames = {}
    for prediction, measures in zip(predictions, errors, strict=True):
        # An analytic MSE counts the adjustment as a bias. A bootstrap's cannot.
        if arguments.bootstraps and prediction.benchmark is not None:
            warn_of_far_adjustment(
                prediction.benchmark, prediction.adjustment, measures.mse
            )

        direct = estimator.direct(prediction)
        if arguments.mse is None:
            limits = measures.mse, measures.mse  # all NaN
        else:
            limits = estimator.limits(prediction, measures.mse, arguments)
        frames[prediction.label] = lay_out(
            estimator.rows,
            prediction.estimate,
            errors=measures,
            limits=limits,
            direct=direct,
            total_weight=prediction.total_weight,
        )
    return frames


def _error_measures(
    estimator: AreaEstimator,
    predictions: list[AreaPrediction],
    arguments: AreaArguments,
) -> list[ErrorMeasures]:
    """Return each indicator's MSEs by the method that was asked for, or NaN."""
    if arguments.bootstraps:
        return bootstrap(estimator.replicate(predictions), arguments)
    if arguments.mse == "analytic":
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
