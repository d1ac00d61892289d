"""Sample statistics of a centred series (n, ...) that is zero beyond its length."""

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.autocovariance import partial_autocorrelations
from boxjax._kernels.polynomials import delay, lags


def lagged_products(x: Array, count: int) -> Array:
    """``sum(x[t] x[t - k])`` for k from 0 to ``count - 1``."""
    return lax.scan(lambda late, _: (delay(late), jnp.sum(x * late, axis=0)), x, length=count)[1]


def yule_walker(x: Array, _length: Array, order: int) -> Array:
    """Partial autocorrelations at lags 1 to ``order``, from the sample autocovariances."""
    return partial_autocorrelations(lagged_products(x, order + 1))


def burg(x: Array, length: Array, order: int) -> Array:
    """The same by Burg's method: each minimises the forward and backward errors' squares."""

    def step(errors: tuple[Array, Array], lag: Array) -> tuple[tuple[Array, Array], Array]:
        inside = (lags(x) >= lag) & (lags(x) < length)
        forward, backward = jnp.where(inside, errors[0], 0), jnp.where(inside, delay(errors[1]), 0)
        partial = (
            2 * jnp.sum(forward * backward, axis=0) / jnp.sum(forward**2 + backward**2, axis=0)
        )
        return (forward - partial * backward, backward - partial * forward), partial

    return lax.scan(step, (x, x), jnp.arange(1, order + 1))[1]
