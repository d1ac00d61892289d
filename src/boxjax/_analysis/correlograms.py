"""The autocorrelations, the partial autocorrelations and the spectrum of every series."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from boxjax._analysis import correlation
from boxjax._analysis.batches import SeriesNumbers, over_series
from boxjax._analysis.correlation import Correlogram
from boxjax._base.columnar import Floats, Ints
from boxjax._data.panel import Panel
from boxjax._engine import statistics
from boxjax._engine.engine import Engine
from boxjax._estimation.block import Block
from boxjax._model.status import StatusLog

_CONSTANT = "the series is constant, so it has no autocorrelations"


def acf(engine: Engine, panel: Panel, lags: int, level: float) -> Correlogram:
    def autocorrelations(block: Block, _: StatusLog) -> Floats:
        return correlation.autocorrelations(block.values, lags)

    return _correlogram(engine, panel, lags, level, autocorrelations)


def pacf(engine: Engine, panel: Panel, lags: int, level: float, burg: bool) -> Correlogram:
    """By Burg's method, or else by Yule-Walker."""

    def partials(block: Block, log: StatusLog) -> Floats:
        if burg:
            has_gaps = block.count < block.span
            log.fail(has_gaps, "Burg's method needs a series without gaps; use 'yule_walker'")
        centred = correlation.centred(block.values)
        return statistics.autoregressions(engine, centred, block.span, lags, burg)

    return _correlogram(engine, panel, lags, level, partials)


def _correlogram(
    engine: Engine,
    panel: Panel,
    lags: int,
    level: float,
    correlations: Callable[[Block, StatusLog], Floats],
) -> Correlogram:
    quantile = ndtri(0.5 + level / 200)

    def band_and_values(block: Block, log: StatusLog) -> Floats:
        log.fail(block.is_flat, _CONSTANT)
        log.note(block.span <= lags, "the series is too short for the longest lags")
        is_spanned = np.arange(1, lags + 1) < block.span[:, None]
        values = np.where(is_spanned, correlations(block, log), np.nan)
        return np.column_stack([quantile / np.sqrt(block.count), values])

    computed = over_series(engine, panel, band_and_values, (1 + lags,))
    band, values = np.hsplit(computed.numbers, [1])
    return Correlogram(values, band, computed.reason)


def spectrum(engine: Engine, panel: Panel, lags: int | None, frequencies: Floats) -> SeriesNumbers:
    """The density (series, frequencies), from ``lags`` autocovariances under Parzen's window."""

    def density(block: Block, log: StatusLog) -> Floats:
        log.fail(block.is_flat, _CONSTANT)
        if lags is None:
            reach = (2 * np.sqrt(block.span)).astype(np.int64)
        else:
            reach = np.full(len(block), lags)
        lag = np.arange(reach.max() + 1)
        # Every lag but zero stands for its negative as well.
        weights = _parzen_window(lag, reach) * np.where(lag > 0, 2, 1)
        acvf = correlation.autocovariances(block.values, reach.max())
        return (acvf * weights) @ np.cos(2 * np.pi * lag[:, None] * frequencies)

    return over_series(engine, panel, density, frequencies.shape)


def _parzen_window(lag: Ints, reach: Ints) -> Floats:
    """Weights (series, lags) that fall from one at lag 0 to zero at each series' ``reach``."""
    share = np.minimum(lag / reach[:, None], 1)
    inner = 1 - 6 * share**2 + 6 * share**3
    outer = 2 * (1 - share) ** 3
    return np.where(share <= 0.5, inner, outer)
