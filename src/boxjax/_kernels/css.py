"""Conditional sum of squares."""

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.polynomials import advance


def conditional_residuals(ar: Array, ma: Array, columns: Array, skip: Array) -> Array:
    """``e = ar(B) y - (ma(B) - 1) e`` for each column, with the first ``skip`` set to zero.

    ``ar`` and ``ma``: (r, ...). ``columns`` and the result: (n, c, ...).
    """

    def step(state: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        t, y = row
        error = jnp.where(t >= skip, y - state[0], 0)
        return advance(state + error * ma[:, None] - y * ar[:, None]), error

    start = jnp.zeros((len(ar), *columns.shape[1:]))
    return lax.scan(step, start, (jnp.arange(len(columns)), columns))[1]
