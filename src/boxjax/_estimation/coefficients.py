"""ARMA coefficients on the host, as arrays (rows, 4, m) of the AR, MA, SAR and SMA slots."""

import numpy as np

from boxjax._base.columnar import Array, groups
from boxjax._engine.jobs import LARGEST_PARTIAL

#: Multiplies coefficients into those of ``1 + c B + ...``.
SIGNS = np.array([-1, 1, -1, 1])[:, None]
_IS_AR = SIGNS < 0


def used(arma_orders: Array, width: int) -> Array:
    """The slots that the orders (rows, 4) fill."""
    return np.arange(width) < arma_orders[:, :, None]


def to_partials(params: Array) -> Array:
    return np.where(_IS_AR, LARGEST_PARTIAL * np.tanh(params), params / (1 + params * params / 4))


def to_params(partials: Array, largest: float = 0.99) -> Array:
    """Squashed parameters, kept off the boundary, where the gradient vanishes."""
    partials = np.clip(partials, -largest, largest)
    ma = 2 * partials / (1 + np.sqrt(1 - partials * partials))
    return np.where(_IS_AR, np.arctanh(partials / LARGEST_PARTIAL), ma)


def step_up(partials: Array) -> Array:
    """The ``c`` of ``1 - c B - ...`` from partial autocorrelations on the last axis."""
    c = partials.copy()
    for k in range(1, c.shape[-1]):
        c[..., :k] -= c[..., k : k + 1] * c[..., k - 1 :: -1]
    return c


def step_down(coefficients: Array) -> Array:
    """The inverse of `step_up`. All roots are outside the unit circle if all are within (-1, 1)."""
    c = coefficients.astype(np.float64)
    for k in range(c.shape[-1] - 1, 0, -1):
        partial = c[..., k : k + 1]
        c[..., :k] = (c[..., :k] + partial * c[..., k - 1 :: -1]) / (1 - partial * partial)
    return c


def from_params(params: Array) -> Array:
    return -SIGNS * step_up(to_partials(params))


def partials_of(coefficients: Array) -> Array:
    """Partial autocorrelations, which stay finite for a root on the unit circle."""
    return step_down(-SIGNS * coefficients * (1 - 1e-7) ** np.arange(1, coefficients.shape[2] + 1))


def roots_beyond(coefficients: Array, period: Array, radius: float) -> Array:
    """Whether every root of the multiplied-out polynomials has a modulus above ``radius``."""
    lag = np.where(np.arange(4) < 2, 1, period[:, None])[:, :, None]
    stretched = -SIGNS * coefficients * radius ** (lag * np.arange(1, coefficients.shape[2] + 1))
    return np.abs(step_down(stretched)).max(axis=(1, 2)) < 1


def factors(coefficients: Array, period: Array, size: int) -> Array:
    """The four polynomials (rows, 4, size) in powers of B."""
    result = np.zeros((len(coefficients), 4, size))
    result[:, :, 0] = 1
    signed = SIGNS * coefficients
    for (lag,), rows in groups(period):
        for part, step in enumerate((1, 1, lag, lag)):
            powers = np.arange(step, size, step)[: signed.shape[2]]
            result[rows[:, None], part, powers] = signed[rows, part, : len(powers)]
    return result


def multiplied(polynomials: Array) -> tuple[Array, Array]:
    """The whole AR and MA polynomials from their `factors`."""
    size = polynomials.shape[2]
    result = polynomials[:, 2:].copy()
    for lag in np.flatnonzero((polynomials[:, :2] != 0).any(axis=0).any(axis=0))[1:]:
        result[:, :, lag:] += polynomials[:, :2, lag, None] * polynomials[:, 2:, : size - lag]
    return result[:, 0], result[:, 1]
