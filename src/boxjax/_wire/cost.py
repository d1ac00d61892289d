"""Rough core-seconds for each series, by which requests are sized, queued and limited.

The constants are of the right order for one CPU core. Nothing depends on their being exact.
"""

import numpy as np

from boxjax._base.columnar import Array
from boxjax._data.panel import Panel
from boxjax._model.fitted import Models, state_size
from boxjax._model.requests import Outlook, Rolling, periods_of
from boxjax._model.specs import ARIMA, Model, harmonics

_PER_SERIES = 3e-5
_PER_NUMBER = 1.5e-9  # one element of the state, at one step, for one column


def _gaps(panel: Panel) -> Array:
    return np.bincount(panel.values.owners[~np.isfinite(panel.values.values)], minlength=len(panel))


def _shape(panel: Panel, model: Model) -> tuple[Array, Array, int]:
    """The state size of the likelihood, that with differencing, and the columns."""
    period = periods_of(model, panel.calendar)
    columns = 1 + len(panel.regressor_names) + sum(2 * (n or 4) for _, n in harmonics(model))
    if isinstance(model, ARIMA):
        orders = np.array([model.order + model.seasonal_order])
        return state_size(orders * [1, 0, 1, 1, 0, 1], period), state_size(orders, period), columns
    size = max(model.max_p, model.max_q) + 1 + period * (period > 1)
    return size, size + period, columns + 1


def of_fit(panel: Panel, model: Model) -> Array:
    if isinstance(model, ARIMA):
        count = sum(model.order[::2] + model.seasonal_order[::2])
        evaluations = 2 + min(1 + count, 11) * min(6 + 4 * count, 80) * (count > 0)
    elif model.search == "grid":
        every = (model.max_p + 1) * (model.max_q + 1) * (model.max_P + 1) * (model.max_Q + 1)
        evaluations = 30 * min(every, 5 * (model.max_order or 5) ** 2)
    else:
        evaluations = 500
    size, whole, columns = _shape(panel, model)
    gaps = _gaps(panel)
    width = columns + 2 + np.minimum(3 * gaps, 4 * whole * whole / size)
    numbers = panel.values.lengths * (size * width + columns**2 / 2) + 3 * size * size
    last_pass = panel.values.lengths * whole * whole * (gaps > 0)
    return _PER_SERIES + _PER_NUMBER * (evaluations * numbers + last_pass)


def _per_step(models: Models, dense: Array | bool) -> Array:
    parts, owners = models.components.items, models.components.owners
    size = state_size(parts.orders, parts.period)
    width = (
        parts.held.lengths + 4 + size * (parts.dense | np.broadcast_to(dense, len(models))[owners])
    )
    return _PER_NUMBER * np.bincount(owners, np.maximum(size, 8) * width * 2)


def of_forecast(models: Models, outlook: Outlook) -> Array:
    steps = outlook.horizon + 100
    return _PER_SERIES + _per_step(models, False) * steps + _of_intervals(outlook)


def _of_intervals(outlook: Outlook) -> float:
    return 2e-8 * outlook.horizon * (len(outlook.levels) + 1 + 5000 * outlook.needs_history)


def of_update(models: Models, panel: Panel) -> Array:
    return _PER_SERIES + _per_step(models, _gaps(panel) > 0) * (panel.values.lengths + 100)


def of_fit_and_forecast(
    panel: Panel, model: Model, outlook: Outlook, rolling: Rolling | None = None
) -> Array:
    origins = rolling.origins if rolling else 1
    fits = 1 if rolling and rolling.strategy == "held" else origins
    _, whole, columns = _shape(panel, model)
    width = (columns + 8 + whole * (_gaps(panel) > 0)) * getattr(model, "combine", 1)
    each = (
        _PER_SERIES + _PER_NUMBER * whole * width * (outlook.horizon + 100) + _of_intervals(outlook)
    )
    # Origins that follow one another cost a call each, however few the series.
    in_turn = 5e-3 * (origins - fits + 100 * (outlook.intervals == "conformal")) / len(panel)
    return fits * of_fit(panel, model) + origins * each + in_turn


def answer_bytes(outlook: Outlook, origins: int = 1) -> int:
    """Of one series' forecasts."""
    return origins * (32 + 16 * outlook.horizon * (1 + len(outlook.levels)))


def runs(weights: Array) -> list[Array]:
    """Consecutive rows, cut into the fewest nearly equal runs that weigh about one at most."""
    total = np.cumsum(np.minimum(weights, 1))
    run = ((total - np.minimum(weights, 1) / 2) * (np.ceil(total[-1]) / total[-1])).astype(np.int64)
    return np.split(np.arange(len(weights)), np.flatnonzero(np.diff(run)) + 1)
