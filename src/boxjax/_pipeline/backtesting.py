"""Forecasts from rolling origins."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, gather, within
from boxjax._data.panel import Panel
from boxjax._model.fitted import Models
from boxjax._model.requests import Forecasts, Outlook, Rolling
from boxjax._model.specs import ARIMA, Model
from boxjax._pipeline.chunks import Advance, fit_panel, forecast_models, update_models

_VALUES_AT_ONCE = 2**23


def window(panel: Panel, rows: Array, start: Array, end: Array) -> Panel:
    """The observations from ``start`` to before ``end`` of the given series."""
    at, lengths = panel.values.offsets[rows] + start, end - start
    return replace(
        panel,
        ids=panel.ids[rows],
        values=panel.values.slices(at, lengths),
        regressors=panel.regressors.slices(at, lengths),
        calendar=panel.calendar.take(rows).shifted(start),
        problems=panel.problems[rows],
    )


def known_future(panel: Panel, rows: Array, cutoffs: Array, horizon: int) -> Array:
    """The regressors (rows, horizon, k) after each cutoff; zero beyond the end of the data."""
    lengths = np.minimum(panel.values.lengths[rows] - cutoffs, horizon)
    found = panel.regressors.slices(panel.values.offsets[rows] + cutoffs, lengths)
    return found.unmask(within(lengths, horizon))


def held_models(panel: Panel, first: Models, cutoffs: Array) -> Iterator[Models]:
    """The models at each origin in turn. The filter passes over each observation once."""
    rows, models = np.arange(len(panel)), first
    yield models
    for origin in range(1, cutoffs.shape[1]):
        new = window(panel, rows, cutoffs[:, origin - 1], cutoffs[:, origin])
        models = update_models(models, new).models
        yield models


def roll(
    panel: Panel, model: Model, rolling: Rolling, outlook: Outlook, advance: Advance | None = None
) -> Forecasts:
    """A row of forecasts for each series and, within that, each origin."""
    cutoffs = rolling.cutoffs(panel.values.lengths, outlook.horizon)
    rows, pieces, first = np.arange(len(panel)), [], None

    def forecast(models: Models, places: Array) -> None:
        future = known_future(
            panel, places // rolling.origins, cutoffs.flat[places], outlook.horizon
        )
        pieces.append((places, forecast_models(models, future, outlook)))

    if rolling.strategy == "held" or (rolling.strategy == "refit" and not isinstance(model, ARIMA)):
        first = fit_panel(window(panel, rows, 0 * rows, cutoffs[:, 0]), model).models
    if rolling.strategy == "held" and first is not None:
        for origin, models in enumerate(held_models(panel, first, cutoffs)):
            forecast(models, rows * rolling.origins + origin)
            if advance:
                advance(len(panel))
        return gather(pieces)

    # Every origin of every series is one more series to fit.
    batch = np.cumsum(cutoffs.ravel()) // _VALUES_AT_ONCE
    for places in np.split(np.arange(cutoffs.size), np.flatnonzero(np.diff(batch)) + 1):
        series = places // rolling.origins
        part = window(panel, series, 0 * series, cutoffs.flat[places])
        start = None if first is None else first.take(series)
        forecast(fit_panel(part, model, advance=advance, start=start).models, places)
    return gather(pieces)
