"""What a caller asks of a fit or a forecast, checked; and the arrays that answer a forecast."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Table
from boxjax._base.errors import UsageError
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Panel
from boxjax._model.fitted import Terms
from boxjax._model.specs import ARIMA, Model

INTERVALS = ("adjusted", "plugin", "bootstrap", "conformal")
STRATEGIES = ("held", "refit", "reselect")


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
    simultaneous: bool
    seed: int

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
        simultaneous: Any = False,
        seed: Any = 0,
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
            check.flag("simultaneous", simultaneous),
            check.seed(seed),
        )
        if len(outlook.levels) > limits.LEVELS:
            raise UsageError(f"At most {limits.LEVELS} levels are allowed.")
        if outlook.floor > outlook.ceiling:
            raise UsageError(f"floor ({floor}) must not be above ceiling ({ceiling}).")
        if outlook.bias_adjust and isinstance(model.box_cox, float) and model.box_cox < 0:
            raise UsageError("With a negative box_cox the mean is infinite; leave out bias_adjust.")
        return outlook

    @property
    def needs_history(self) -> bool:
        return self.intervals in ("bootstrap", "conformal")

    @property
    def tails(self) -> Array:
        """The probability outside each level's interval at one step, by Bonferroni if need be."""
        return (1 - np.array(self.levels) / 100) / (self.horizon if self.simultaneous else 1)


@dataclass(frozen=True)
class Rolling:
    """The origins of a backtest, and what is estimated again at each."""

    origins: int
    step: int
    strategy: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "origins", check.whole("origins", self.origins, 1, limits.ORIGINS))
        object.__setattr__(self, "step", check.whole("step", self.step, 1, limits.LENGTH))
        check.choice("strategy", self.strategy, STRATEGIES)

    def cutoffs(self, lengths: Array, horizon: int) -> Array:
        """The observations (series, origins) seen at each origin. The last leaves ``horizon``."""
        back = horizon + self.step * np.arange(self.origins)[::-1]
        return np.maximum(lengths[:, None] - back, 0)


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
    return calendar.periods() if model.period is None else np.full(len(calendar), model.period)


def check_suits(model: Model, panel: Panel) -> None:
    """Raise if the model asks for what no series of the panel has."""
    Terms.of(model, panel.regressor_names).held(model)
    seasonal = any(model.seasonal_order) if isinstance(model, ARIMA) else model.D
    if seasonal and (periods_of(model, panel.calendar) == 1).all():
        raise UsageError(
            "A seasonal model needs a period, and the timestamps suggest none. State it, as in "
            "period=12."
        )


def backtest_outlook(model: Model, horizon: Any, level: Any, intervals: Any) -> Outlook:
    check.choice("intervals", intervals, INTERVALS[:2])
    return Outlook.checked(model, horizon, [level], intervals)
