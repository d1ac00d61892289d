"""Forecasts and intervals from fitted models."""

from dataclasses import dataclass

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Ragged, Table
from boxjax._engine import classes
from boxjax._engine import run as engine
from boxjax._engine.jobs import ForecastJob
from boxjax._estimation import coefficients, filtering, transforms
from boxjax._estimation.block import Block, Log
from boxjax._estimation.filtering import Layout
from boxjax._model.fitted import ARMA_ORDERS, Components, Models, Status
from boxjax._model.requests import Forecasts, Outlook


@dataclass(frozen=True)
class _Moments(Table):
    """Of each component's forecast, (rows, horizon), for unit innovation variance."""

    mean: Array
    psi: Array
    known: Array  # the variance if the coefficients were known
    estimation: Array  # what their estimation adds


@dataclass(frozen=True)
class Distribution(Table):
    """Each series' forecast on the scale of its model: Student's t at each step."""

    status: Array
    reason: Array
    mean: Array  # (series, horizon)
    se: Array
    psi: Array  # of the best component
    freedom: Array  # infinite for the normal

    def margins(self, tails: Array) -> Array:
        """Half the width (series, level, horizon) of the intervals that leave ``tails`` out."""
        from scipy.special import ndtri, stdtrit

        distinct, which = np.unique(self.freedom, return_inverse=True)
        probability, distinct = 1 - tails / 2, distinct[:, None]
        quantiles = np.where(np.isinf(distinct), ndtri(probability), stdtrit(distinct, probability))
        return quantiles[which][:, :, None] * self.se[:, None]


def distribution(models: Models, future: Array, adjusted: bool) -> Distribution:
    """``future`` holds the regressors (series, horizon, k)."""
    log = Log(models.status, models.reason)
    _check_future(models, future, log)
    mean, se, psi = np.full((3, *future.shape[:2]), np.nan)
    freedom = np.full(len(models), np.inf)
    if len(rows := np.flatnonzero(log.status != Status.FAILED)):
        mean[rows], se[rows], psi[rows], freedom[rows] = _mixture(
            models.view(rows), future[rows], adjusted
        )
    return Distribution(log.status, log.reason, mean, se, psi, freedom)


def forecast(models: Models, future: Array, outlook: Outlook) -> Forecasts:
    """Forecasts with plug-in or adjusted intervals."""
    found = distribution(models, future, outlook.intervals != "plugin")
    margins = found.margins(outlook.tails)
    return on_data_scale(found, -margins, margins, models.box_cox, outlook)


def on_data_scale(
    found: Distribution, below: Array, above: Array, power: Array, outlook: Outlook
) -> Forecasts:
    """Undo the transform and apply the bounds; the limits are given as offsets from the mean."""
    lower, upper = (transforms.inverse(found.mean[:, None] + x, power) for x in (below, above))
    median = transforms.inverse(found.mean, power)
    point = transforms.expected(found.mean, found.se, power) if outlook.bias_adjust else median
    se = found.se * transforms.slope(median, power)
    point, lower, upper = (
        np.clip(x, outlook.floor, outlook.ceiling) for x in (point, lower, upper)
    )

    log = Log(found.status, found.reason)
    overflowed = (log.status != Status.FAILED) & ~np.isfinite(point).all(axis=1)
    log.fail(overflowed, "the forecast is not finite; shorten the horizon, or set a ceiling")
    for result in point, se, lower, upper:
        result[overflowed] = np.nan
    return Forecasts(log.status, log.reason, point, se, lower, upper)


def _check_future(models: Models, future: Array, log: Log) -> None:
    lacking = models.lacking_future(future)
    rows, names = np.flatnonzero(lacking.any(axis=1)), np.array(models.regressor_names, object)
    log.fail(rows, [f"exog lacks future values of {listed(names[lacking[i]])}" for i in rows])


def _mixture(models: Models, future: Array, adjusted: bool) -> tuple[Array, Array, Array, Array]:
    """The mean, the scale, the psi weights and the degrees of freedom of each series' forecast."""
    parts: Components = models.components.items
    owners, firsts = models.components.owners, models.components.firsts
    blank = np.empty((len(parts), future.shape[1]))
    block = Block(
        blank, future[owners], models.length[owners], parts.nobs * 0, parts.period, models.terms
    )
    moments = filtering.by_layout(parts, block, parts.dense, _project)
    freedom = np.maximum(parts.nobs - parts.parameter_count, 1).astype(float)
    variance = parts.sigma2[:, None] * moments.known
    if adjusted:
        variance = (parts.sigma2 * parts.nobs / freedom)[:, None] * (
            moments.known + moments.estimation
        )
    mean = moments.mean
    if len(parts) > len(models):
        # As deviations from the best, so that a high level costs no precision.
        weight, away = parts.weight[:, None], mean - mean[firsts][owners]
        shift = np.add.reduceat(weight * away, firsts)
        variance = np.add.reduceat(weight * (variance + (away - shift[owners]) ** 2), firsts)
        mean, freedom = mean[firsts] + shift, np.add.reduceat(parts.weight * freedom, firsts)
    return (
        mean,
        np.sqrt(np.maximum(variance, 0)),
        moments.psi[firsts],
        freedom if adjusted else freedom * np.inf,
    )


def _project(parts: Components, block: Block, layout: Layout) -> _Moments:
    slots = filtering.arma_slots(parts)
    row, factor, place = np.nonzero(coefficients.used(parts.orders[:, ARMA_ORDERS], slots.shape[2]))
    width = classes.coefficient_slots(layout.size, parts.arma.lengths.max())
    lags = (place + 1) * np.where(factor < 2, 1, parts.period[row]) * ~parts.arma_held
    denominators = coefficients.factors(slots, parts.period, layout.size)[row, factor]
    job = ForecastJob(
        filtering.process_of(parts, layout),
        Ragged(lags.astype(np.int32), parts.arma.offsets).dense(width),
        Ragged(denominators, parts.arma.offsets).dense(width).transpose(0, 2, 1),
        parts.nobs.astype(float),
    )
    found = engine.project(job, block.values.shape[1])
    explained, scaled = filtering.regression_columns(parts, block, layout.columns - 1)
    # Error in beta moves the forecast by the future terms less their own forecast.
    effect = scaled - found.paths[:, :, :-1].transpose(0, 2, 1)
    estimation = found.estimation_variances + (effect * effect).sum(axis=1)
    return _Moments(explained + found.paths[:, :, -1], found.psi, found.variances, estimation)
