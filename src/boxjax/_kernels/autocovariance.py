"""Second moments of a stationary ARMA process, and Durbin-Levinson."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.polynomials import (
    advance,
    convolve,
    divide,
    lags,
    multiply,
    pad,
    reflect,
    resize,
)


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
    """The generators before the first observation; NaN unless ``ar`` is causal. Shapes: (r, ...).

    Rounding errors grow with the variance of the AR part alone, even where the MA part cancels
    it. The result is NaN too if that variance exceeds ``limit``.
    """
    c = _one_sided(ar, ma_acvf, limit)
    return Generators(c + c[0] * ar, advance(c - c[0] * ar))


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def _one_sided(ar: Array, ma_acvf: Array, limit: float) -> Array:
    """The c that solves ``c(z) ar(1/z) + c(1/z) ar(z) = ma(z) ma(1/z)``.

    ``c / ar`` is then the autocovariance series, with half the variance at lag 0. It takes O(r^2),
    by lowering the degree of ``ar`` one reflection at a time (Tunnicliffe Wilson, 1979).
    """
    return _solve(ar, ma_acvf, limit)[0]


def _degrees(x: Array) -> Array:
    return jnp.arange(1, len(x), dtype=jnp.uint32)


def _unreflected(x: Array, k: Array, degree: Array) -> Array:
    return (x - k * reflect(x, degree)) * (1 / (1 - k * k))


def _solve(ar: Array, ma_acvf: Array, limit: float) -> tuple[Array, tuple[Array, Array]]:
    def lower(
        carry: tuple[Array, ...], degree: Array
    ) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        poly, target, precision = carry
        k, top = poly[degree], target[degree]
        # The two ends are known. Left to rounding, they would be divided by 1 - k^2 twice over.
        inner = (lags(poly) > 0) & (lags(poly) < degree)
        poly = jnp.where(inner, _unreflected(poly, k, degree), lags(poly) == 0)
        precision *= jnp.maximum(1 - k * k, 0)
        return (poly, target - top * reflect(poly, degree), precision), (k, top)

    def lift(c: Array, level: tuple[Array, Array, Array]) -> tuple[Array, None]:
        degree, k, top = level
        return _unreflected(lax.dynamic_update_index_in_dim(c, top, degree, 0), k, degree), None

    start: tuple[Array, ...] = ar, ma_acvf, jnp.ones_like(ar[0])
    (_, target, precision), (ks, tops) = lax.scan(lower, start, _degrees(ar), reverse=True)
    c = resize(jnp.where(precision > 1 / limit, target[:1] / 2, jnp.nan), len(ar))
    c = lax.scan(lift, c, (_degrees(ar), ks, tops))[0]
    return c, (c, ks)


def _solve_transposed(_limit: float, saved: tuple[Array, Array], d_c: Array) -> tuple[Array, Array]:
    """The equation is linear in c and, symmetrically, in ``ar``; so one transposed solve, which is
    Levinson's recursion, gives both gradients with nothing stored but the reflections."""
    c, ks = saved
    size = len(c)
    padded = pad(c, size, size)

    def unlift(d: Array, level: tuple[Array, Array]) -> tuple[Array, Array]:
        d = _unreflected(d, level[1], level[0])
        return d, d[level[0]]

    def raise_(
        carry: tuple[Array, ...], level: tuple[Array, ...]
    ) -> tuple[tuple[Array, ...], None]:
        (poly, d_target, d_ar), (degree, k, d_top) = carry, level
        mirrored = reflect(poly, degree)
        d = d_top - jnp.sum(d_target * mirrored, axis=0)
        both = sum(
            lax.dynamic_slice_in_dim(padded, at, size) for at in (size - degree, size + degree)
        )
        d_target = lax.dynamic_update_index_in_dim(d_target, d, degree, 0)
        return (poly + k * mirrored, d_target, d_ar - d * both), None

    d_c, d_tops = lax.scan(unlift, d_c, (_degrees(c), ks), reverse=True)
    start: tuple[Array, ...] = (
        resize(jnp.ones_like(c[:1]), size),
        resize(d_c[:1] / 2, size),
        -d_c[0] * c,
    )
    _, d_target, d_ar = lax.scan(raise_, start, (_degrees(c), ks, d_tops))[0]
    return d_ar, d_target


_one_sided.defvjp(_solve, _solve_transposed)


def autocovariance(ar: Array, ma_acvf: Array, count: int) -> Array:
    """Theoretical autocovariances at lags 0 to ``count - 1``."""
    return divide(stationary_generators(ar, ma_acvf).gain, ar, count)


def partial_autocorrelations(acvf: Array) -> Array:
    """At lags 1 to m, by Durbin-Levinson, for ``acvf`` of shape (m + 1, ...)."""

    def step(carry: tuple[Array, Array], order: Array) -> tuple[tuple[Array, Array], Array]:
        poly, variance = carry
        mirrored = reflect(poly, order)
        k = jnp.sum(mirrored * acvf, axis=0) / variance
        return (poly - k * mirrored, variance * (1 - k * k)), k

    start = resize(jnp.ones_like(acvf[:1]), len(acvf)), acvf[0]
    return lax.scan(step, start, jnp.arange(1, len(acvf)))[1]
