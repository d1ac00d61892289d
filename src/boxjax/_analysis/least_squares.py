"""Gauss-Newton on the conditional sum of squares, and the moment estimate that it starts from."""

from typing import NamedTuple

import numpy as np

from boxjax._analysis import correlation
from boxjax._base.columnar import Bools, Floats, Ints, groups, within
from boxjax._engine import statistics
from boxjax._engine.classes import Slots
from boxjax._engine.engine import Engine
from boxjax._estimation.block import Block
from boxjax._estimation.fallbacks import with_constant
from boxjax._estimation.regressions import Regressions, regress
from boxjax._model import specs
from boxjax._model.specs import ARIMA
from boxjax._model.status import StatusLog

#: What `ma1_moments` gives for each series.
MA1_COLUMNS = "acf1", "ma1", "sigma2"


class Iteration(NamedTuple):
    """What to iterate on, from where, and how often."""

    model: ARIMA
    start: Floats  # each ARMA coefficient; NaN where none was stated
    steps: int
    skip: int | None  # residuals that are set to zero; None for as many as the AR part reaches


def ma1_moments(block: Block, log: StatusLog) -> Floats:
    """The `MA1_COLUMNS` of the MA(1) with each series' first two autocovariances."""
    variance, at_lag_one = correlation.autocovariances(block.values, 1).T
    acf1 = at_lag_one / variance
    ma1 = _ma1_with(acf1)
    log.note(np.isnan(ma1), "no MA(1) has this first autocorrelation")
    return np.column_stack([acf1, ma1, variance / (1 + ma1 * ma1)])


def _ma1_with(acf1: Floats) -> Floats:
    """The invertible solution of ``acf1 = ma1 / (1 + ma1^2)``; NaN if there is none."""
    return 2 * acf1 / (1 + np.sqrt(1 - 4 * acf1 * acf1))


def gauss_newton(engine: Engine, iteration: Iteration, block: Block, log: StatusLog) -> Floats:
    """The k coefficients and then the sum of squares, as (series, steps + 1, k + 1)."""
    model = iteration.model
    orders = specs.orders_of(model, len(block))
    coefficient_count = len(iteration.start)
    if iteration.skip is None:
        skip = orders.ar_degree(block.period)
    else:
        skip = np.full(len(block), iteration.skip)

    residual_count = block.span - orders.lost_to_differencing(block.period) - skip
    is_too_short = residual_count <= coefficient_count + 1
    is_unusable = is_too_short | (block.count < block.span)
    log.fail(is_unusable, "needs a longer series, without gaps")

    other_terms = block.proposed_terms(block.vocabulary.optional)
    terms = with_constant(other_terms, specs.has_constant(model), orders.differences)
    numbers = np.full((len(block), iteration.steps + 1, coefficient_count + 1), np.nan)
    for (period, are_unusable), rows in groups(block.period, is_unusable):
        if are_unusable:
            continue
        regressions = regress(
            block, rows, orders.d[rows], orders.seasonal_d[rows], terms.take(rows)
        )
        log.fail(rows[regressions.exact], "nothing is left after differencing and the constant")
        numbers[rows] = _iterates_of_one_period(engine, iteration, regressions, skip[rows], period)
    return numbers


def _iterates_of_one_period(
    engine: Engine, iteration: Iteration, regressions: Regressions, skip: Ints, period: int
) -> Floats:
    slots, is_free = _slots_for(iteration.model, period)
    series = regressions.residuals
    inside = within(regressions.size, series.shape[1])
    params = np.zeros((len(series), slots.width))
    params[:, is_free] = _starting_point(iteration, np.where(inside, series, np.nan))

    visited = []
    for _ in range(iteration.steps + 1):
        errors, jacobian = statistics.conditional_jacobian(engine, params, series, skip, slots)
        errors = np.where(inside, errors, 0)
        jacobian = np.where(inside[:, None], jacobian[:, is_free], 0)
        sum_of_squares = (errors**2).sum(axis=1) * regressions.scale**2
        visited.append(np.column_stack([params[:, is_free], sum_of_squares]))
        params[:, is_free] -= _least_squares(jacobian, errors)
    return np.stack(visited, axis=1)


def _slots_for(model: ARIMA, period: int) -> tuple[Slots, Bools]:
    """The engine's layout of the coefficients, and which of its slots the model fills."""
    p, _, q = model.order
    seasonal_p, _, seasonal_q = model.seasonal_order
    slots = Slots(order=max(p, q, 1), seasonal=max(seasonal_p, seasonal_q), period=period)
    sizes_and_orders = zip(slots.sizes, (p, q, seasonal_p, seasonal_q), strict=True)
    return slots, np.concatenate([np.arange(size) < order for size, order in sizes_and_orders])


def _starting_point(iteration: Iteration, series: Floats) -> Floats:
    """Zero where nothing was stated, except that an MA(1) starts from its moment estimate."""
    start = iteration.start
    _, _, q = iteration.model.order
    is_ma1 = q == 1 and len(start) == 1
    if is_ma1 and np.isnan(start[0]):
        start = _ma1_with(correlation.autocorrelations(series, 1))
    return np.nan_to_num(start)


def _least_squares(jacobian: Floats, errors: Floats) -> Floats:
    """The regression (rows, k) of the errors (rows, n) on their derivatives (rows, k, n)."""
    normal = jacobian @ jacobian.mT
    # One series that has diverged must not make the inversion fail for all.
    normal[~np.isfinite(normal).all(axis=(1, 2))] = 0
    solution = np.linalg.pinv(normal, hermitian=True) @ (jacobian @ errors[:, :, None])
    return solution[:, :, 0]
