"""Forecasts from rolling origins."""

from collections.abc import Iterator

import numpy as np

from boxjax._base.columnar import Floats, Ints, Nested, gather, within
from boxjax._base.progress import Advance, ignore
from boxjax._data.panel import Panel
from boxjax._engine.engine import Engine
from boxjax._model.fitted import FittedModels
from boxjax._model.requests import BacktestRequest, FitRequest, UpdateRequest
from boxjax._model.results import ForecastArrays
from boxjax._model.specs import AutoARIMA
from boxjax._pipeline import fitting, stored

_VALUES_AT_ONCE = 2**23  # of the copies of the series that are cut off at their origins

#: Forecasts, with the place of each among all origins of all series.
_Piece = tuple[Ints, ForecastArrays]


def backtest(
    engine: Engine, request: BacktestRequest, advance: Advance = ignore
) -> Nested[ForecastArrays]:
    """For each series, a row of forecasts from each origin."""
    pieces = _held if request.options.strategy == "held" else _estimated_again
    forecasts = gather(list(pieces(engine, request, advance)))
    return Nested(np.full(len(request), request.options.origins), forecasts)


def _held(engine: Engine, request: BacktestRequest, advance: Advance) -> Iterator[_Piece]:
    series = np.arange(len(request))
    cutoffs = request.cutoffs
    first = _at_first_origin(engine, request)
    for origin, models in enumerate(held_models(engine, request.panel, first, cutoffs)):
        forecasts = _forecast(engine, request, models, series, cutoffs[:, origin])
        yield series * request.options.origins + origin, forecasts
        advance(len(series))


def _estimated_again(
    engine: Engine, request: BacktestRequest, advance: Advance
) -> Iterator[_Piece]:
    """Every origin of every series is one more series to fit."""
    keeps_orders = request.options.strategy == "refit" and isinstance(request.model, AutoARIMA)
    first = _at_first_origin(engine, request) if keeps_orders else None

    cutoffs = request.cutoffs.ravel()
    batch = np.cumsum(cutoffs) // _VALUES_AT_ONCE
    for places in np.split(np.arange(len(cutoffs)), np.flatnonzero(np.diff(batch)) + 1):
        series = places // request.options.origins
        seen = request.panel.stretches(series, np.zeros_like(series), cutoffs[places])
        start = None if first is None else first.take(series)
        models = fitting.fit(engine, FitRequest(seen, request.model, start=start), advance).models
        yield places, _forecast(engine, request, models, series, cutoffs[places])


def _at_first_origin(engine: Engine, request: BacktestRequest) -> FittedModels:
    seen = request.panel.heads(request.cutoffs[:, 0])
    return fitting.fit(engine, FitRequest(seen, request.model)).models


def _forecast(
    engine: Engine, request: BacktestRequest, models: FittedModels, series: Ints, cutoffs: Ints
) -> ForecastArrays:
    options = request.forecast_options
    future = known_future(request.panel, series, cutoffs, options.horizon)
    return stored.forecast(engine, models, future, options)


def known_future(panel: Panel, series: Ints, cutoffs: Ints, horizon: int) -> Floats:
    """The regressors (rows, horizon, k) after each cutoff; zero beyond the end of the data."""
    lengths = np.minimum(panel.lengths[series] - cutoffs, horizon)
    after = panel.regressors.slices(panel.values.starts[series] + cutoffs, lengths)
    return after.unmask(within(lengths, horizon))


def held_models(
    engine: Engine, panel: Panel, first: FittedModels, cutoffs: Ints
) -> Iterator[FittedModels]:
    """The models at each origin in turn. The filter passes over each observation once."""
    series = np.arange(len(panel))
    none_resumes = np.zeros(len(panel), bool)
    models = first
    yield models
    for origin in range(1, cutoffs.shape[1]):
        news = panel.stretches(series, cutoffs[:, origin - 1], cutoffs[:, origin])
        request = UpdateRequest(models, news, wants_history=False, resumes=none_resumes)
        models = stored.update(engine, request).models
        yield models
