"""Requests as work that can be cut up and put together with other callers'."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boxjax._analysis import diagnostics
from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Nested, Table
from boxjax._data.panel import Panel
from boxjax._engine.classes import capacity_for
from boxjax._model.fitted import Fitted, Models
from boxjax._model.requests import (
    INTERVALS,
    Details,
    Forecasts,
    Outlook,
    Rolling,
    check_suits,
    periods_of,
)
from boxjax._model.specs import ARIMA, Model
from boxjax._model.validation import require
from boxjax._pipeline import backtesting as rolling
from boxjax._pipeline import chunks as pipeline
from boxjax._pipeline import intervals
from boxjax._wire import cost, specs, tables
from boxjax._wire.arrays import filled, read
from boxjax.v1 import forecast_pb2 as pb

_LARGEST_ANSWER = 2**28  # bytes


@dataclass(frozen=True)
class Inputs(Table):
    """Whatever a kind of work needs for each series."""

    panel: Panel | None = None
    models: Models | None = None
    future: Array | None = None


@dataclass(frozen=True)
class Work:
    """Work with an equal key can run as one batch."""

    key: Hashable
    kind: str  # "stored", "fixed" or "automatic": each has threads of its own
    inputs: Inputs
    seconds: Array  # estimated, for each series
    run: Callable[[Any], Any]  # from inputs to a table with a row for each series
    respond: Callable[[Any], tuple[Any, Array]]  # from that table to the response and the statuses
    answer_bytes: int = 0  # where the response can be far larger than the request


def _fitting(panel: Panel, model: Model) -> tuple[Hashable, str]:
    """The key also tells apart what would need another program, so that no one else waits."""
    check_suits(model, panel)
    sizes = (
        capacity_for(panel.values.lengths.max()).item(),
        periods_of(model, panel.calendar).max().item(),
    )
    key = model, panel.regressor_names, sizes, bool(np.isnan(panel.values.values).any())
    return key, "fixed" if isinstance(model, ARIMA) else "automatic"


def _stored(models: Models) -> Hashable:
    parts = models.components.items
    return models.spec, models.regressor_names, parts.period.max().item(), bool(parts.dense.any())


def _answer_bytes(count: int, outlook: Outlook, origins: int = 1) -> int:
    size = count * cost.answer_bytes(outlook, origins)
    require(
        size <= _LARGEST_ANSWER,
        f"The answer would exceed {_LARGEST_ANSWER >> 20} MiB. Send fewer series in each request",
    )
    return size


def fit(request: pb.FitRequest) -> Work:
    panel, model, asked = (
        tables.decode_panel(request.series),
        specs.decode_spec(request.spec),
        request.details,
    )
    lags = check.whole("diagnostic_lags", asked.diagnostic_lags, 0, limits.LAGS) or None
    details = Details(
        asked.history or asked.diagnostics, asked.candidates, asked.covariance or asked.diagnostics
    )
    start = tables.decode_models(request.start) if request.HasField("start") else None
    if start is not None:
        require(len(start) == len(panel), "start must have a model for each series")
        start.check_start(model, panel.regressor_names)

    def run(inputs: Any) -> Fitted:
        return pipeline.fit_panel(inputs.panel, model, details, start=inputs.models)

    def respond(found: Fitted) -> tuple[pb.FitResponse, Array]:
        response = pb.FitResponse(
            models=tables.encode_models(found.models),
            history=tables.encode_history(found) if asked.history else None,
            candidates=None if found.tried is None else tables.encode_candidates(found.tried),
        )
        if found.covariance is not None and asked.covariance:
            filled(response, covariance=found.covariance.values)
        if found.covariance is not None and asked.diagnostics:
            columns = diagnostics.diagnose(found, found.covariance, lags)
            for name in diagnostics.STATISTICS + diagnostics.FLAGS:
                filled(response.diagnostics.add(name=name), values=columns[name].astype(np.float64))
        return response, found.models.status

    key, kind = _fitting(panel, model)
    key = "fit", key, details, start is not None
    return Work(key, kind, Inputs(panel, start), cost.of_fit(panel, model), run, respond)


def forecast(request: pb.ForecastRequest) -> Work:
    require(request.WhichOneof("source") is not None, "Set either series or models")
    stored = request.HasField("models")
    source: Any = (
        tables.decode_models(request.models) if stored else tables.decode_panel(request.series)
    )
    model = source.spec if stored else specs.decode_spec(request.spec)
    outlook = specs.decode_outlook(request.options, model)
    size = _answer_bytes(len(source), outlook)
    shape = len(source), outlook.horizon, len(source.regressor_names)
    future = read(request, "future_regressors", np.float64, *shape)

    def run(inputs: Any) -> Forecasts:
        if stored:
            return pipeline.forecast_models(inputs.models, inputs.future, outlook)
        fitted = pipeline.fit_panel(inputs.panel, model, Details(fitted=outlook.needs_history))
        return intervals.forecast_fitted(fitted, inputs.panel, inputs.future, outlook)

    def respond(found: Forecasts) -> tuple[pb.ForecastResponse, Array]:
        calendar = source.future if stored else source.calendar.shifted(source.values.lengths)
        forecasts = tables.encode_forecasts(found, source.ids, outlook.levels)
        return pb.ForecastResponse(
            forecasts=forecasts, calendar=tables.encode_calendar(calendar)
        ), found.status

    if stored:
        require(
            not outlook.needs_history, f"{outlook.intervals} intervals need the series, not models"
        )
        inputs, seconds = Inputs(None, source, future), cost.of_forecast(source, outlook)
        return Work(
            ("forecast", _stored(source), outlook), "stored", inputs, seconds, run, respond, size
        )
    key, kind = _fitting(source, model)
    seconds = cost.of_fit_and_forecast(source, model, outlook)
    return Work(
        ("fit and forecast", key, outlook),
        kind,
        Inputs(source, None, future),
        seconds,
        run,
        respond,
        size,
    )


def update(request: pb.UpdateRequest) -> Work:
    models, panel = tables.decode_models(request.models), tables.decode_panel(request.series)
    require(
        len(models) == len(panel), "series must have an entry for each model, if only an empty one"
    )
    names = models.regressor_names
    require(
        set(names) <= set(panel.regressor_names),
        f"series must have the regressors {check.listed(names)}",
    )
    columns = np.array([panel.regressor_names.index(name) for name in names], np.int64)
    panel = replace(
        panel,
        regressors=panel.values.like(panel.regressors.values[:, columns]),
        regressor_names=names,
    )
    details = Details(fitted=request.history)

    def run(inputs: Any) -> Fitted:
        return pipeline.update_models(inputs.models, inputs.panel, details)

    def respond(found: Fitted) -> tuple[pb.UpdateResponse, Array]:
        history = tables.encode_history(found) if details.fitted else None
        return pb.UpdateResponse(
            models=tables.encode_models(found.models), history=history
        ), found.models.status

    key = "update", _stored(models), details, bool(np.isnan(panel.values.values).any())
    return Work(key, "stored", Inputs(panel, models), cost.of_update(models, panel), run, respond)


def backtest(request: pb.BacktestRequest) -> Work:
    panel, model = tables.decode_panel(request.series), specs.decode_spec(request.spec)
    outlook = specs.decode_outlook(request.options, model)
    check.choice("intervals", outlook.intervals, INTERVALS[:2])
    plan = Rolling(
        request.origins, request.step or 1, specs.decode_choice(pb.Strategy, request.strategy)
    )
    size = _answer_bytes(len(panel), outlook, plan.origins)

    def run(inputs: Any) -> Nested:
        return Nested(
            np.full(len(inputs), plan.origins), rolling.roll(inputs.panel, model, plan, outlook)
        )

    def respond(found: Nested) -> tuple[pb.BacktestResponse, Array]:
        forecasts = tables.encode_forecasts(found.items, panel.ids[found.owners], outlook.levels)
        return pb.BacktestResponse(forecasts=forecasts), found.items.status.reshape(
            len(panel), -1
        ).max(axis=1)

    key, kind = _fitting(panel, model)
    seconds = cost.of_fit_and_forecast(panel, model, outlook, plan)
    return Work(("backtest", key, outlook, plan), kind, Inputs(panel), seconds, run, respond, size)
