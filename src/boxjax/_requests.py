"""What a caller asks of a fit or a forecast, checked; and the arrays that answer a forecast."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxjax import _checks as check
from boxjax import _limits as limits
from boxjax._data.calendars import Calendar
from boxjax._data.columnar import Array, Table
from boxjax._specs import ARIMA, Model

INTERVALS = ("adjusted", "plugin")


@dataclass(frozen=True)
class Details:
    """What a fit returns beside the models."""

    fitted: bool = False
    candidates: bool = False
    covariance: bool = False


@dataclass(frozen=True)
class Outlook:
    """The arguments of `boxjax.Fit.forecast`."""

    horizon: int
    levels: tuple[float, ...]
    intervals: str
    bias_adjust: bool
    floor: float
    ceiling: float

    @classmethod
    def checked(
        cls,
        model: Model,
        horizon: Any,
        levels: Any = (80, 95),
        intervals: Any = "adjusted",
        bias_adjust: Any = False,
        floor: Any = None,
        ceiling: Any = None,
    ) -> "Outlook":
        if not isinstance(levels, Iterable) or isinstance(levels, str):
            levels = () if levels is None else [levels]
        outlook = cls(
            check.whole("horizon", horizon, 1, limits.HORIZON),
            tuple(sorted({check.percentage("Each level", level) for level in levels})),
            check.choice("intervals", intervals, INTERVALS),
            check.flag("bias_adjust", bias_adjust),
            -math.inf if floor in (None, -math.inf) else check.number("floor", floor),
            math.inf if ceiling in (None, math.inf) else check.number("ceiling", ceiling),
        )
        if len(outlook.levels) > limits.LEVELS:
            raise ValueError(f"At most {limits.LEVELS} levels are allowed.")
        if outlook.floor > outlook.ceiling:
            raise ValueError(f"floor ({floor}) must not be above ceiling ({ceiling}).")
        if outlook.bias_adjust and isinstance(model.box_cox, float) and model.box_cox < 0:
            raise ValueError("With a negative box_cox the mean is infinite; leave out bias_adjust.")
        return outlook


@dataclass(frozen=True)
class Forecasts(Table):
    """Arrays (series, horizon); the limits are (series, level, horizon)."""

    status: Array
    reason: Array
    mean: Array
    se: Array
    lower: Array
    upper: Array


def periods_of(model: Model, calendar: Calendar) -> Array:
    """The seasonal period of each series."""
    if model.period is not None:
        return np.full(len(calendar), model.period)
    periods = calendar.periods()
    if isinstance(model, ARIMA) and any(model.seasonal_order) and (periods == 1).all():
        raise ValueError(
            "A seasonal_order needs a period, and the timestamps suggest none. State it, as in "
            "period=12."
        )
    return periods
