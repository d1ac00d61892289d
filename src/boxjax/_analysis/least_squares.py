"""Conditional and backcast residuals, and Gauss-Newton."""

from dataclasses import replace

import numpy as np

from boxjax._analysis.correlation import autocorrelations
from boxjax._base.columnar import Array, Ragged, groups, within
from boxjax._engine import classes, statistics
from boxjax._engine.classes import Slots
from boxjax._estimation import differencing, filtering
from boxjax._estimation.block import Block, Log
from boxjax._estimation.regressions import regress
from boxjax._model.fitted import Components, Terms, state_size, terms_of
from boxjax._model.specs import ARIMA

_BACKCASTS = 800  # enough for an AR root of modulus 1.02 to die out


def ma1_from(acf1: Array) -> Array:
    """The invertible solution of ``acf1 = ma / (1 + ma^2)``."""
    return 2 * acf1 / (1 + np.sqrt(1 - 4 * acf1 * acf1))


def gauss_newton(
    block: Block, model: ARIMA, start: Array, iterations: int, skip: int | None, log: Log
) -> Array:
    """The coefficients and then the sum of squares, as (series, iterations + 1, k + 1)."""
    (p, d, q), (sp, seasonal_d, sq) = model.order, model.seasonal_order
    found = np.full((len(block), iterations + 1, len(start) + 1), np.nan)
    lost = p + sp * block.period if skip is None else np.full(len(block), skip)
    gaps = block.count < block.span
    short = block.span - d - seasonal_d * block.period - lost <= len(start) + 1
    log.fail(gaps | short, "needs a longer series, without gaps")
    for (period, unusable), rows in groups(block.period, gaps | short):
        if unusable:
            continue
        ones, terms = np.ones(len(rows), np.int64), terms_of(model, block.terms)
        data = regress(block, rows, d * ones, seasonal_d * ones, np.tile(terms, (len(rows), 1)))
        log.fail(rows[data.exact], "nothing is left after differencing and the constant")
        slots, values = Slots(max(p, q, 1), max(sp, sq), period), data.columns[:, -1]
        free = np.concatenate(
            [np.arange(n) < k for n, k in zip(slots.sizes, (p, q, sp, sq), strict=True)]
        )
        params = np.zeros((len(rows), slots.width))
        params[:, free] = np.nan_to_num(start)
        if (q, len(start)) == (1, 1) and np.isnan(start[0]):
            centred = np.where(within(data.size, values.shape[1]), values, np.nan)
            params[:, free] = np.nan_to_num(ma1_from(autocorrelations(centred, 1)[0]))
        inside = within(data.size, values.shape[1])
        for i in range(iterations + 1):
            errors, jacobian = statistics.conditional_jacobian(params, values, lost[rows], slots)
            errors, jacobian = (
                np.where(inside, errors, 0),
                np.where(inside[:, None], jacobian[:, free], 0),
            )
            found[rows, i] = np.column_stack(
                [params[:, free], (errors**2).sum(axis=1) * data.scale**2]
            )
            normal = jacobian @ jacobian.mT
            normal[~np.isfinite(normal).all(axis=(1, 2))] = 0
            params[:, free] -= (
                np.linalg.pinv(normal, hermitian=True) @ (jacobian @ errors[:, :, None])
            )[:, :, 0]
    return found


def residuals(block: Block, parts: Components, backcast: bool) -> Ragged:
    """A value for each time of each series without gaps, and an empty row for the others."""
    capacity, complete = block.values.shape[1], block.count == block.span
    errors = block.values - filtering.regression_columns(parts, block, parts.terms.lengths.max())[0]
    lost = parts.orders[:, 1] + parts.orders[:, 4] * parts.period
    differences, size = np.full_like(errors, np.nan), (block.span - lost) * complete
    for key, rows in groups(parts.orders[:, 1], parts.orders[:, 4], parts.period):
        part = differencing.difference(errors[rows], *key)
        differences[rows, : part.shape[1]] = part
    inside = within(size, capacity)
    stationary = replace(parts, orders=parts.orders * [1, 0, 1, 1, 0, 1])
    ar, ma = filtering.polynomials(stationary)
    values = np.where(inside, differences, 0)
    if backcast:
        past = backcasts(stationary, Ragged.masked(values, inside), _BACKCASTS + 2 * ar.shape[1])
        found = statistics.linear_filter(ar, ma, np.hstack([past, values]), 0 * lost)[:, -capacity:]
    else:
        skip = parts.orders[:, 0] + parts.orders[:, 3] * parts.period
        found = np.where(
            within(skip, capacity), np.nan, statistics.linear_filter(ar, ma, values, skip)
        )
    lengths = (block.first + block.length) * complete
    whole = Ragged.of(np.full(lengths.sum(), np.nan), lengths)
    begin = (block.first + lost)[whole.owners]
    whole.values[(whole.places >= begin) & (whole.places < begin + size[whole.owners])] = found[
        inside
    ]
    return whole


def backcasts(parts: Components, series: Ragged, steps: int) -> Array:
    """The ``steps`` values before zero-mean series, in order of time.

    A Gaussian ARMA has the same law backwards, so these are forecasts of the reversed series.
    """
    count, none = len(parts), Ragged.empty(len(parts))
    bare = replace(
        parts,
        terms=Ragged.empty(count, np.int64),
        beta=none,
        beta_root=none,
        centre=np.zeros(count),
    )
    capacity = int(classes.capacity_for(series.lengths.max()))
    values = series.reversed().dense(capacity, np.nan)
    block = Block(
        values,
        np.zeros((count, capacity, 0)),
        0 * series.lengths,
        series.lengths,
        parts.period,
        Terms((), ()),
    )
    bare = filtering.run_filter(bare, block, fresh=True).components
    state = bare.state.dense(steps + int(state_size(parts.orders, parts.period).max()))
    ar = filtering.polynomials(bare, integrated=True)[0]
    return statistics.linear_filter(np.ones((count, 1)), ar, state, 0 * series.lengths)[:, :steps][
        :, ::-1
    ]
