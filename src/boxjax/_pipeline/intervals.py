"""Sample paths, and the intervals that rest on a series' own past errors."""

import hashlib

import numpy as np

from boxjax._base.columnar import Array, Ragged
from boxjax._data.panel import Panel, plain
from boxjax._estimation import forecasting, transforms
from boxjax._estimation.block import Log
from boxjax._estimation.forecasting import Distribution
from boxjax._model.fitted import Fitted, Models, Status
from boxjax._model.requests import Forecasts, Outlook
from boxjax._pipeline import backtesting as rolling
from boxjax._pipeline.chunks import chunks, fit_panel, forecast_models, map_chunks, model_columns

_PATHS = 2000
_FEWEST_RESIDUALS = 10
_CALIBRATION_ORIGINS = 100


def generator(seed: int, series_id: object) -> np.random.Generator:
    """Random numbers of a series' own, whatever else is in the batch."""
    digest = hashlib.sha256(str(plain(series_id)).encode(errors="replace")).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:8])])


def standard_residuals(fitted: Fitted) -> Ragged:
    """Each series' residuals without the missing ones, with mean zero and variance one."""
    assert fitted.residuals is not None and fitted.variances is not None
    with np.errstate(all="ignore"):
        values = fitted.residuals.values / np.sqrt(fitted.variances.values)
        owners = fitted.residuals.owners[np.isfinite(values)]
        found = Ragged.of(values[np.isfinite(values)], np.bincount(owners, minlength=len(fitted)))
        centred = found.values - (found.reduce(np.add, 0) / found.lengths)[owners]
        spread = np.sqrt(found.like(centred**2).reduce(np.add, 0) / found.lengths)
        return found.like(np.nan_to_num(centred / spread[owners]))


def draws(ids: Array, seed: int, shape: tuple[int, int], pool: Ragged | None) -> Array:
    """Innovations (series, *shape): from each series' ``pool`` if it has one, or else normal."""
    found = np.empty((len(ids), *shape))
    for i, name in enumerate(ids):
        source = generator(seed, name)
        resampled = pool is not None and len(pool[i]) > 1
        found[i] = (
            source.choice(pool[i], shape) if pool and resampled else source.standard_normal(shape)
        )
    return found


def _errors(found: Distribution, innovations: Array) -> Array:
    """Psi-weighted sums of the innovations, scaled to the forecast's own standard errors."""
    horizon = found.psi.shape[1]
    spectrum = np.fft.rfft(innovations, 2 * horizon) * np.fft.rfft(found.psi, 2 * horizon)[:, None]
    scale = found.se / np.sqrt(np.cumsum(found.psi**2, axis=1))
    return np.fft.irfft(spectrum)[:, :, :horizon] * scale[:, None]


def sample_paths(fitted: Fitted, future: Array, paths: int, bootstrap: bool, seed: int) -> Array:
    """Paths (series, paths, horizon) on the scale of the data."""
    horizon, pool = future.shape[1], standard_residuals(fitted) if bootstrap else None

    def chunk(_: int, rows: Array) -> Array:
        models = fitted.models.take(rows)
        found = forecasting.distribution(models, future[rows], adjusted=False)
        innovations = draws(models.ids, seed, (paths, horizon), pool and pool.take(rows))
        return transforms.inverse(found.mean[:, None] + _errors(found, innovations), models.box_cox)

    tasks = chunks(np.full(len(fitted), horizon), paths + model_columns(fitted.models), 4096)
    return map_chunks(chunk, tasks, None)


def forecast_fitted(
    fitted: Fitted, panel: Panel | None, future: Array, outlook: Outlook
) -> Forecasts:
    """Forecasts with any kind of interval. Those that need the history need ``panel``."""
    if not outlook.needs_history:
        return forecast_models(fitted.models, future, outlook)
    assert panel is not None
    pool = standard_residuals(fitted)

    def chunk(_: int, rows: Array) -> Forecasts:
        models = fitted.models.take(rows)
        found = forecasting.distribution(models, future[rows], adjusted=True)
        if outlook.intervals == "bootstrap":
            below, above = _bootstrap(found, models, pool.take(rows), outlook)
        else:
            above = _conformal(found, models, panel.take(rows), outlook)
            below = -above
        margins = found.margins(outlook.tails)
        lacking = (np.isnan(above) & ~np.isnan(margins)).any(axis=(1, 2)) & found.se.any(axis=1)
        Log(found.status, found.reason).fall_back(
            lacking & (found.status != Status.FAILED),
            f"too short for {outlook.intervals} intervals at every level and step, "
            "so adjusted ones stand in",
        )
        below, above = (
            np.where(np.isnan(below), -margins, below),
            np.where(np.isnan(above), margins, above),
        )
        return forecasting.on_data_scale(found, below, above, models.box_cox, outlook)

    columns = model_columns(fitted.models) + (
        _PATHS // 8 if outlook.intervals == "bootstrap" else _CALIBRATION_ORIGINS // 8
    )
    return map_chunks(chunk, chunks(np.full(len(fitted), 8 * outlook.horizon), columns, 1024), None)


def _bootstrap(
    found: Distribution, models: Models, pool: Ragged, outlook: Outlook
) -> tuple[Array, Array]:
    errors = _errors(found, draws(models.ids, outlook.seed, (_PATHS, outlook.horizon), pool))
    errors[pool.lengths < _FEWEST_RESIDUALS] = np.nan
    tails = np.concatenate([outlook.tails / 2, 1 - outlook.tails / 2])
    below, above = np.split(np.quantile(errors, tails, axis=1).transpose(1, 0, 2), 2, axis=1)
    return below, above


def _conformal(found: Distribution, models: Models, panel: Panel, outlook: Outlook) -> Array:
    """Split conformal margins, NaN where there are too few scores for the level.

    The model is estimated again without the latest part of the series (half, or 100 steps if that
    is less), and forecasts from every origin in that part. A score is an absolute error over its
    standard error, and the margin is the conformal quantile of a step's scores.
    """
    rows, lengths, horizon = np.arange(len(panel)), panel.values.lengths, outlook.horizon
    count = np.minimum(lengths // 2, _CALIBRATION_ORIGINS)
    cutoffs = np.minimum(
        (lengths - count)[:, None] + np.arange(count.max(initial=1)), lengths[:, None]
    )
    early = fit_panel(
        rolling.window(panel, rows, 0 * rows, cutoffs[:, 0]), models.spec, start=models
    )
    scores = []
    for origin, held in enumerate(rolling.held_models(panel, early.models, cutoffs)):
        at = cutoffs[:, origin]
        past = forecasting.distribution(held, rolling.known_future(panel, rows, at, horizon), True)
        after = rolling.window(panel, rows, at, np.minimum(at + horizon, lengths)).values
        actual = transforms.forward(after.dense(horizon, np.nan), held.box_cox)
        scores.append(np.abs(actual - past.mean) / past.se)
    ordered = np.sort(np.where(np.isfinite(scores), scores, np.nan), axis=0).transpose(1, 0, 2)
    known = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
    rank = np.ceil((known + 1) * (1 - outlook.tails[:, None]) - 1e-9).astype(np.int64)
    quantile = np.take_along_axis(ordered, np.clip(rank - 1, 0, ordered.shape[1] - 1), axis=1)
    # The scores are in units of the earlier estimate of sigma.
    scale = np.sqrt(early.models.best().sigma2 / models.best().sigma2)[:, None] * found.se
    return np.where(rank <= known, quantile, np.nan) * scale[:, None]
