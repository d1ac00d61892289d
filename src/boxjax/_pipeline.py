"""Cuts a panel into chunks and runs them on the driver threads. Every front end comes here."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from boxjax._data.columnar import Array, Nested, Ragged, gather, groups, within
from boxjax._data.panel import Panel
from boxjax._engine import classes
from boxjax._engine.workers import spread, worker_count
from boxjax._estimation import forecasting, standard_errors, transforms
from boxjax._estimation.block import Block, Log, screen
from boxjax._estimation.fixed import Outcome, fit_fixed
from boxjax._models import Components, Fitted, Models, Status
from boxjax._requests import Details, Forecasts, Outlook, periods_of
from boxjax._selection import automatic
from boxjax._specs import ARIMA, Model, harmonics

T = TypeVar("T")
Advance = Callable[[int], None]

_CELLS = 2**21  # of one chunk's dense arrays, which is what bounds memory


def chunks(lengths: Array, columns: int, most: int) -> Iterator[tuple[int, Array]]:
    """Rows of one capacity, in a number of equal chunks that keeps every thread busy."""
    for (capacity,), rows in groups(classes.capacity_for(lengths)):
        size = max(min(most, _CELLS // (capacity * columns)), 1)
        count = -(-len(rows) // (size * worker_count())) * worker_count()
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


def _column_count(model: Model, regressors: int) -> int:
    return 2 + regressors + sum(2 * (n or automatic.MOST_HARMONICS) for _, n in harmonics(model))


def fit_panel(
    panel: Panel,
    model: Model,
    details: Details = Details(),
    optimiser: Any = None,
    advance: Advance | None = None,
) -> Fitted:
    """Fit every series of the panel."""
    periods = periods_of(model, panel.calendar)
    columns, most = _column_count(model, len(panel.regressor_names)), 2048
    if not isinstance(model, ARIMA):
        columns, most = columns * max(2, model.combine), 256

    def fit_chunk(capacity: int, rows: Array) -> Fitted:
        return _fit_chunk(panel.take(rows), model, periods[rows], capacity, details, optimiser)

    return map_chunks(fit_chunk, chunks(panel.values.lengths, columns, most), advance)


def _new_log(panel: Panel) -> Log:
    status = np.where(panel.problems == "", Status.OK, Status.FAILED)
    return Log(status, panel.problems.copy())


def _fit_chunk(
    panel: Panel, model: Model, period: Array, capacity: int, details: Details, optimiser: Any
) -> Fitted:
    log, count = _new_log(panel), len(panel)
    block, power = screen(panel, model, period, capacity, log)
    blank = np.full((count, capacity), np.nan)
    outcome = Outcome(Nested(np.ones(count, np.int64), Components.blank(count)), blank, blank)
    tried = automatic.nothing_tried(count)
    if len(rows := np.flatnonzero(log.status != Status.FAILED)):
        if isinstance(model, ARIMA):
            found = fit_fixed(block.take(rows), model, optimiser, log.part(rows))
        else:
            found, search = automatic.fit_automatic(
                block.take(rows), model, optimiser, log.part(rows)
            )
            tried = gather([(np.arange(count), tried), (rows, search)])
        outcome = (
            found if len(rows) == count else gather([(np.arange(count), outcome), (rows, found)])
        )
    models = Models(
        ids=panel.ids,
        status=log.status,
        reason=log.reason,
        calendar=panel.calendar,
        length=panel.values.lengths,
        box_cox=power,
        components=outcome.components,
        spec=model,
        regressor_names=panel.regressor_names,
        style=panel.style,
    )
    result = Fitted(models, tried=tried if details.candidates else None)
    if details.fitted:
        result = with_history(result, block, outcome.predictions, outcome.variances, block.first)
    if details.covariance:
        result = replace(result, covariance=_covariances(block, models))
    return result


def with_history(
    result: Fitted, block: Block, predictions: Array, variances: Array, skipped: Array
) -> Fitted:
    """Add the fitted values and residuals, after ``skipped`` leading gaps."""
    capacity, lengths = block.values.shape[1], block.length + skipped
    inside = within(block.length, capacity)

    def flat(matrix: Array) -> Ragged:
        if not skipped.any():
            return Ragged.of(matrix[inside], lengths)
        rows = Ragged.of(np.full(lengths.sum(), np.nan), lengths)
        rows.values[rows.places >= skipped[rows.owners]] = matrix[inside]
        return rows

    return replace(
        result,
        fitted=flat(transforms.inverse(predictions, result.models.box_cox)),
        residuals=flat(block.values - predictions),
        variances=flat(variances),
    )


def _covariances(block: Block, models: Models) -> Ragged:
    pieces = [(np.arange(len(models)), Ragged.empty(len(models)))]
    if len(rows := np.flatnonzero(models.status != Status.FAILED)):
        spec = models.spec
        options = {"method": spec.method} if isinstance(spec, ARIMA) else automatic.floors(spec)
        best = models.best().take(rows)
        pieces.append((rows, standard_errors.covariances(block.take(rows), best, options)))
    return gather(pieces)


def covariances(panel: Panel, models: Models) -> Ragged:
    """The covariance of each best model's estimates, given the panel that it was fitted to."""
    periods = models.best().period

    def chunk(capacity: int, rows: Array) -> Ragged:
        part = panel.take(rows)
        block, _ = screen(part, models.spec, periods[rows], capacity, _new_log(part))
        return _covariances(block, models.take(rows))

    columns = _column_count(models.spec, len(panel.regressor_names))
    return map_chunks(chunk, chunks(panel.values.lengths, columns, 2048), None)


def forecast_models(models: Models, future: Array, outlook: Outlook) -> Forecasts:
    """Forecast every model; ``future`` holds the regressors (series, horizon, k)."""
    columns = _column_count(models.spec, future.shape[2]) * int(models.components.counts.max())
    tasks = chunks(np.full(len(models), outlook.horizon), columns + len(outlook.levels), 4096)
    return map_chunks(
        lambda _, rows: forecasting.forecast(models.take(rows), future[rows], outlook), tasks, None
    )
