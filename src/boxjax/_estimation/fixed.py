"""Fits one given ARIMA to every series of a block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from boxjax._data.columnar import Array, Nested, Table, gather
from boxjax._estimation import fallbacks, finishing
from boxjax._estimation.block import Block, Log
from boxjax._estimation.fallbacks import Plan
from boxjax._estimation.optimise import Fitter
from boxjax._estimation.regressions import regress
from boxjax._models import ARMA_ORDERS
from boxjax._specs import ARIMA, harmonics


@dataclass(frozen=True)
class Outcome(Table):
    """The components of each series of a block, and the best one's predictions."""

    components: Nested
    predictions: Array
    variances: Array


def fit_fixed(block: Block, model: ARIMA, optimiser: Any, log: Log) -> Outcome:
    count, orders = len(block), model.order + model.seasonal_order
    waves = [block.terms.fourier(i, pairs or 0) for i, (_, pairs) in enumerate(harmonics(model))]
    extras = np.hstack([fallbacks.regressor_terms(block), *(np.tile(w, (count, 1)) for w in waves)])
    constant = orders[1] + orders[4] == 0 if model.constant is None else model.constant
    plan = Plan(np.tile(orders, (count, 1)), np.full(count, constant), extras)
    return fit_plan(block, plan, model.method, optimiser, log)


def fit_plan(block: Block, plan: Plan, method: str, optimiser: Any, log: Log) -> Outcome:
    """Fit each series its own orders, or as much of them as it can carry."""
    fallbacks.simplify(block, plan, method == "css", log)
    everything, terms = np.arange(len(block)), plan.terms()
    data = regress(block, everything, plan.orders[:, 1], plan.orders[:, 4], terms)
    fallbacks.report_dropped(block, terms, data, log)
    orders = plan.orders[:, ARMA_ORDERS]
    log.fall_back(data.exact & orders.any(axis=1), "the series is fitted exactly with no ARMA part")
    orders[data.exact] = 0
    if method == "css":
        log.note(data.gaps.any(axis=1), "fitted by exact maximum likelihood because of its gaps")

    fitter, width = Fitter(data, method, optimiser), orders.max(initial=1)
    estimates = finishing.least_squares(data, everything, width)
    if len(rows := np.flatnonzero(orders.any(axis=1))):
        best = fitter.polish(fitter.from_several_starts(rows, orders[rows], width))
        estimates = gather([(everything, estimates), (rows, best)])
    result = finishing.finish(block, fitter, estimates, log)
    components = Nested(np.ones(len(block), np.int64), result.components)
    return Outcome(components, result.predictions, result.variances)
