"""The Box-Cox transform. Arrays have a row for each series, and a power of NaN means none."""

import numpy as np

from boxjax._base.columnar import Floats, Ints, groups

_POWERS = np.linspace(0, 1, 21)  # that "auto" chooses from
_FEWEST_GROUPS = 4  # with fewer, the relation of spread to level is mostly chance
_NO_DIFFERENCE = 1e-9  # between the powers' measures of variation
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def choose_power(values: Floats, wanted: float | str | None, period: Ints) -> Floats:
    """The power for each row; NaN where the values do not allow one."""
    power = np.full(len(values), np.nan)
    if wanted is None:
        return power
    least = np.fmin.reduce(values, axis=1)
    if not isinstance(wanted, str):
        is_in_domain = (least > 0) | ((least == 0) & (wanted > 0))
        return np.where(is_in_domain, wanted, np.nan)
    for (group_size, is_positive), rows in groups(np.maximum(period, 2), least > 0):
        if is_positive:
            power[rows] = _guerrero(values[rows], group_size)
    return np.where(power == 1, np.nan, power)


def _guerrero(values: Floats, group_size: int) -> Floats:
    """The power that makes ``sd / mean^(1 - power)`` of groups steadiest (Guerrero, 1993)."""
    count, capacity = values.shape
    observed = ~np.isnan(values)
    group_count = capacity // group_size

    # Groups are counted back from the last observation, so the incomplete one is the oldest.
    end = capacity - observed[:, ::-1].argmax(axis=1)
    backwards = end[:, None] - 1 - np.arange(group_count * group_size)
    recent = np.take_along_axis(values, np.maximum(backwards, 0), axis=1)
    recent = np.where(backwards >= 0, recent, np.nan)
    largest = values.max(axis=1, where=observed, initial=0)
    grouped = (recent / largest[:, None]).reshape(count, group_count, group_size)

    seen = (~np.isnan(grouped)).sum(axis=2)
    is_complete = backwards[:, group_size - 1 :: group_size] >= 0
    is_used = (seen >= 2) & is_complete
    mean = np.nansum(grouped, axis=2) / seen
    sd = np.sqrt(np.nansum((grouped - mean[:, :, None]) ** 2, axis=2) / (seen - 1))

    variation = []
    for power in _POWERS:
        ratio = np.where(is_used, sd * mean ** (power - 1), 0)
        variation.append((ratio**2).sum(axis=1) / ratio.sum(axis=1) ** 2)
    best = _POWERS[np.argmin(variation, axis=0)]
    # Where the level does not change, every power is as good as none.
    is_informative = np.ptp(variation, axis=0) > _NO_DIFFERENCE
    return np.where((is_used.sum(axis=1) >= _FEWEST_GROUPS) & is_informative, best, np.nan)


def forward(values: Floats, power: Floats) -> Floats:
    """``(y^power - 1) / power`` for each row; NaN outside the domain."""
    rows = ~np.isnan(power)
    if not rows.any():
        return values
    logs = np.log(values[rows])
    power = power[rows, None]
    transformed = np.where(power == 0, logs, np.expm1(power * logs) / power)
    result = values.copy()
    result[rows] = np.where(np.isfinite(transformed), transformed, np.nan)
    return result


def inverse(values: Floats, power: Floats) -> Floats:
    """Back to the scale of the data. Beyond the transform's range this is 0 or infinity."""
    rows = ~np.isnan(power)
    if not rows.any():
        return values
    transformed = values[rows]
    power = power[rows].reshape(-1, *[1] * (values.ndim - 1))
    logs = np.where(power == 0, transformed, np.log1p(np.maximum(power * transformed, -1)) / power)
    result = values.copy()
    result[rows] = np.exp(logs)
    return result


def slope(medians: Floats, power: Floats) -> Floats:
    """The derivative of `inverse`, given its values."""
    return np.where(np.isnan(power)[:, None], 1, medians ** (1 - power[:, None]))


def expected(mean: Floats, se: Floats, power: Floats) -> Floats:
    """The mean of `inverse` of a normal variable, by Gauss-Hermite quadrature."""
    se = np.nan_to_num(se)
    total = sum(
        weight * inverse(mean + node * se, power)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
    return np.where(np.isnan(power)[:, None], mean, total / _WEIGHTS.sum())
