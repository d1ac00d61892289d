"""`AutoARIMA` for a block: screening, differencing, the search, and the chosen components."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Nested, Ragged, gather
from boxjax._estimation import differencing, fallbacks, finishing
from boxjax._estimation.block import Block, Log
from boxjax._estimation.fallbacks import Plan, with_constant
from boxjax._estimation.finishing import Outcome
from boxjax._estimation.fixed import fit_plan
from boxjax._estimation.optimise import Fitter, Settings
from boxjax._estimation.regressions import Regressions, regress
from boxjax._model.fitted import MEAN, Tried
from boxjax._model.specs import AutoARIMA
from boxjax._selection import differences, fourier
from boxjax._selection.search import Candidates, Search, Space

_FEWEST = 6  # observations that a search needs
_LONG_PERIOD = 25
_MOST_JOINT_TERMS = 7  # with more, the search holds beta at least squares
_GRID_TOTAL = 5


def nothing_tried(count: int) -> Nested:
    none = Tried(np.zeros((0, 6), np.int64), np.zeros(0, bool), np.zeros(0), np.zeros(0, bool))
    return Nested(np.zeros(count, np.int64), none)


def fit_automatic(
    block: Block, model: AutoARIMA, settings: Settings, log: Log
) -> tuple[Outcome, Nested]:
    """The chosen components of each series, and the candidates that were tried."""
    plan, settled = _obvious_models(block, model, log)
    pieces, tried = [], nothing_tried(len(block))
    if len(rows := np.flatnonzero(settled)):
        part = Plan(plan.orders[rows], plan.constant[rows], plan.extras[rows])
        result = fit_plan(block.take(rows), part, settings, log.part(rows))
        pieces.append((rows, finishing.weighted(result, np.arange(len(rows)), model.criterion)))
    if len(rows := np.flatnonzero(~settled)):
        outcome, found = _searched(block.take(rows), model, settings, log.part(rows))
        pieces.append((rows, outcome))
        tried = gather([(np.arange(len(block)), tried), (rows, found)])
    return gather(pieces), tried


def _obvious_models(block: Block, model: AutoARIMA, log: Log) -> tuple[Plan, Array]:
    """Models that need no search: for an exact pattern, and a random walk for a few points."""
    count, n = len(block), block.count
    regressors = fallbacks.regressor_terms(block)
    plan = Plan(np.zeros((count, 6), np.int64), np.zeros(count, bool), regressors)
    settled = np.fmin.reduce(block.values, axis=1) == np.fmax.reduce(block.values, axis=1)
    for d, seasonal_d, constant in (
        (0, 0, True),
        (1, 0, True),
        (0, 1, False),
        (0, 1, True),
        (1, 1, False),
        (2, 0, False),
    ):
        if not _permits(model, d, seasonal_d, constant):
            continue
        ones = np.ones(count, np.int64)
        usable = ~settled & (n > d + seasonal_d * block.period + constant + regressors.shape[1])
        if seasonal_d:
            usable &= (block.period > 1) & (block.span >= 2 * block.period)
            usable &= differencing.identifiable(block.observed, d * ones, ones, block.period)
        if len(rows := np.flatnonzero(usable)):
            ones = ones[rows]
            terms = with_constant(regressors[rows], constant, (d + seasonal_d) * ones)
            rows = rows[regress(block, rows, d * ones, seasonal_d * ones, terms).exact]
            plan.orders[rows], plan.constant[rows] = (0, d, 0, 0, seasonal_d, 0), constant
            settled[rows] = True
            log.note(rows, "the series follows an exact pattern, which the forecast continues")

    few = ~settled & (n < _FEWEST + regressors.shape[1])
    log.fall_back(few, [f"{k} observations are too few to choose a model" for k in n[few]])
    d = min(model.max_d, 1) if model.d is None else model.d
    plan.orders[few, 1], plan.constant[few] = d, d == 0
    return plan, settled | few


def _permits(model: AutoARIMA, d: int, seasonal_d: int, constant: bool) -> bool:
    return (
        (d <= model.max_d if model.d is None else d == model.d)
        and (seasonal_d <= model.max_D if model.D is None else seasonal_d == model.D)
        and (model.constant is not False or not constant)
    )


def _differences(block: Block, model: AutoARIMA, extras: Array, log: Log) -> tuple[Array, Array]:
    """Tested on what a regression in levels leaves."""
    zero, n = np.zeros(len(block), np.int64), block.count
    data = regress(block, np.arange(len(block)), zero, zero, with_constant(extras, True, zero))
    residuals = np.where(block.observed, data.columns[:, -1], np.nan)
    if model.D is None:
        seasonal_d = differences.seasonal_differences(
            residuals, block.span, block.period, model.max_D
        )
    else:
        seasonal_d = np.where(block.period > 1, model.D, 0)
    room = n - data.term_count - 1
    possible = differencing.identifiable(
        block.observed, zero + (model.d or 0), seasonal_d, block.period
    )
    possible &= room > seasonal_d * block.period + (model.d or 0)
    log.fall_back(
        (seasonal_d > 0) & ~possible,
        "some seasons have too few observations for seasonal differencing",
    )
    seasonal_d = seasonal_d * possible
    if model.d is not None:
        return zero + model.d, seasonal_d
    d = differences.ordinary_differences(
        residuals, seasonal_d, block.period, model.max_d, model.test
    )
    for _ in range(model.max_d):
        fits = differencing.identifiable(block.observed, d, seasonal_d, block.period)
        d -= (d > 0) & ~(fits & (room > d + seasonal_d * block.period))
    return d, seasonal_d


def _searched(
    block: Block, model: AutoARIMA, settings: Settings, log: Log
) -> tuple[Outcome, Nested]:
    count, everything = len(block), np.arange(len(block))
    short = fallbacks.lacks_seasons(block, block.period > 1, log)
    block = replace(block, period=np.where(short, 1, block.period))
    regressors, waves = fallbacks.regressor_terms(block), fourier.widest(block, model)
    d, seasonal_d = _differences(block, model, np.hstack([regressors, *waves]), log)
    waves = fourier.choose(block, model, regressors, waves, d, seasonal_d, settings)

    # A regressor that the constant makes redundant goes in both variants.
    constant = model.constant is not False
    terms = with_constant(np.hstack([regressors, *waves]), constant, d + seasonal_d)
    if terms.shape[1] > 1:
        data = regress(block, everything, d, seasonal_d, terms)
        fallbacks.report_dropped(block, terms, data, log)
        terms = np.where((terms[:, :, None] == data.terms[:, None]).any(axis=2), terms, -1)
    series, terms = np.repeat(everything, 2), np.repeat(terms, 2, axis=0)
    terms[::2, 0] = -1
    data = regress(block, series, d[series], seasonal_d[series], terms)

    fitter = Fitter(data, settings)
    held = data.residuals_only(data.term_count[1::2][series] > _MOST_JOINT_TERMS)
    tried = _search(
        replace(fitter, regressions=held), _space(block, model, data, terms[1::2, 0]), model
    )
    tried = tried.take(np.lexsort((tried.standing, tried.series)))
    counts = np.bincount(tried.series, minlength=count)
    rank = Ragged.of(tried.score, counts).places
    chosen = tried.take(
        np.flatnonzero((rank == 0) | ((rank < model.combine) & (tried.standing < np.inf)))
    )
    result = finishing.finish(block, fitter, finishing.polished(fitter, chosen.estimates))
    outcome = finishing.weighted(result, chosen.series, model.criterion)
    return outcome, Nested(counts, _listed(tried, data))


def _space(block: Block, model: AutoARIMA, data: Regressions, constant: Array) -> Space:
    n, period = block.count, block.period
    seasons = np.where(period > 1, n // (3 * period), 0)
    seasons = np.minimum(seasons, np.where(period >= _LONG_PERIOD, 1, seasons))
    highest = np.minimum(
        [model.max_p, model.max_q, model.max_P, model.max_Q, 1],
        np.column_stack([n // 3, n // 3, seasons, seasons, constant >= 0]),
    )
    # An ordinary lag must not coincide with a seasonal one.
    highest[:, :2] = np.where(
        highest[:, 2:4] > 0, np.minimum(highest[:, :2], period[:, None] - 1), highest[:, :2]
    )
    lowest = np.zeros_like(highest)
    # After a transform, zero is no natural level: without a mean, the unit would matter.
    needs_mean = (constant == MEAN) & (model.box_cox is not None)
    lowest[:, 4] = highest[:, 4] * (bool(model.constant) | needs_mean | data.exact[1::2])
    highest[data.exact[1::2], :4] = 0
    default = _GRID_TOTAL if model.search == "grid" else int(highest.sum(axis=1).max())
    total = default if model.max_order is None else model.max_order
    return Space(lowest, highest, total, data.term_count)


def _search(fitter: Fitter, space: Space, model: AutoARIMA) -> Candidates:
    search = Search(fitter, space, model.criterion)
    if model.search == "grid":
        search.grid()
    else:
        search.stepwise()
    return search.tried


def _listed(tried: Candidates, data: Regressions) -> Tried:
    rows, (p, q, sp, sq) = tried.estimates.rows, tried.estimates.orders.T
    orders = np.column_stack([p, data.d[rows], q, sp, data.seasonal_d[rows], sq])
    return Tried(orders, rows % 2 == 1, tried.score, tried.rejected)
