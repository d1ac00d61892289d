"""Forecast variances. Means are ``divide(state, integrated_ar, horizon)``.

``integrated_ar`` is the AR polynomial times the differencing, so everything here is on the scale
of the undifferenced series.
"""

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.autocovariance import Generators
from boxjax._kernels.polynomials import advance, delay, divide, lags
from boxjax._kernels.regression import gram_matrix, orthogonalise


def variances_from_generators(generators: Generators, integrated_ar: Array, horizon: int) -> Array:
    """Exact finite-sample variances ``cumsum(G^2 - L^2) / F``, of shape (horizon, ...).

    G and L are the gain and the delayed change, divided by ``integrated_ar``. As the change dies
    out G becomes the psi weights, and this the textbook ``cumsum(psi^2)``.
    """
    both = jnp.stack([generators.gain, delay(generators.change)], axis=1)
    weights = divide(both, integrated_ar[:, None], horizon)
    return running_sum(weights[:, 0] ** 2 - weights[:, 1] ** 2) / generators.gain[0]


def variances_from_covariance(
    covariance: Array, ma: Array, integrated_ar: Array, psi: Array
) -> Array:
    """The same from a whole state covariance (R, R, ...), for as many steps as ``psi`` has."""
    excess = covariance - ma[:, None] * ma

    def step(row: Array, _: None) -> tuple[Array, Array]:
        lead = -jnp.sum(advance(integrated_ar) * row, axis=0)
        variance = jnp.sum(row * jnp.sum(excess * row[:, None], axis=0), axis=0)
        return jnp.where(lags(row) == 0, lead, delay(row)), variance

    first = (lags(ma) == 0).astype(ma.dtype)
    return lax.scan(step, first, length=len(psi))[1] + running_sum(psi * psi)


def estimation_variances(scores: Array, psi: Array, count: Array) -> Array:
    """What error in k estimated coefficients adds to each variance (Yamamoto, 1976).

    ``scores`` (terms, k, ...) are the power series of the derivatives of ``log(ma / ar)``, so
    ``count`` times their Gram matrix is the information. A unit of prior precision keeps that
    invertible where factors cancel. The error at step h moves by the part of
    ``psi[:h] * score`` from lag h on.
    """
    gram = gram_matrix(scores)
    diagonal = lags(gram) == lax.broadcasted_iota(jnp.int32, gram.shape, 1)
    mix, pivots = orthogonalise(count * gram + diagonal)
    mix *= lax.rsqrt(pivots)[:, None]

    def lag(carry: tuple[Array, Array], weight: Array) -> tuple[tuple[Array, Array], None]:
        moved = delay(carry[0]) + psi * weight
        return (moved, carry[1] + moved * moved), None

    def direction(j: Array, total: Array) -> Array:
        whitened = jnp.sum(scores[1:] * mix[j], axis=1)
        return lax.scan(lag, (jnp.zeros_like(psi), total), whitened, reverse=True)[0][1]

    used = jnp.max(jnp.where(gram != 0, lags(gram) + 1, 0))
    return lax.fori_loop(0, used, direction, jnp.zeros_like(psi))


def running_sum(x: Array) -> Array:
    """The cumulative sum along axis 0, in linear time on every platform."""
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(x[0]), x)[1]
