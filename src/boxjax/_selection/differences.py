"""How often to difference: seasonal strength for D, then a unit-root test for d."""

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, Ragged, groups, within
from boxjax._engine import statistics
from boxjax._engine.engine import Engine
from boxjax._estimation import differencing, fallbacks
from boxjax._estimation.block import Block
from boxjax._estimation.regressions import regress
from boxjax._model.specs import AutoARIMA
from boxjax._model.status import StatusLog
from boxjax._model.terms import Terms

_STRONG_SEASON = 0.64  # Wang, Smith and Hyndman's measure, at the threshold of R's forecast
_KPSS_5_PERCENT = 0.463
_NOTHING = 1e-18  # a variance that is rounding, in a series of unit mean square
_FEWEST_TO_TEST = 4  # observations
_CHANCE_OF_A_FALSE_SEASON = 0.01  # in two seasons of white noise


def choose(
    engine: Engine, block: Block, model: AutoARIMA, terms: Terms, log: StatusLog
) -> tuple[Ints, Ints]:
    """Each series' d and D, tested on what a regression in levels on ``terms`` leaves."""
    zeros = np.zeros(len(block), np.int64)
    with_mean = fallbacks.with_constant(terms, True, zeros)
    in_levels = regress(block, np.arange(len(block)), zeros, zeros, with_mean)
    residuals = np.where(block.observed, in_levels.residuals, np.nan)
    spare = block.count - in_levels.terms.count - 1

    def can_carry(d: Ints, seasonal_d: Ints) -> Bools:
        is_identifiable = differencing.identifiable(block.observed, d, seasonal_d, block.period)
        return is_identifiable & (spare > d + seasonal_d * block.period)

    if model.D is None:
        seasonal_d = seasonal_differences(engine, residuals, block.span, block.period, model.max_D)
        if model.max_D:
            seasonal_d += _repeats_once(residuals, block, log)
    else:
        seasonal_d = np.where(block.period > 1, model.D, 0)
    stated_d = np.full(len(block), model.d or 0)
    is_possible = can_carry(stated_d, seasonal_d)
    log.fall_back((seasonal_d > 0) & ~is_possible, fallbacks.UNSEEN_SEASONS)
    seasonal_d = np.where(is_possible, seasonal_d, 0)
    if model.d is not None:
        return stated_d, seasonal_d

    d = ordinary_differences(residuals, seasonal_d, block.period, model.max_d, model.test)
    for _ in range(model.max_d):
        d -= (d > 0) & ~can_carry(d, seasonal_d)
    return d, seasonal_d


def seasonal_differences(
    engine: Engine, values: Floats, span: Ints, period: Ints, most: int
) -> Ints:
    """Difference while the season explains most of the variance about the trend."""
    count = np.zeros(len(values), np.int64)
    for (lag,), rows in groups(period):
        if lag == 1:
            continue
        for done in range(most):
            lost = done * lag
            rows = rows[span[rows] - lost > 2 * lag]  # STL needs more than two seasons
            if not len(rows):
                break
            series = differencing.difference(values[rows], 0, done, lag)
            series = np.pad(series, [(0, 0), (0, lost)], constant_values=np.nan)
            measures = statistics.seasonal_strength(engine, series, span[rows] - lost, lag)
            strength, variance = measures.T
            rows = rows[(strength > _STRONG_SEASON) & (variance > _NOTHING)]
            count[rows] += 1
    return count


def _repeats_once(values: Floats, block: Block, log: StatusLog) -> Bools:
    """Which series of exactly two seasons, too few for STL, show the same pattern in both.

    Noise alone is half explained by the mean of two seasons, so a season must be significant as
    well as strong. Where it is only strong, the log says that it was left out.
    """
    repeats = np.zeros(len(block), bool)
    has_two_seasons = (block.period > 1) & (block.span == 2 * block.period)
    for (lag, has_two), rows in groups(block.period, has_two_seasons):
        if not has_two:
            continue
        strength, chance = _strength_in_two_seasons(values[rows, :lag], values[rows, lag : 2 * lag])
        is_strong = strength > _STRONG_SEASON
        repeats[rows] = is_strong & (chance < _CHANCE_OF_A_FALSE_SEASON)
        log.fall_back(
            rows[is_strong & ~repeats[rows]],
            "two seasons are too few to tell this pattern from noise, so the seasonal part was "
            "left out",
        )
    return repeats


def _strength_in_two_seasons(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The season's share of the variance about a line, and the p-value of its F test."""
    from scipy.special import fdtrc

    period = first.shape[1]
    pairs = np.count_nonzero(~np.isnan(first + second), axis=1)

    def centred(matrix: Floats) -> Floats:
        return np.nan_to_num(matrix - np.nansum(matrix, axis=1, keepdims=True) / pairs[:, None])

    slope = np.nansum(second - first, axis=1) / (pairs * period)
    line = slope[:, None] * np.arange(period)
    shared = (centred(first + second - 2 * line) ** 2).sum(axis=1)
    unshared = (centred(second - first) ** 2).sum(axis=1)
    total = shared + unshared
    strength = np.where(total > _NOTHING * pairs, shared / total, 0)
    return strength, fdtrc(pairs - 1, pairs - 1, shared / unshared)


def ordinary_differences(
    values: Floats, seasonal_d: Ints, period: Ints, most: int, test: str
) -> Ints:
    """Difference until the test, at 5%, finds the series stationary. Gaps are closed up."""
    deseasonalised = np.full_like(values, np.nan)
    for (times, lag), rows in groups(seasonal_d, period):
        differences = differencing.difference(values[rows], 0, times, lag)
        deseasonalised[rows, : differences.shape[1]] = differences
    closed_up = Ragged.masked(deseasonalised, ~np.isnan(deseasonalised))
    series = closed_up.dense(values.shape[1])
    length = closed_up.lengths

    has_unit_root = _kpss_rejects if test == "kpss" else _adf_accepts
    count = np.zeros(len(values), np.int64)
    needs_more = np.ones(len(values), bool)
    for _ in range(most):
        centred = _centred(series, length)
        needs_more &= length >= _FEWEST_TO_TEST
        needs_more &= (centred**2).sum(axis=1) > _NOTHING * length
        needs_more &= has_unit_root(centred, length)
        count += needs_more
        series = np.diff(series, axis=1, append=0)
        length = length - 1
    return count


def _centred(series: Floats, length: Ints) -> Floats:
    """Less the mean of each row's first ``length`` values, and zero after them."""
    inside = within(length, series.shape[1])
    mean = (series * inside).sum(axis=1, keepdims=True) / length[:, None]
    return (series - mean) * inside


def kpss(centred: Floats, length: Ints) -> Floats:
    """The KPSS statistic for level stationarity, with ``3 sqrt(n) / 13`` Bartlett lags."""
    lags = (3 * np.sqrt(np.maximum(length, 0)) / 13).astype(np.int64)
    long_run_squares = (centred**2).sum(axis=1)
    for lag in range(1, lags.max() + 1):
        weight = np.maximum(1 - lag / (lags + 1), 0)
        long_run_squares += 2 * weight * (centred[:, lag:] * centred[:, :-lag]).sum(axis=1)
    squared_sums = centred.cumsum(axis=1) ** 2 * within(length, centred.shape[1])
    return squared_sums.sum(axis=1) / (length * long_run_squares)


def _kpss_rejects(centred: Floats, length: Ints) -> Bools:
    return kpss(centred, length) > _KPSS_5_PERCENT


def adf(series: Floats, length: Ints) -> Floats:
    """The augmented Dickey-Fuller t statistic, with a constant and one lagged difference."""
    rows = length - 2
    changes = np.diff(series, axis=1)
    change = _centred(changes[:, 1:], rows)
    earlier_change = _centred(changes[:, :-1], rows)
    level = _centred(series[:, 1:-1], rows)

    # By Frisch and Waugh: take the earlier change out of both sides, and regress what is left.
    level, _ = _regressed(level, earlier_change)
    change, _ = _regressed(change, earlier_change)
    errors, slope = _regressed(change, level)
    freedom = rows - 3  # less the constant and the two slopes
    return slope / np.sqrt((errors**2).sum(axis=1) / freedom / (level**2).sum(axis=1))


def _regressed(target: Floats, regressor: Floats) -> tuple[Floats, Floats]:
    """The residuals and the slope of each row."""
    slope = np.nan_to_num((target * regressor).sum(axis=1) / (regressor * regressor).sum(axis=1))
    return target - slope[:, None] * regressor, slope


def _adf_accepts(series: Floats, length: Ints) -> Bools:
    """MacKinnon's (2010) response surface gives the 5% point."""
    rows = length - 2.0
    return adf(series, length) > -2.86154 - 2.8903 / rows - 4.234 / rows**2 - 40.04 / rows**3
