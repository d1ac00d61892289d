"""Second moments of a stationary ARMA process, and Durbin-Levinson."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.polynomials import advance, convolve, divide, lags, multiply, reflect, resize


class Generators(NamedTuple):
    """The Kalman covariance P of a series without gaps, as two vectors of shape (r, ...).

    ``gain`` is the first column of P, so ``gain[0]`` is the innovation variance F. The next
    covariance is ``P - outer(change, change) / F``.
    """

    gain: Array
    change: Array


def ma_autocovariance(ma: Array, seasonal_ma: Array, period: int) -> Array:
    """Autocovariances of ``ma(B) seasonal_ma(B^period) e`` at lags 0 to its degree."""
    both_sides = multiply(multiply(ma, ma[::-1]), multiply(seasonal_ma, seasonal_ma[::-1]), period)
    return both_sides[len(both_sides) // 2 :]


def polynomial_autocovariance(ma: Array) -> Array:
    """The same for an MA polynomial that is already multiplied out."""
    return convolve(ma, ma[::-1])[len(ma) - 1 :]


def stationary_generators(ar: Array, ma_acvf: Array, limit: float = jnp.inf) -> Generators:
    """The generators before the first observation; NaN unless ``ar`` is causal.

    Solves ``c(z) ar(1/z) + c(1/z) ar(z) = ma(z) ma(1/z)`` in O(r^2) by lowering the degree of
    ``ar`` one partial autocorrelation at a time (Tunnicliffe Wilson, 1979). Then ``c / ar`` is
    the one-sided autocovariance series with half the variance at lag 0. Shapes: (r, ...).

    Rounding errors grow with the variance of the AR part alone, even where the MA part cancels
    it. The result is NaN too if that variance exceeds ``limit``.
    """

    def lower(carry: tuple[Array, Array], degree: Array) -> tuple[tuple[Array, Array], Array]:
        poly, target = carry
        partial, top = poly[degree], target[degree]
        inflation = jnp.where(jnp.abs(partial) < 1, 1 / (1 - partial * partial), jnp.nan)
        poly = (poly - partial * reflect(poly, degree)) * inflation
        return (poly, target - top * reflect(poly, degree)), jnp.stack([partial, inflation, top])

    def lift(c: Array, level: tuple[Array, Array]) -> tuple[Array, None]:
        degree, (partial, inflation, top) = level
        c = jnp.where(lags(c) == degree, top, c)
        return (c - partial * reflect(c, degree)) * inflation, None

    degrees = jnp.arange(1, len(ar), dtype=jnp.uint32)
    (_, target), levels = lax.scan(lower, (ar, ma_acvf), degrees, reverse=True)
    trusted = jnp.prod(lax.stop_gradient(levels[:, 1]), axis=0) < limit
    start = resize(jnp.where(trusted, target[:1] / 2, jnp.nan), len(ar))
    c, _ = lax.scan(lift, start, (degrees, levels))
    return Generators(c + c[0] * ar, advance(c - c[0] * ar))


def autocovariance(ar: Array, ma_acvf: Array, count: int) -> Array:
    """Theoretical autocovariances at lags 0 to ``count - 1``."""
    return divide(stationary_generators(ar, ma_acvf).gain, ar, count)


class Levinson(NamedTuple):
    """Best linear predictors from 1 to m past values."""

    coefficients: Array  # (m, ...): of the predictor from all m
    partials: Array  # (m, ...): partial autocorrelations at lags 1 to m
    variances: Array  # (m + 1, ...): mean squared errors from 0 to m values


def durbin_levinson(acvf: Array) -> Levinson:
    """Solve the Yule-Walker equations of every order for ``acvf`` of shape (m + 1, ...)."""

    def step(
        carry: tuple[Array, Array], order: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        poly, variance = carry
        mirrored = reflect(poly, order)
        partial = jnp.sum(mirrored * acvf, axis=0) / variance
        variance = variance * (1 - partial * partial)
        return (poly - partial * mirrored, variance), (partial, variance)

    start = resize(jnp.ones_like(acvf[:1]), len(acvf)), acvf[0]
    (poly, _), (partials, variances) = lax.scan(step, start, jnp.arange(1, len(acvf)))
    return Levinson(-poly[1:], partials, jnp.concatenate([acvf[:1], variances]))
