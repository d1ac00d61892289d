"""Each kind of call: cut into requests of a handy size, and the answers put together again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from boxjax._base.columnar import Array, join
from boxjax._client.transport import Transport
from boxjax._data.panel import Panel
from boxjax._model.fitted import Fitted, Models
from boxjax._model.requests import Forecasts, Outlook, Rolling
from boxjax._model.specs import Model
from boxjax._wire import cost, specs, tables
from boxjax._wire.arrays import filled, read_ragged
from boxjax.v1 import forecast_pb2 as pb

Advance = Callable[[int], None]

# Of one request. The size is half of what gRPC allows by default.
_BYTES, _SECONDS = 2**21, 1.0


def _exchange(
    transport: Transport,
    method: str,
    sizes: Array,
    seconds: Array,
    request: Callable[[Array], Any],
    answer: Callable[[Array, Any], Any],
    advance: Advance | None,
) -> Any:
    parts = cost.runs(np.maximum(sizes / _BYTES, seconds / _SECONDS))

    def answered(i: int, response: Any) -> Any:
        if advance:
            advance(len(parts[i]))
        return answer(parts[i], response)

    return join(transport.exchange(method, len(parts), lambda i: request(parts[i]), answered))


def _panel_bytes(panel: Panel, extra_columns: int = 0) -> Array:
    return 100 + 8 * panel.values.lengths * (1 + len(panel.regressor_names) + extra_columns)


def _model_bytes(models: Models) -> Array:
    parts = models.components.items
    numbers = 20 + parts.state.lengths + parts.covariance.lengths + parts.beta_root.lengths
    return 100 + 8 * np.bincount(models.components.owners, numbers)


def _unread(panel: Panel, reasons: Array, repeats: int = 1) -> Array:
    """A series that could not be read goes out empty, and only this side knows why."""
    problems = np.repeat(panel.problems, repeats)
    return np.where(problems == "", reasons, problems)


def fit(
    transport: Transport,
    panel: Panel,
    model: Model,
    details: bool,
    start: Models | None,
    advance: Advance,
) -> Fitted:
    def request(rows: Array) -> pb.FitRequest:
        return pb.FitRequest(
            series=tables.encode_panel(panel.take(rows)),
            spec=specs.encode_spec(model),
            details=pb.Details(history=details, candidates=details, covariance=details),
            start=None if start is None else tables.encode_models(start.take(rows)),
        )

    def answer(rows: Array, response: pb.FitResponse) -> Fitted:
        models = tables.decode_models(response.models)
        if not details:
            return Fitted(models)
        found = Fitted(
            models,
            tried=tables.decode_candidates(response.candidates),
            covariance=read_ragged(
                response, "covariance", np.float64, models.best().held.lengths ** 2
            ),
        )
        return tables.with_history(found, response.history, panel.values.lengths[rows])

    sizes = _panel_bytes(panel, 2 * details) + (500 if start is None else _model_bytes(start))
    found = _exchange(transport, "Fit", sizes, cost.of_fit(panel, model), request, answer, advance)
    reasons = _unread(panel, found.models.fit_reason)
    return replace(
        found, models=replace(found.models, ids=panel.ids, style=panel.style, fit_reason=reasons)
    )


def forecast(
    transport: Transport,
    source: Models | Panel,
    model: Model,
    future: Array,
    outlook: Outlook,
    advance: Advance,
) -> Forecasts:
    def request(rows: Array) -> pb.ForecastRequest:
        part, options = source.take(rows), specs.encode_outlook(outlook)
        if isinstance(part, Models):
            message = pb.ForecastRequest(models=tables.encode_models(part), options=options)
        else:
            message = pb.ForecastRequest(
                series=tables.encode_panel(part), spec=specs.encode_spec(model), options=options
            )
        return filled(message, future_regressors=future[rows])

    def answer(_: Array, response: pb.ForecastResponse) -> Forecasts:
        return tables.decode_forecasts(response.forecasts, outlook.horizon)

    if isinstance(source, Models):
        sizes, seconds = _model_bytes(source), cost.of_forecast(source, outlook)
    else:
        sizes, seconds = _panel_bytes(source), cost.of_fit_and_forecast(source, model, outlook)
    sizes = np.maximum(sizes + future[0].nbytes, cost.answer_bytes(outlook))
    found = _exchange(transport, "Forecast", sizes, seconds, request, answer, advance)
    return (
        found
        if isinstance(source, Models)
        else replace(found, reason=_unread(source, found.reason))
    )


def update(transport: Transport, models: Models, panel: Panel) -> Fitted:
    def request(rows: Array) -> pb.UpdateRequest:
        new, old = tables.encode_panel(panel.take(rows)), tables.encode_models(models.take(rows))
        return pb.UpdateRequest(models=old, series=new, history=True)

    def answer(rows: Array, response: pb.UpdateResponse) -> Fitted:
        found = Fitted(tables.decode_models(response.models))
        return tables.with_history(found, response.history, panel.values.lengths[rows])

    sizes = _model_bytes(models) + _panel_bytes(panel, 2)
    found = _exchange(
        transport, "Update", sizes, cost.of_update(models, panel), request, answer, None
    )
    problems = np.where(
        panel.problems == "", found.models.update_problem, "not updated: " + panel.problems
    )
    return replace(
        found,
        models=replace(found.models, ids=models.ids, style=models.style, update_problem=problems),
    )


def backtest(
    transport: Transport,
    panel: Panel,
    model: Model,
    rolling: Rolling,
    outlook: Outlook,
    advance: Advance,
) -> Forecasts:
    def request(rows: Array) -> pb.BacktestRequest:
        return pb.BacktestRequest(
            series=tables.encode_panel(panel.take(rows)),
            spec=specs.encode_spec(model),
            options=specs.encode_outlook(outlook),
            origins=rolling.origins,
            step=rolling.step,
            strategy=specs.encode_choice(pb.Strategy, rolling.strategy),
        )

    def answer(_: Array, response: pb.BacktestResponse) -> Forecasts:
        return tables.decode_forecasts(response.forecasts, outlook.horizon)

    sizes = np.maximum(_panel_bytes(panel), cost.answer_bytes(outlook, rolling.origins))
    seconds = cost.of_fit_and_forecast(panel, model, outlook, rolling)
    found = _exchange(transport, "Backtest", sizes, seconds, request, answer, advance)
    return replace(found, reason=_unread(panel, found.reason, rolling.origins))
