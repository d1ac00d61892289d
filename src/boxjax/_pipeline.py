"""Cuts a panel into chunks and runs them on the driver threads. Every front end comes here."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from boxjax._chunk import block_of, covariances_of, fit_chunk, with_history
from boxjax._data.columnar import Array, Ragged, gather, groups
from boxjax._data.panel import Panel
from boxjax._engine import classes
from boxjax._engine.workers import parallelism, spread
from boxjax._estimation import forecasting, updating
from boxjax._estimation.optimise import Settings
from boxjax._models import Fitted, Models
from boxjax._requests import Details, Forecasts, Outlook, periods_of
from boxjax._selection.fourier import MOST_HARMONICS
from boxjax._specs import ARIMA, Model, harmonics

T = TypeVar("T")
Advance = Callable[[int], None]

_CELLS = 2**21  # of one chunk's dense arrays, which is what bounds memory


def chunks(lengths: Array, columns: int, most: int) -> Iterator[tuple[int, Array]]:
    """Rows of one capacity, in a number of equal chunks that keeps every thread busy."""
    for (capacity,), rows in groups(classes.capacity_for(lengths)):
        size = max(min(most, _CELLS // (capacity * columns)), 1)
        count = -(-len(rows) // (size * parallelism())) * parallelism()
        # A handful of short series fills the lanes of one thread and no more.
        count = min(count, max(len(rows) * capacity // 2048, 1), len(rows))
        rows = rows[np.argsort(lengths[rows], kind="stable")]
        for i in range(count):
            yield capacity, rows[i::count]


def map_chunks(
    function: Callable[[int, Array], T], tasks: Iterator[tuple[int, Array]], advance: Advance | None
) -> T:
    """Run ``function(capacity, rows)`` on every chunk, and put the tables together in order."""

    def work(task: tuple[int, Array]) -> tuple[Array, T]:
        # Bad data yields NaN in its own row, which is then reported as that row's status.
        with np.errstate(all="ignore"):
            result = function(*task)
        if advance:
            advance(len(task[1]))
        return task[1], result

    return gather(list(spread(work, tasks)))


def column_count(model: Model, regressors: int) -> int:
    return 2 + regressors + sum(2 * (n or MOST_HARMONICS) for _, n in harmonics(model))


def fit_panel(
    panel: Panel,
    model: Model,
    details: Details = Details(),
    optimiser: Any = None,
    advance: Advance | None = None,
    start: Models | None = None,
) -> Fitted:
    """Fit every series of the panel; ``start`` has an earlier model, or a failed one, for each."""
    periods, settings = periods_of(model, panel.calendar), Settings.of(model, optimiser)
    columns, most = column_count(model, len(panel.regressor_names)), 2048
    if not isinstance(model, ARIMA):
        columns, most = columns * max(2, model.combine), 256

    def chunk(capacity: int, rows: Array) -> Fitted:
        earlier = None if start is None else start.take(rows)
        return fit_chunk(
            panel.take(rows), model, periods[rows], capacity, details, settings, earlier
        )

    return map_chunks(chunk, chunks(panel.values.lengths, columns, most), advance)


def covariances(panel: Panel, models: Models) -> Ragged:
    """The covariance of each best model's estimates, given the panel that it was fitted to."""

    def chunk(capacity: int, rows: Array) -> Ragged:
        part = models.take(rows)
        return covariances_of(block_of(panel.take(rows), part, capacity), part)

    columns = column_count(models.spec, len(panel.regressor_names))
    return map_chunks(chunk, chunks(panel.values.lengths, columns, 2048), None)


def update_models(
    models: Models, panel: Panel, details: Details = Details(), advance: Advance | None = None
) -> Fitted:
    """Take in the panel, which has the new rows of each model, or none."""

    def chunk(capacity: int, rows: Array) -> Fitted:
        part = models.take(rows)
        block, problems = updating.continuation(part, panel.take(rows), capacity)
        part, predictions, variances = updating.update(part, block)
        result = Fitted(replace(part, update_problem=problems))
        if details.fitted:
            return with_history(
                result, block, predictions, variances, np.zeros(len(rows), np.int64)
            )
        return result

    return map_chunks(chunk, chunks(panel.values.lengths, model_columns(models), 4096), advance)


def model_columns(models: Models) -> int:
    return column_count(models.spec, len(models.regressor_names)) * int(
        models.components.counts.max()
    )


def forecast_models(models: Models, future: Array, outlook: Outlook) -> Forecasts:
    """Forecast every model; ``future`` holds the regressors (series, horizon, k)."""
    columns = model_columns(models)
    tasks = chunks(np.full(len(models), outlook.horizon), columns + len(outlook.levels), 4096)
    return map_chunks(
        lambda _, rows: forecasting.forecast(models.take(rows), future[rows], outlook), tasks, None
    )
