"""Argument checks whose messages say what is allowed."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from boxjax._base.errors import UsageError


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole(name: str, value: Any, least: int, most: int) -> int:
    if not (is_number(value) and least <= value <= most and value == int(value)):
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if not (is_number(value) and math.isfinite(value) and least <= value <= most):
        span = "" if least == -math.inf else f" from {least:g} to {most:g}"
        raise UsageError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise UsageError(f"{name} must be a list of finite numbers, not {value!r}.")
    return values


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise UsageError(f"{name} must be one of {listed(allowed)}, not {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise UsageError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def percentage(name: str, value: Any) -> float:
    if not (is_number(value) and 1 <= value < 100):
        raise UsageError(
            f"{name} must be a percentage from 1 to below 100, such as 95, not {value!r}."
        )
    return int(value) if value == int(value) else float(value)


def seed(value: Any) -> int:
    return whole("seed", value, 0, 2**32 - 1)


def listed(items: Collection[Any], most: int = 12) -> str:
    """Items quoted and separated by commas, so that odd characters in them stay text."""
    shown = [repr(x.item() if isinstance(x, np.generic) else x) for x in list(items)[:most]]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")
