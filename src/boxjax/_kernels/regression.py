"""Concentrating regression columns out of a Gram matrix."""

import jax.numpy as jnp
from jax import Array, lax

from boxjax._kernels.polynomials import lags


def gram_matrix(columns: Array) -> Array:
    """``columns.T @ columns`` for the shape (n, c, ...), with no temporary of n c^2 numbers."""
    start = jnp.zeros((columns.shape[1], *columns.shape[1:]))
    return lax.scan(lambda total, row: (total + row[:, None] * row, None), start, columns)[0]


def orthogonalise(gram: Array) -> tuple[Array, Array]:
    """Gram-Schmidt on ``gram`` (c, c, ...): ``mix @ gram @ mix.T = diag(pivots)``.

    Row j of ``mix`` leaves what the earlier columns do not explain of column j, and
    ``pivots[j]`` is its sum of squares. A column of zeros is padding and gets the pivot 1.
    """
    rows, columns = lags(gram), lax.broadcasted_iota(jnp.int32, gram.shape, 1)

    def eliminate(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        rest, mix = carry
        row = rest[j]
        pivot = jnp.where(row[j] == 0, 1, row[j])
        factor = jnp.where(lags(row) > j, row / pivot, 0)[:, None]
        return (rest - factor * row, mix - factor * mix[j]), pivot

    identity = (rows == columns).astype(gram.dtype)
    if len(gram) == 1:
        return identity, gram[0]
    (_, mix), pivots = lax.scan(eliminate, (gram, identity), jnp.arange(len(gram)))
    return mix, pivots


def weighted_log_pivots(pivots: Array, weights: Array) -> Array:
    """``sum(weights * log(pivots))``: the part of the deviance that the Gram matrix holds.

    The series comes last and weighs n, a regressor 0, and the indicator of a gap 1, which is the
    determinant correction of Gomez, Maravall and Pena (1999).
    """
    return jnp.sum(weights * jnp.log(pivots), axis=0)
