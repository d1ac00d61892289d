"""Fits given orders to every series of a block."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Nested, gather
from boxjax._engine import statistics as engine
from boxjax._estimation import coefficients, fallbacks, filtering, finishing, starts
from boxjax._estimation.block import Block, Log, blank_log
from boxjax._estimation.fallbacks import Plan
from boxjax._estimation.filtering import Filtering
from boxjax._estimation.finishing import Outcome
from boxjax._estimation.optimise import ONCE, Estimates, Fitter, Settings
from boxjax._estimation.regressions import compact, regress
from boxjax._model.fitted import ARMA_ORDERS, DRIFT, MEAN, Components, terms_of
from boxjax._model.specs import ARIMA, Model, arma_slot


def fit_fixed(
    block: Block, model: ARIMA, settings: Settings, log: Log, earlier: Components | None = None
) -> Outcome:
    """Fit the model, from the ``earlier`` estimates of each series that had the same orders."""
    count = len(block)
    terms = np.tile(terms_of(model, block.terms), (count, 1))
    plan = Plan(
        np.tile(model.order + model.seasonal_order, (count, 1)), terms[:, 0] >= 0, terms[:, 1:]
    )
    result = fit_plan(block, plan, settings, log, earlier, held_arma(model))
    return Outcome(
        Nested(np.ones(count, np.int64), result.components), result.predictions, result.variances
    )


def held_arma(model: Model) -> dict[tuple[int, int], float]:
    """The ARMA coefficients that the model holds, by polynomial and place."""
    given = dict(model.fixed) if isinstance(model, ARIMA) else {}
    return {slot: x for name, x in given.items() if (slot := arma_slot(name))}


def plan_of(parts: Components) -> Plan:
    """The orders and terms of fitted components."""
    terms = parts.terms.dense(fill=-1)
    extras = compact(np.where(terms > DRIFT, terms, -1))
    return Plan(parts.orders.copy(), np.isin(terms, (MEAN, DRIFT)).sum(axis=1) > 0, extras)


def refit(block: Block, earlier: Nested, settings: Settings, criterion: str, log: Log) -> Outcome:
    """Fit each series' earlier components again, keeping their orders and terms."""
    parts: Components = earlier.items
    own = blank_log(len(parts))
    block = replace(block.take(earlier.owners), period=parts.period)
    result = fit_plan(block, plan_of(parts), settings, own, parts)
    noted = np.flatnonzero(own.reason[earlier.firsts] != "")
    log.fall_back(noted, own.reason[earlier.firsts][noted].tolist())
    return finishing.weighted(result, earlier.owners, criterion)


def fit_plan(
    block: Block,
    plan: Plan,
    settings: Settings,
    log: Log,
    earlier: Components | None = None,
    held: dict[tuple[int, int], float] | None = None,
) -> Filtering:
    """Fit each series its own orders, or as much of them as it can carry."""
    values = np.full((4, plan.orders[:, ARMA_ORDERS].max(initial=1)), np.nan)
    for (part, place), value in (held or {}).items():
        values[part, place : place + 1] = value
    fallbacks.simplify(block, plan, settings.method == "css", ~np.isnan(values), log)
    everything, terms = np.arange(len(block)), plan.terms()
    data = regress(block, everything, plan.orders[:, 1], plan.orders[:, 4], terms)
    fallbacks.report_dropped(block, terms, data, log)
    orders = plan.orders[:, ARMA_ORDERS]
    log.fall_back(data.exact & orders.any(axis=1), "the series is fitted exactly with no ARMA part")
    orders[data.exact] = 0
    gapped = data.gap_count > 0
    if settings.method not in ("ml", "uls"):
        log.note(gapped, "fitted by exact maximum likelihood because of its gaps")

    fitter, width = Fitter(data, settings), orders.max(initial=1)
    by_moments = orders.any(axis=1) & ~gapped & (settings.method in ("yule_walker", "burg"))
    pieces = [(everything, finishing.least_squares(data, everything, width))]
    if len(rows := np.flatnonzero(orders.any(axis=1) & ~by_moments)):
        warm = None if earlier is None else earlier.take(rows)
        pieces.append(
            (rows, _optimised(fitter, rows, orders[rows], width, warm, values[:, :width]))
        )
    if len(moment_rows := np.flatnonzero(by_moments)):
        estimates, variance = _by_moments(fitter, moment_rows, orders[moment_rows], width)
        pieces.append((moment_rows, estimates))
    result = finishing.finish(block, fitter, gather(pieces), log)
    if len(moment_rows):
        result.components.sigma2[moment_rows] = variance
    return result


def _optimised(
    fitter: Fitter, rows: Array, orders: Array, width: int, earlier: Components | None, held: Array
) -> Estimates:
    """An earlier estimate of the same orders is the only start; one of lower orders is one more."""
    count = (~np.isnan(held)).sum()
    owners, params = starts.several(orders, width, spread=0 < count < orders.sum(axis=1).max())
    if earlier is not None:
        before = earlier.orders[:, ARMA_ORDERS]
        slots = np.pad(filtering.arma_slots(earlier), [(0, 0), (0, 0), (0, width)])[:, :, :width]
        partials = coefficients.partials_of(slots)
        warm = (before <= orders).all(axis=1) & (np.abs(partials) < 1).all(axis=(1, 2))
        same = warm & (before == orders).all(axis=1)
        known = np.where(
            same[:, None, None],
            coefficients.to_params(partials),
            coefficients.to_params(partials, 1 - 1e-8),
        )
        params = np.concatenate([known[warm], params[~same[owners]]])
        owners = np.concatenate([np.flatnonzero(warm), owners[~same[owners]]])
    jobs = Estimates.starting(rows[owners], orders[owners], params)
    return fitter.polish(fitter.best_of(jobs.holding(held) if count else jobs, owners))


def _by_moments(fitter: Fitter, rows: Array, orders: Array, width: int) -> tuple[Estimates, Array]:
    """Yule-Walker or Burg on the least-squares residual, and their innovation variances."""
    data, burg = fitter.regressions, fitter.settings.method == "burg"
    partials = np.zeros((len(rows), 4, width))
    partials[:, 0] = engine.autoregressions(data.columns[rows, -1], data.size[rows], width, burg)
    jobs = Estimates.starting(rows, orders, coefficients.to_params(partials, 1 - 1e-8))
    found = fitter.minimise(jobs, ONCE, gram=True)
    found.gram[:, :-1, -1] = found.gram[:, -1, :-1] = 0  # which leaves beta at least squares
    left = (1 - coefficients.to_partials(jobs.params)[:, 0] ** 2).prod(axis=1)
    return replace(found, gradient=jobs.gradient), left * data.scale[rows] ** 2
