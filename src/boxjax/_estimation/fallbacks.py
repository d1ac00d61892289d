"""What to fit to each series, and simpler models for those that cannot carry it."""

from dataclasses import dataclass, replace

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import listed
from boxjax._base.columnar import Bools, Columnar, Ints, Mask
from boxjax._estimation import coefficients, differencing
from boxjax._estimation.block import Block
from boxjax._estimation.regressions import Regressions
from boxjax._model.fitted import Members
from boxjax._model.orders import SEASONAL_MA, Orders
from boxjax._model.status import StatusLog
from boxjax._model.terms import Terms
from boxjax._model.vocabulary import constant_terms, is_constant

#: Observations beyond the number of coefficients that a model with an ARMA part needs.
SPARE = 4
UNSEEN_SEASONS = "some seasons have too few observations for seasonal differencing"
# The reasons of fits without any error, which an update withdraws once they are untrue.
SINGLE = "one observation only, so it is the forecast and there are no limits"
CONSTANT = "the series is constant, so that constant is the forecast"
EXACT_PATTERN = "the series follows an exact pattern, which the forecast continues"
EXACT_FIT = "the series is fitted exactly with no ARMA part"


@dataclass(frozen=True)
class Plan(Columnar):
    """The model to fit to each series of a block."""

    orders: Orders
    constant: Bools  # a mean or a drift, wherever d + D allows one
    other_terms: Terms

    @classmethod
    def of(cls, members: Members) -> "Plan":
        """To fit the orders and terms of these members again."""
        terms = members.terms
        others = terms.only(~is_constant(terms.kind)).compacted()
        return cls(members.orders.copy(), members.has_constant, others)

    @property
    def terms(self) -> Terms:
        return with_constant(self.other_terms, self.constant, self.orders.differences)


def with_constant(others: Terms, wanted: Bools | bool, differences: Ints) -> Terms:
    """A place for the mean or the drift, and then the other terms."""
    return constant_terms(wanted, differences).followed_by(others)


def lacks_seasons(block: Block, is_seasonal: Mask, log: StatusLog) -> Bools:
    """Which seasonal series are too short to show their season. The log says so."""
    is_short = is_seasonal & (block.span < 2 * block.period)
    log.fall_back(is_short, "fewer than two seasons, so the seasonal part was left out")
    return is_short


def simplified(block: Block, plan: Plan, is_conditional: bool, held: Bools, log: StatusLog) -> Plan:
    """The plan, cut down until each series can carry it.

    Args:
        block, plan, log: With a row for each series.
        is_conditional: Whether the fit loses the first p + sP observations as well.
        held: The ARMA coefficients (4, m) that are given, and so need no data.
    """
    was_differenced = plan.orders.differences > 0
    is_flat = block.is_flat
    _report_flat(block, is_flat, log)
    plan = Plan(
        orders=Orders(np.where(is_flat[:, None], 0, plan.orders.matrix)),
        constant=plan.constant | is_flat,
        other_terms=plan.other_terms.only(~is_flat[:, None]).compacted(),
    )
    _drop_unsupported_seasons(block, plan.orders, log)
    was_cut = _shorten_seasonal_lags(block, plan.orders)

    while True:
        # What differencing did for the level, a mean must now do.
        plan.constant[was_differenced & (plan.orders.differences == 0)] = True
        too_short = np.flatnonzero(~is_flat & _is_too_short(block, plan, is_conditional, held))
        if not len(too_short):
            break
        was_cut[too_short] = True
        plan = _one_step_simpler(plan, too_short)

    reasons = [f"{n} observations are too few for the whole model" for n in block.count[was_cut]]
    log.fall_back(was_cut, reasons)
    return plan


def _report_flat(block: Block, is_flat: Bools, log: StatusLog) -> None:
    is_single = block.count == 1
    log.fall_back(is_single, SINGLE)
    log.fall_back(is_flat & ~is_single, CONSTANT)


def _drop_unsupported_seasons(block: Block, orders: Orders, log: StatusLog) -> None:
    def drop_seasonal_part(rows: Bools) -> None:
        orders.seasonal_p[rows] = orders.seasonal_d[rows] = orders.seasonal_q[rows] = 0

    has_no_period = orders.is_seasonal & (block.period == 1)
    log.fall_back(has_no_period, "its timestamps show no season, so the seasonal part was left out")
    drop_seasonal_part(has_no_period)
    drop_seasonal_part(lacks_seasons(block, orders.is_seasonal, log))

    rows = np.flatnonzero(orders.seasonal_d > 0)
    is_identifiable = differencing.identifiable(
        block.observed[rows], orders.d[rows], orders.seasonal_d[rows], block.period[rows]
    )
    log.fall_back(rows[~is_identifiable], UNSEEN_SEASONS)
    orders.seasonal_d[rows[~is_identifiable]] = 0


def _shorten_seasonal_lags(block: Block, orders: Orders) -> Bools:
    """Drop the seasonal coefficients whose lag no two differences span. Says where it did."""
    seasons = (block.span - orders.d - 1) // block.period - orders.seasonal_d
    seasons = np.maximum(seasons, 0)
    reaches_too_far = np.maximum(orders.seasonal_p, orders.seasonal_q) > seasons
    np.minimum(orders.seasonal_p, seasons, out=orders.seasonal_p)
    np.minimum(orders.seasonal_q, seasons, out=orders.seasonal_q)
    return reaches_too_far


def _is_too_short(block: Block, plan: Plan, is_conditional: bool, held: Bools) -> Bools:
    terms = plan.terms
    free_arma = (coefficients.used(plan.orders, held.shape[1]) & ~held).sum(axis=(1, 2))
    free_terms = (terms.present & ~terms.among(block.held)).sum(axis=1)
    lost = plan.orders.lost_to_differencing(block.period)
    if is_conditional:
        lost = lost + plan.orders.ar_degree(block.period)
    spare = block.count - lost - free_arma - free_terms
    return spare < np.where(free_arma > 0, SPARE, 1)


def _one_step_simpler(plan: Plan, rows: Ints) -> Plan:
    """Lower the highest ARMA order; else drop the last term, the constant, or a difference."""
    orders = plan.orders
    has_arma = orders.arma_count[rows] > 0
    lowered = rows[has_arma]
    # Of equal orders, that of the last polynomial.
    highest = SEASONAL_MA - orders.arma[lowered, ::-1].argmax(axis=1)
    orders.lower(lowered, highest)

    rows = rows[~has_arma]
    term_counts = plan.other_terms.count
    has_terms = term_counts[rows] > 0
    kept = plan.other_terms.present
    kept[rows[has_terms], term_counts[rows[has_terms]] - 1] = False

    rows = rows[~has_terms]
    undifferenced = rows[~plan.constant[rows]]
    plan.constant[rows] = False
    is_seasonal = orders.seasonal_d[undifferenced] > 0
    orders.seasonal_d[undifferenced[is_seasonal]] -= 1
    orders.d[undifferenced[~is_seasonal]] -= 1
    return replace(plan, other_terms=plan.other_terms.only(kept))


def report_dropped(block: Block, wanted: Terms, regressions: Regressions, log: StatusLog) -> None:
    """Name the terms among ``wanted`` that the regressions left out, if a user would miss them."""
    is_missed = block.vocabulary.is_missed_when_dropped(wanted) & ~wanted.among(block.held)
    if not is_missed.any():
        return
    dropped = is_missed & ~wanted.also_in(regressions.terms)
    names = np.empty(dropped.shape, object)
    names[dropped] = block.vocabulary.names(wanted.kind[dropped], wanted.parameter[dropped])
    rows = np.flatnonzero(dropped.any(axis=1))
    lists = (listed(names[row, dropped[row]], limits.REGRESSORS) for row in rows)
    log.fall_back(rows, [f"dropped as constant or collinear: {text}" for text in lists])
