"""Sample autocorrelations of rows that hold NaN at gaps and beyond their end. No JAX."""

from typing import NamedTuple

import numpy as np

from boxjax._base.columnar import Floats, Ints, Texts


class Correlogram(NamedTuple):
    """Correlations of many series, plain or partial, at lags from 1."""

    values: Floats  # (series, lags)
    band: Floats  # (series, 1): the half-width within which those of white noise stay
    reason: Texts

    @property
    def lags(self) -> Ints:
        return np.arange(1, self.values.shape[1] + 1)

    @property
    def bartlett_band(self) -> Floats:
        """The half-width of each autocorrelation, if all from its lag on are really zero."""
        squares = self.values**2
        at_earlier_lags = np.cumsum(squares, axis=1) - squares
        return self.band * np.sqrt(1 + 2 * at_earlier_lags)


def observation_count(values: Floats) -> Ints:
    return (~np.isnan(values)).sum(axis=1)


def centred(values: Floats) -> Floats:
    """Each row less its mean, with zeros for NaN."""
    observed = ~np.isnan(values)
    # A high level would swamp small changes in the sum, so the first observation goes first.
    first = np.take_along_axis(values, observed.argmax(axis=1)[:, None], axis=1)
    changes = np.where(observed, values - first, 0)
    mean = changes.sum(axis=1) / observed.sum(axis=1)
    return np.where(observed, changes - mean[:, None], 0)


def autocovariances(values: Floats, lags: int) -> Floats:
    """At lags 0 to ``lags``: sums over the pairs that are observed, divided by n."""
    # A power of two, long enough that the products do not wrap around.
    padded_length = 1 << int(values.shape[1] + lags).bit_length()
    transform = np.fft.rfft(centred(values), padded_length)
    sums = np.fft.irfft(transform.real**2 + transform.imag**2)
    return sums[:, : lags + 1] / observation_count(values)[:, None]


def autocorrelations(values: Floats, lags: int) -> Floats:
    """At lags 1 to ``lags``."""
    acvf = autocovariances(values, lags)
    return acvf[:, 1:] / acvf[:, :1]


def ljung_box(acf: Floats, count: Ints) -> Floats:
    """The statistic up to each lag, for series of ``count`` observations."""
    n = count[:, None]
    pairs = n - np.arange(1, acf.shape[1] + 1)
    summands = np.where(pairs > 0, acf**2 / pairs, np.nan)
    return n * (n + 2) * np.cumsum(summands, axis=1)


def box_pierce(acf: Floats, count: Ints) -> Floats:
    """`ljung_box` without its correction for short series."""
    return count[:, None] * np.cumsum(acf**2, axis=1)
