"""Where to start the optimiser.

An ARMA likelihood has a local maximum wherever an AR and an MA factor can nearly cancel, making a
narrow peak or notch in the spectrum. So beside white noise, a mixed model starts from such a pair
at each of a few frequencies. A pure MA also starts near the unit circle, where over-differencing
puts a maximum. A pure AR needs one start.
"""

from typing import NamedTuple

import numpy as np

from boxjax._base.columnar import Floats, Ints, groups
from boxjax._estimation import coefficients
from boxjax._model.orders import Orders


class _Moduli(NamedTuple):
    """Of the inverse roots of an AR and an MA factor."""

    ar: float
    ma: float


_PEAK = _Moduli(ar=0.95, ma=0.85)
_NOTCH = _Moduli(ar=0.85, ma=0.95)
_OVER_DIFFERENCED = _Moduli(ar=0, ma=0.9)
_FIXED_SEASON = _Moduli(ar=0.4, ma=0.9)

_SCATTERED_STARTS = 24
_SCATTERED_PARTIAL = 0.95  # the largest


class Starts(NamedTuple):
    owners: Ints  # for each start, the row of the orders that it belongs to
    params: Floats  # (starts, 4, m)


def several(orders: Orders, width: int, scattered: bool = False) -> Starts:
    """The starts of each model.

    ``scattered`` adds some all over the causal region, of which a few stay inside it when
    coefficients are then set to given values.
    """
    owners = []
    params = []
    for (p, q, seasonal_p, seasonal_q), rows in groups(*orders.arma.T):
        # A complex pair needs two slots.
        partials = _partials(_pairs(p, q), _seasonal_pairs(seasonal_p, seasonal_q), max(width, 2))
        if scattered:
            shape = _SCATTERED_STARTS, *partials.shape[1:]
            random = np.random.default_rng(0)
            drawn = random.uniform(-_SCATTERED_PARTIAL, _SCATTERED_PARTIAL, shape)
            partials = np.concatenate([partials, drawn])
        owners.append(np.repeat(rows, len(partials)))
        params.append(np.tile(coefficients.to_params(partials[:, :, :width]), (len(rows), 1, 1)))
    return Starts(np.concatenate(owners), np.concatenate(params))


def _partials(ordinary: list[Floats], seasonal: list[Floats], width: int) -> Floats:
    """White noise, and then the ordinary and the seasonal pairs side by side."""
    partials = coefficients.zeros(1 + max(len(ordinary), len(seasonal)), width)
    for start, pair in enumerate(ordinary, 1):
        partials[start, coefficients.ORDINARY, : pair.shape[1]] = pair
    for start, pair in enumerate(seasonal, 1):
        partials[start, coefficients.SEASONAL, : pair.shape[1]] = pair
    return partials


def _pairs(p: int, q: int) -> list[Floats]:
    """Partial autocorrelations (2, m) of an AR and an MA polynomial; white noise is left out."""
    if q == 0:
        return []
    if p == 0:
        return [_real(_OVER_DIFFERENCED, 1)]
    if min(p, q) == 1:
        pairs = [_real(_PEAK, 1), _real(_NOTCH, -1)]
        if max(p, q) > 1:
            pairs += [_real(_NOTCH, 1), _real(_PEAK, -1)]
        return pairs
    pairs = [_complex(_PEAK, 15), _real(_NOTCH, -1), _complex(_NOTCH, 45), _complex(_PEAK, 135)]
    if max(p, q) > 2:
        pairs += [_real(_PEAK, 1), _real(_NOTCH, 1), _complex(_PEAK, 60), _complex(_NOTCH, 90)]
        pairs += [_complex(_NOTCH, 20), _complex(_NOTCH, 160)]
    return pairs


def _seasonal_pairs(p: int, q: int) -> list[Floats]:
    """Few seasons tell little, and the rival maximum is a fixed pattern: an MA root at one."""
    if min(p, q) == 0:
        return _pairs(p, q)
    pairs = [_real(_FIXED_SEASON, 1), _real(_NOTCH, -1)]
    if max(p, q) > 1:
        pairs.append(_real(_PEAK, 1))
    return pairs


def _real(moduli: _Moduli, sign: int) -> Floats:
    return sign * np.array(moduli)[:, None]


def _complex(moduli: _Moduli, degrees: float) -> Floats:
    modulus = np.array(moduli)[:, None]
    quadratic = np.hstack([2 * modulus * np.cos(np.radians(degrees)), -modulus * modulus])
    return coefficients.step_down(quadratic)
