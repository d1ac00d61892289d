"""Argument checks whose messages say what is allowed. Each returns the value in its plain type."""

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np

from boxjax._base.columnar import Floats, Mask
from boxjax._base.errors import UsageError

LARGEST_SEED = 2**32 - 1


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_collection(value: Any) -> bool:
    """Whether the value holds several things. A string is one thing."""
    return isinstance(value, Iterable) and not isinstance(value, str)


def as_list(value: Any) -> list[Any]:
    """The items of an argument that may be None, one thing or several."""
    if value is None:
        return []
    return list(value) if is_collection(value) else [value]


def plain(value: Any) -> Any:
    """A NumPy scalar as the Python one, and anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value


def whole(name: str, value: Any, least: int, most: int) -> int:
    if not (is_number(value) and least <= value <= most and value == int(value)):
        raise UsageError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if not (is_number(value) and math.isfinite(value) and least <= value <= most):
        span = "" if least == -math.inf else f" from {least:g} to {most:g}"
        raise UsageError(f"{name} must be a finite number{span}, not {value!r}.")
    return float(value)


def numbers(name: str, value: Any) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(value, np.float64))
        is_valid = values.ndim == 1 and np.isfinite(values).all()
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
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
    """A whole percentage comes back as an int, so that a column is named lo-95, not lo-95.0."""
    if not (is_number(value) and 1 <= value < 100):
        raise UsageError(
            f"{name} must be a percentage from 1 to below 100, such as 95, not {value!r}."
        )
    return int(value) if value == int(value) else float(value)


def seed(value: Any) -> int:
    return whole("seed", value, 0, LARGEST_SEED)


def require(condition: Mask | bool, message: str) -> None:
    """Raise unless the condition holds, for an array in every element."""
    if not np.all(condition):
        raise UsageError(message)


def all_between(name: str, values: Floats, least: float, most: float) -> None:
    require((values >= least) & (values <= most), f"{name} must be from {least:g} to {most:g}")


def listed(items: Collection[Any], most: int = 12) -> str:
    """Items quoted and separated by commas, so that odd characters in them stay text."""
    shown = ", ".join(repr(plain(item)) for item in list(items)[:most])
    if len(items) > most:
        return f"{shown} and {len(items) - most:,} more"
    return shown
