"""Sample autocorrelations of rows that hold NaN at gaps and beyond their end. No JAX."""

import numpy as np

from boxjax._base.columnar import Array


def centred(values: Array) -> tuple[Array, Array]:
    """Each row less its mean, with zeros for NaN, and its number of observations."""
    known = ~np.isnan(values)
    count = known.sum(axis=1)
    origin = np.take_along_axis(values, known.argmax(axis=1)[:, None], axis=1)
    values = np.where(known, values - origin, 0)
    return np.where(known, values - (values.sum(axis=1) / count)[:, None], 0), count


def autocovariances(values: Array, lags: int) -> tuple[Array, Array]:
    """At lags 0 to ``lags``, over the pairs that are observed and divided by n; and n."""
    x, count = centred(values)
    size = 1 << int(x.shape[1] + lags).bit_length()
    spectrum = np.fft.rfft(x, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, : lags + 1] / count[:, None], count


def autocorrelations(values: Array, lags: int) -> tuple[Array, Array]:
    """At lags 1 to ``lags``; and n."""
    acvf, count = autocovariances(values, lags)
    return acvf[:, 1:] / acvf[:, :1], count


def ljung_box(acf: Array, count: Array) -> Array:
    """The statistic up to each lag."""
    n = count[:, None]
    pairs = n - np.arange(1, acf.shape[1] + 1)
    return n * (n + 2) * np.cumsum(np.where(pairs > 0, acf**2 / pairs, np.nan), axis=1)
