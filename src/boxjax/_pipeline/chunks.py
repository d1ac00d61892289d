"""Cuts a panel into chunks and runs them on the driver threads. Every front end comes here."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from boxjax._base.columnar import Array, Ragged, gather, groups
from boxjax._data.panel import Panel
from boxjax._engine import classes
from boxjax._engine.workers import parallelism, spread
from boxjax._estimation import forecasting, updating
from boxjax._estimation.optimise import Settings
from boxjax._model.fitted import Fitted, Models, state_size
from boxjax._model.requests import Details, Forecasts, Outlook, periods_of
from boxjax._model.specs import ARIMA, Model, harmonics
from boxjax._pipeline.fitting import block_of, covariances_of, fit_chunk, with_history
from boxjax._selection.fourier import MOST_HARMONICS

T = TypeVar("T")
Advance = Callable[[int], None]

_CELLS = 2**21  # of one chunk's dense arrays, which is what bounds memory
_FEWEST = 12  # series that fill the lanes of one thread in a search


def chunks(
    lengths: Array, columns: int, most: int, fewest: int = _FEWEST
) -> Iterator[tuple[int, Array]]:
    """Rows of one capacity, in a number of equal chunks that keeps every thread busy.

    The Python in each chunk runs on one core at a time, so no thread is added for less work than
    the ``fewest`` series of the smallest capacity.
    """
    for (capacity,), rows in groups(classes.capacity_for(lengths)):
        size = max(min(most, _CELLS // (capacity * columns)), 1)
        worth = len(rows) * capacity // (fewest * int(classes.capacity_for(1)))
        threads = max(min(parallelism(), worth), 1)
        count = min(-(-len(rows) // (size * threads)) * threads, len(rows))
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
    columns = column_count(model, len(panel.regressor_names))
    if isinstance(model, ARIMA):
        size = state_size(np.array([model.order + model.seasonal_order]), periods.max(initial=1))
        tasks = chunks(panel.values.lengths, columns, 8192, max(1024 // int(size[0]), _FEWEST))
    else:
        tasks = chunks(panel.values.lengths, columns * max(2, model.combine), 256)

    # The history is as large as the data, so each thread puts its own part in place.
    history: dict[str, Any] = {
        name: panel.values.like(np.empty(len(panel.values.values)))
        for name in ("fitted", "residuals", "variances") * details.fitted
    }

    def chunk(capacity: int, rows: Array) -> Fitted:
        earlier = None if start is None else start.take(rows)
        found = fit_chunk(
            panel.take(rows), model, periods[rows], capacity, details, settings, earlier
        )
        if history:
            places = panel.values.indices(rows)
            for name, whole in history.items():
                whole.values[places] = getattr(found, name).values
        return replace(found, fitted=None, residuals=None, variances=None)

    found = map_chunks(chunk, tasks, advance)
    return replace(found, **history)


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
    size = int(models.components.items.state.lengths.mean())
    lengths, fewest = np.full(len(models), outlook.horizon), max(4096 // max(size, 1), _FEWEST)
    tasks = chunks(lengths, columns + len(outlook.levels), 4096, fewest)
    return map_chunks(
        lambda _, rows: forecasting.forecast(models.view(rows), future[rows], outlook), tasks, None
    )
