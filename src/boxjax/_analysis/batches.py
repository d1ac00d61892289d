"""Runs a function of a block over a whole panel, and turns what it returns into a long table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxjax._base.columnar import Array, Ragged, Table, gather
from boxjax._data import tables
from boxjax._data.panel import Panel
from boxjax._estimation.block import Block, Log, new_log, screen
from boxjax._model.fitted import Components, Models, Status
from boxjax._model.requests import periods_of
from boxjax._model.specs import ARIMA
from boxjax._pipeline.chunks import chunks, column_count, map_chunks
from boxjax._pipeline.fitting import block_of


@dataclass(frozen=True)
class Found(Table):
    """Numbers of each series, and why any are missing."""

    numbers: Any  # an array (series, ...), or a Ragged
    reason: Array


def over_series(
    panel: Panel,
    function: Callable[[Block, Log], Array],
    shape: tuple[int, ...],
    model: ARIMA = ARIMA(),
    weight: int = 1,
) -> Found:
    """``function`` gets the usable series, and returns ``shape`` numbers for each.

    A series that fails in the log gets NaN. ``weight`` is how many columns of memory it needs.
    """
    periods = periods_of(model, panel.calendar)

    def chunk(capacity: int, rows: Array) -> Found:
        part = panel.take(rows)
        log = new_log(part)
        block, _ = screen(part, model, periods[rows], capacity, log)
        numbers = np.full((len(rows), *shape), np.nan)
        if len(usable := np.flatnonzero(log.status != Status.FAILED)):
            numbers[usable] = function(block.take(usable), log.part(usable))
        numbers[log.status == Status.FAILED] = np.nan
        return Found(numbers, log.reason)

    columns = weight * column_count(model, len(panel.regressor_names))
    return map_chunks(chunk, chunks(panel.values.lengths, columns, 2048), None)


def over_models(
    panel: Panel,
    models: Models,
    function: Callable[[Block, Components, Array], Ragged],
    weight: int = 1,
) -> Ragged:
    """``function(block, best components, rows)`` for the series that have a model."""

    def chunk(capacity: int, rows: Array) -> Ragged:
        pieces = [(np.arange(len(rows)), Ragged.empty(len(rows)))]
        if len(usable := np.flatnonzero(models.fit_status[rows] != Status.FAILED)):
            part = models.take(rows[usable])
            block = block_of(panel.take(rows[usable]), part, capacity)
            pieces.append((usable, function(block, part.best(), rows[usable])))
        return gather(pieces)

    columns = weight * column_count(models.spec, len(panel.regressor_names))
    return map_chunks(chunk, chunks(panel.values.lengths, columns, 2048), None)


def per_series(panel: Panel, columns: Mapping[str, Array], reason: Array) -> Any:
    """A long table from columns that broadcast to (series, rows of each series)."""
    shape = np.broadcast_shapes((len(panel), 1), *(x.shape for x in columns.values()))
    series = np.repeat(np.arange(shape[0]), shape[1])
    flat = {name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()}
    return _table(panel, series, {}, flat, reason)


def per_time(panel: Panel, columns: Mapping[str, Array], reason: Array) -> Any:
    """A long table from columns that run beside the panel's values."""
    series, style = panel.values.owners, panel.style
    times = tables.time_column(panel.calendar, series, panel.values.places, style)
    return _table(panel, series, {style.time_col: times}, dict(columns), reason)


def _table(panel: Panel, series: Array, keys: dict, columns: dict, reason: Array) -> Any:
    keys = {panel.style.id_col: tables.id_column(panel.ids, series)} | keys
    columns["reason"] = tables.text_column(reason, series)
    return tables.make_table(tables.keyed(keys, columns), panel.style)
