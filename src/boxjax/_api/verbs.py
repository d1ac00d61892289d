"""Has a backend carry out a request, shows the progress, and wraps the answer."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from boxjax._api.backtest import Backtest
from boxjax._api.forecast import Forecast
from boxjax._api.state import FitState, Origin
from boxjax._base import checks as check
from boxjax._base.columnar import Texts
from boxjax._base.progress import Advance, progress_bar
from boxjax._data.continuation import SeriesEnds
from boxjax._model.requests import (
    Backend,
    BacktestRequest,
    FitAndForecastRequest,
    FitRequest,
    ForecastRequest,
    UpdateRequest,
)
from boxjax._model.results import ForecastArrays
from boxjax._model.status import Status, add_reason


def fit(
    backend: Backend, request: FitRequest, progress: bool | None, defers_covariance: bool = False
) -> FitState:
    """With ``defers_covariance``, standard errors are computed here when first asked for."""
    with _progress(backend, progress, len(request), "Fitting") as advance:
        result = backend.fit(request, advance)
    reasons = _with_notes(result.models.fit_reason, request.panel.notes)
    result = replace(result, models=replace(result.models, fit_reason=reasons))
    origin = Origin(request.panel, result.models) if defers_covariance else None
    return FitState(result, request.panel, origin)


def forecast(backend: Backend, request: ForecastRequest, progress: bool | None) -> Forecast:
    with _progress(backend, progress, len(request), "Forecasting") as advance:
        arrays = backend.forecast(request, advance)
    arrays = _explained(arrays, request.future_problems)
    return Forecast(arrays, request.options.levels, request.models.ends)


def fit_and_forecast(
    backend: Backend, request: FitAndForecastRequest, progress: bool | None
) -> Forecast:
    with _progress(backend, progress, len(request), "Forecasting") as advance:
        arrays = backend.fit_and_forecast(request, advance)
    arrays = _explained(arrays, request.future_problems)
    arrays = replace(arrays, reason=_with_notes(arrays.reason, request.panel.notes))
    return Forecast(arrays, request.options.levels, SeriesEnds.of(request.panel))


def update(backend: Backend, state: FitState, request: UpdateRequest) -> FitState:
    return state.after(backend.update(request), request.panel.notes)


def backtest(backend: Backend, request: BacktestRequest, progress: bool | None) -> Backtest:
    total = len(request) * request.options.origins
    with _progress(backend, progress, total, "Backtesting") as advance:
        by_origin = backend.backtest(request, advance)
    reasons = _with_notes(by_origin.items.reason, request.panel.notes[by_origin.owners])
    return Backtest(request, replace(by_origin, items=replace(by_origin.items, reason=reasons)))


def _with_notes(reasons: Texts, notes: Texts) -> Texts:
    """A backend knows nothing of how the series were read."""
    noted = np.flatnonzero(notes != "")
    reasons = reasons.copy()
    add_reason(reasons, noted, notes[noted])
    return reasons


def _explained(arrays: ForecastArrays, future_problems: Texts | None) -> ForecastArrays:
    """A backend only sees that future regressors are missing. This adds why, where it is known."""
    if future_problems is None:
        return arrays
    reason = arrays.reason.copy()
    troubled = np.flatnonzero((arrays.status != Status.OK) & (future_problems != ""))
    # Where the future stands in the input itself, a series has already failed for the same cell.
    unexplained = troubled[reason[troubled] != future_problems[troubled]]
    add_reason(reason, unexplained, future_problems[unexplained])
    return replace(arrays, reason=reason)


def _progress(
    backend: Backend, wanted: bool | None, total: int, label: str
) -> AbstractContextManager[Advance]:
    if wanted is not None:
        check.flag("progress", wanted)
    return progress_bar(wanted, total, label, is_compiling=backend.is_compiling)
