"""The Box-Cox transform. A power of NaN means none."""

import numpy as np

from boxjax._base.columnar import Array, groups

_POWERS = np.linspace(0, 1, 21)
_FEWEST_GROUPS = 4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def choose_power(values: Array, wanted: float | str | None, period: Array) -> Array:
    """The power for each row; NaN where the values do not allow one."""
    if wanted is None:
        return np.full(len(values), np.nan)
    least = np.fmin.reduce(values, axis=1)
    if not isinstance(wanted, str):
        return np.where((least > 0) | ((least == 0) & (wanted > 0)), wanted, np.nan)
    power = np.full(len(values), np.nan)
    for (size, positive), rows in groups(np.maximum(period, 2), least > 0):
        if positive:
            power[rows] = _guerrero(values[rows], size)
    return np.where(power == 1, np.nan, power)


def _guerrero(values: Array, size: int) -> Array:
    """The power that makes ``sd / mean^(1 - power)`` of groups steadiest (Guerrero, 1993)."""
    count = values.shape[1] // size
    end = values.shape[1] - (~np.isnan(values))[:, ::-1].argmax(axis=1)
    index = end[:, None] - 1 - np.arange(count * size)
    recent = np.where(index >= 0, np.take_along_axis(values, np.maximum(index, 0), axis=1), np.nan)
    parts = (recent / values.max(axis=1, where=~np.isnan(values), initial=0)[:, None]).reshape(
        len(values), count, size
    )
    seen = (~np.isnan(parts)).sum(axis=2)
    used = (seen >= 2) & (index[:, size - 1 :: size] >= 0)
    mean = np.nansum(parts, axis=2) / seen
    sd = np.sqrt(np.nansum((parts - mean[:, :, None]) ** 2, axis=2) / (seen - 1))
    variation = []
    for power in _POWERS:
        ratio = np.where(used, sd * mean ** (power - 1), 0)
        variation.append((ratio**2).sum(axis=1) / ratio.sum(axis=1) ** 2)
    best = _POWERS[np.argmin(variation, axis=0)]
    # Where the level does not change, every power is as good as none.
    informative = np.ptp(variation, axis=0) > 1e-9
    return np.where((used.sum(axis=1) >= _FEWEST_GROUPS) & informative, best, np.nan)


def forward(values: Array, power: Array) -> Array:
    """``(y^power - 1) / power`` for each row; NaN outside the domain."""
    rows = ~np.isnan(power)
    if not rows.any():
        return values
    result, logs, power = values.copy(), np.log(values[rows]), power[rows, None]
    transformed = np.where(power == 0, logs, np.expm1(power * logs) / power)
    result[rows] = np.where(np.isfinite(transformed), transformed, np.nan)
    return result


def inverse(values: Array, power: Array) -> Array:
    """Back to the scale of the data. Beyond the transform's range this is 0 or infinity."""
    rows = ~np.isnan(power)
    if not rows.any():
        return values
    result, z, power = (
        values.copy(),
        values[rows],
        power[rows].reshape(-1, *[1] * (values.ndim - 1)),
    )
    result[rows] = np.exp(np.where(power == 0, z, np.log1p(np.maximum(power * z, -1)) / power))
    return result


def slope(medians: Array, power: Array) -> Array:
    """The derivative of `inverse`, given its values."""
    return np.where(np.isnan(power)[:, None], 1, medians ** (1 - power[:, None]))


def expected(mean: Array, se: Array, power: Array) -> Array:
    """The mean of `inverse` of a normal variable, by Gauss-Hermite quadrature."""
    se = np.nan_to_num(se)
    total = sum(w * inverse(mean + x * se, power) for x, w in zip(_NODES, _WEIGHTS, strict=True))
    return np.where(np.isnan(power)[:, None], mean, total / _WEIGHTS.sum())
