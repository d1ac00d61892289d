"""Where to start the optimiser.

An ARMA likelihood has a local maximum wherever an AR and an MA factor can nearly cancel, making a
narrow peak or notch in the spectrum. So beside white noise, a mixed model starts from such a pair
at each of a few frequencies. A pure MA also starts near the unit circle, where over-differencing
puts a maximum. A pure AR needs one start.
"""

import numpy as np

from boxjax._base.columnar import Array, groups
from boxjax._estimation import coefficients

_PEAK, _NOTCH = (0.95, 0.85), (0.85, 0.95)  # inverse moduli of the AR and the MA roots


def _real(moduli: tuple[float, float], sign: int) -> Array:
    return sign * np.array(moduli)[:, None]


def _complex(moduli: tuple[float, float], degrees: float) -> Array:
    r = np.array(moduli)[:, None]
    return coefficients.step_down(np.hstack([2 * r * np.cos(np.radians(degrees)), -r * r]))


def _pairs(p: int, q: int) -> list[Array]:
    """Partial autocorrelations (2, m) of an AR and an MA polynomial; white noise is left out."""
    if min(p, q) == 0:
        return [_real((0, 0.9), 1)] if q else []
    if min(p, q) == 1:
        pairs = [_real(_PEAK, 1), _real(_NOTCH, -1)]
        return pairs + [_real(_NOTCH, 1), _real(_PEAK, -1)] * (max(p, q) > 1)
    pairs = [_complex(_PEAK, 15), _real(_NOTCH, -1), _complex(_NOTCH, 45), _complex(_PEAK, 135)]
    if max(p, q) > 2:
        pairs += [_real(_PEAK, 1), _real(_NOTCH, 1), _complex(_PEAK, 60), _complex(_NOTCH, 90)]
        pairs += [_complex(_NOTCH, 20), _complex(_NOTCH, 160)]
    return pairs


def _seasonal_pairs(p: int, q: int) -> list[Array]:
    """Few seasons tell little, and the rival maximum is a fixed pattern: an MA root at one."""
    if min(p, q) == 0:
        return _pairs(p, q)
    return [_real((0.4, 0.9), 1), _real(_NOTCH, -1), *[_real(_PEAK, 1)] * (max(p, q) > 1)]


def several(arma_orders: Array, width: int, spread: bool = False) -> tuple[Array, Array]:
    """For each start, the row of ``arma_orders`` that it belongs to, and its parameters.

    ``spread`` adds starts all over the causal region, of which some stay inside it when
    coefficients are then set to given values.
    """
    owners, starts = [], []
    for (p, q, sp, sq), rows in groups(*arma_orders.T):
        ordinary, seasonal = _pairs(p, q), _seasonal_pairs(sp, sq)
        partials = np.zeros((1 + max(len(ordinary), len(seasonal)), 4, max(width, 2)))
        for offset, pairs in (0, ordinary), (2, seasonal):
            for start, pair in zip(partials[1:], pairs, strict=False):
                start[offset : offset + 2, : pair.shape[1]] = pair
        if spread:
            scattered = np.random.default_rng(0).uniform(-0.95, 0.95, (24, *partials.shape[1:]))
            partials = np.concatenate([partials, scattered])
        owners.append(np.repeat(rows, len(partials)))
        starts.append(np.tile(coefficients.to_params(partials[:, :, :width]), (len(rows), 1, 1)))
    return np.concatenate(owners), np.concatenate(starts)
