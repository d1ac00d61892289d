"""Simpler models for series that cannot carry the one asked for."""

from dataclasses import dataclass

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Mask
from boxjax._estimation import coefficients, differencing
from boxjax._estimation.block import Block, Log
from boxjax._estimation.regressions import Regressions
from boxjax._model.fitted import ARMA_ORDERS, DRIFT, FIRST_REGRESSOR, MEAN

#: Observations beyond the number of coefficients that a model with an ARMA part needs.
SPARE = 4


@dataclass
class Plan:
    """What to fit to each series of a block; changed in place."""

    orders: Array  # (series, 6)
    constant: Array  # a mean or a drift, wherever d + D allows one
    extras: Array  # (series, k): the other terms, or -1

    def terms(self) -> Array:
        return with_constant(self.extras, self.constant, self.orders[:, 1] + self.orders[:, 4])


def with_constant(extras: Array, wanted: Array | bool, differences: Array) -> Array:
    constant = np.select([differences == 0, differences == 1], [MEAN, DRIFT], -1)
    return np.column_stack([np.where(wanted, constant, -1), extras])


def regressor_terms(block: Block) -> Array:
    return np.tile(np.arange(FIRST_REGRESSOR, block.terms.first_fourier), (len(block), 1))


def flat_series(block: Block, log: Log) -> Array:
    """Which series have one value only, and so can only be forecast by it."""
    flat = np.fmin.reduce(block.values, axis=1) == np.fmax.reduce(block.values, axis=1)
    single = block.count == 1
    log.fall_back(single, "one observation only, so it is the forecast and there are no limits")
    log.fall_back(flat & ~single, "the series is constant, so that constant is the forecast")
    return flat


def lacks_seasons(block: Block, seasonal: Mask, log: Log) -> Array:
    short = seasonal & (block.span < 2 * block.period)
    log.fall_back(short, "fewer than two seasons, so the seasonal part was left out")
    return short


def simplify(block: Block, plan: Plan, conditional: bool, held: Array, log: Log) -> None:
    """Cut the plan down until each series can carry it.

    ``conditional`` fits lose p + sP more rows. ``held`` (4, m) marks the ARMA coefficients that are
    given, and so need no data.
    """
    orders, period = plan.orders, block.period
    was_differenced = orders[:, 1] + orders[:, 4] > 0
    flat = flat_series(block, log)
    orders[flat], plan.constant[flat], plan.extras[flat] = 0, True, -1

    undated = orders[:, 3:].any(axis=1) & (period == 1)
    log.fall_back(undated, "its timestamps show no season, so the seasonal part was left out")
    orders[undated, 3:] = 0
    orders[lacks_seasons(block, orders[:, 3:].any(axis=1), log), 3:] = 0
    unseen = orders[:, 4] > 0
    unseen[unseen] = ~differencing.identifiable(
        block.observed[unseen], orders[unseen, 1], orders[unseen, 4], period[unseen]
    )
    log.fall_back(unseen, "some seasons have too few observations for seasonal differencing")
    orders[unseen, 4] = 0

    before, count = orders.copy(), block.count
    reach = np.maximum((block.span - orders[:, 1] - 1) // period - orders[:, 4], 0)
    orders[:, [3, 5]] = np.minimum(orders[:, [3, 5]], reach[:, None])
    cut = (orders != before).any(axis=1)
    while True:
        # What differencing did for the level, a mean must now do.
        plan.constant |= was_differenced & (orders[:, 1] + orders[:, 4] == 0)
        arma, terms = orders[:, ARMA_ORDERS], plan.terms()
        free = (coefficients.used(arma, held.shape[1]) & ~held).sum(axis=(1, 2))
        terms = ((terms >= 0) & ~np.isin(terms, list(block.held))).sum(axis=1)
        lost = (
            orders[:, 1] + orders[:, 4] * period + conditional * (arma[:, 0] + arma[:, 2] * period)
        )
        spare = count - lost - free - terms
        short = ~flat & (spare < np.where(free > 0, SPARE, 1))
        if not short.any():
            break
        cut |= short
        _cut_one(plan, np.flatnonzero(short))
    log.fall_back(cut, [f"{n} observations are too few for the whole model" for n in count[cut]])


def _cut_one(plan: Plan, rows: Array) -> None:
    """Lower the highest ARMA order; else drop the last term, a drift, or a difference."""
    arma = plan.orders[rows][:, ARMA_ORDERS]
    has = arma.any(axis=1)
    plan.orders[rows[has], np.array(ARMA_ORDERS)[3 - arma[has, ::-1].argmax(axis=1)]] -= 1
    rows = rows[~has]
    count = (plan.extras[rows] >= 0).sum(axis=1)
    plan.extras[rows[count > 0], count[count > 0] - 1] = -1
    rows = rows[count == 0]
    drifting, seasonal = plan.constant[rows], plan.orders[rows, 4] > 0
    plan.constant[rows] = False
    plan.orders[rows[~drifting], np.where(seasonal, 4, 1)[~drifting]] -= 1


def report_dropped(block: Block, wanted: Array, data: Regressions, log: Log) -> None:
    """Name the regressors among ``wanted`` that the regressions left out."""
    named = (wanted >= FIRST_REGRESSOR) & (wanted < block.terms.first_fourier)
    dropped = (
        named
        & ~np.isin(wanted, list(block.held))
        & ~(wanted[:, :, None] == data.terms[:, None]).any(axis=2)
    )
    rows = np.flatnonzero(dropped.any(axis=1))
    names = (listed([block.terms.name(t) for t in wanted[i, dropped[i]]], 200) for i in rows)
    log.fall_back(rows, [f"dropped as constant or collinear: {text}" for text in names])
