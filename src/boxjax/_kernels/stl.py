"""Seasonal-trend decomposition by loess (Cleveland and others, 1990), without robustness."""

import math

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.polynomials import lags, pad

_SEASONAL_WINDOW = 11
_PASSES = 2


def _loess(
    y: Array, position: Array, count: Array, window: int, stride: int, linear: bool
) -> Array:
    """Tricube-weighted fits at every row, from the rows a multiple of ``stride`` away.

    ``position`` is each row's place among the ``count`` points of its own subseries; it may lie
    just outside them. NaN in ``y`` gets no weight.
    """
    half = window // 2
    left = jnp.clip(position - half, 0, jnp.maximum(count - window, 0))
    right = jnp.minimum(left + window, count) - 1
    reach = jnp.maximum(position - left, right - position) + jnp.maximum(window - count, 0) // 2
    inverse_reach = 1 / reach.astype(y.dtype)
    padded = pad(y, window * stride, window * stride)

    def add(i: Array, sums: Array) -> Array:
        offset = i - window
        inside = (position + offset >= left) & (position + offset <= right)
        closeness = jnp.maximum(1 - (jnp.abs(offset) * inverse_reach) ** 3, 0)
        neighbour = lax.dynamic_slice_in_dim(padded, i * stride, len(y))
        inside &= ~jnp.isnan(neighbour)
        weight = jnp.where(inside, closeness**3, 0)
        weighted = jnp.where(inside, weight * neighbour, 0)
        terms = [weight, weighted, weight * offset, weighted * offset, weight * offset**2]
        return sums + jnp.stack(terms[: len(sums)])

    sums = lax.fori_loop(0, 2 * window + 1, add, jnp.zeros((5 if linear else 2, *y.shape)))
    means = sums[1:] / jnp.maximum(sums[0], 1e-300)
    if not linear:
        return means[0]
    level, centre, cross, square = means
    spread = square - centre * centre
    return level - jnp.where(spread > 1e-9, centre * (cross - centre * level) / spread, 0)


def _moving_average(y: Array, window: int) -> Array:
    size = len(y) - window + 1

    def add(i: Array, total: Array) -> Array:
        return total + lax.dynamic_slice_in_dim(y, i, size)

    return lax.fori_loop(0, window, add, jnp.zeros_like(y[:size])) / window


def stl(y: Array, length: Array, period: int) -> tuple[Array, Array]:
    """The seasonal part and the trend of the first ``length`` rows of ``y`` (n, ...)."""
    time = lags(y)
    count = jnp.broadcast_to(length, y.shape)
    extended = lags(pad(y, period, period))
    cycles = (length - extended % period + period - 1) // period
    trend_window = math.ceil(1.5 * period / (1 - 1.5 / _SEASONAL_WINDOW)) | 1

    def refine(_: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
        detrended = pad(y - parts[1], period, period)
        cycle = _loess(detrended, extended // period - 1, cycles, _SEASONAL_WINDOW, period, False)
        smooth = _moving_average(_moving_average(_moving_average(cycle, period), period), 3)
        seasonal = cycle[period:-period] - _loess(smooth, time, count, period | 1, 1, True)
        return seasonal, _loess(y - seasonal, time, count, trend_window, 1, True)

    return lax.fori_loop(0, _PASSES, refine, (jnp.zeros_like(y), jnp.zeros_like(y)))


def seasonal_strength(y: Array, length: Array, period: int) -> Array:
    """``1 - var(remainder) / var(remainder + seasonal)``, and that last variance."""
    seasonal, trend = stl(y, length, period)
    inside = (lags(y) < length) & ~jnp.isnan(y)
    count = jnp.sum(inside, axis=0)

    def variance(x: Array) -> Array:
        mean = jnp.sum(jnp.where(inside, x, 0), axis=0) / count
        return jnp.sum(jnp.where(inside, (x - mean) ** 2, 0), axis=0) / count

    detrended = variance(y - trend)
    return jnp.stack([1 - variance(y - trend - seasonal) / detrended, detrended])
