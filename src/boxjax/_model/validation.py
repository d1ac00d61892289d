"""Checks models that come from a file or a message, which may hold anything."""

import numpy as np

from boxjax._base import limits
from boxjax._base.columnar import Array, Ragged
from boxjax._base.errors import UsageError
from boxjax._data.calendars import DAY, LAST_BUSINESS_DAY, Calendar, Unit
from boxjax._model.fitted import ARMA_ORDERS, Components, Models, Status, state_size

#: Of model files and messages. Every release reads all earlier ones.
FORMAT_VERSION = 1
MOST_TERMS = 1 + limits.REGRESSORS + 2 * limits.HARMONICS * limits.FOURIER_PERIODS


def require(condition: Array | bool | np.bool_, what: str) -> None:
    if not np.all(condition):
        raise UsageError(what)


def between(values: Array, least: float, most: float, name: str) -> None:
    require((values >= least) & (values <= most), f"{name} must be from {least:g} to {most:g}")


def check_version(version: int) -> None:
    require(
        1 <= version <= FORMAT_VERSION,
        f"it is of format {version}, and this release reads formats up to {FORMAT_VERSION}; "
        "upgrade boxjax",
    )


def check_orders(orders: Array, period: Array, term_counts: Array) -> None:
    """What must hold before any size can be worked out from them."""
    tops = [limits.ORDER, limits.DIFFERENCES, limits.ORDER]
    tops += [limits.SEASONAL_ORDER, limits.SEASONAL_DIFFERENCES, limits.SEASONAL_ORDER]
    require((orders >= 0) & (orders <= tops), "an order is out of range")
    between(period, 1, limits.PERIOD, "period")
    between(state_size(orders, period), 1, limits.STATE + limits.ORDER + 4, "the state's size")
    between(term_counts, 0, MOST_TERMS, "the number of terms")


def expected_lengths(
    orders: Array, period: Array, k: Array, nobs: Array, dense: Array
) -> dict[str, Array]:
    """How many values each component has in each of its ragged fields."""
    arma, size = orders[:, ARMA_ORDERS].sum(axis=1), state_size(orders, period) * (nobs > 0)
    return {
        "arma": arma,
        "terms": k,
        "beta": k,
        "beta_root": k * k,
        "held": arma + k,
        "state": size * (k + 1),
        "covariance": np.where(dense, size * (size + 1) // 2, 2 * size),
    }


def check_calendar(calendar: Calendar) -> None:
    between(calendar.unit, 0, max(Unit), "the calendar's unit")
    between(calendar.step, 1, 2**60, "the calendar's step")
    between(calendar.time_of_day, 0, DAY - 1, "the calendar's time of day")
    monthly, fraction = calendar.unit == Unit.MONTH, calendar.unit == Unit.FRACTION
    between(calendar.day[monthly], 1, LAST_BUSINESS_DAY, "the calendar's day of the month")
    between(calendar.start[monthly], -120_000, 120_000, "the calendar's first month")
    between(calendar.step[monthly], 1, 120_000, "the calendar's step in months")
    between(calendar.day[fraction], 1, 10**6, "the calendar's parts in a whole")


def check_models(models: Models) -> None:
    """Raise ValueError unless the engine can safely take the models."""
    parts: Components = models.components.items
    between(models.fit_status, min(Status), max(Status), "status")
    between(models.components.counts, 1, limits.COMBINE, "the number of components")
    require(
        models.components.counts.sum() == len(parts), "the components do not match their counts"
    )
    between(models.length, 0, 2**53, "length")
    between(np.nan_to_num(models.box_cox), -2, 2, "box_cox")
    check_calendar(models.calendar)
    check_orders(parts.orders, parts.period, parts.terms.lengths)
    sizes = expected_lengths(
        parts.orders, parts.period, parts.terms.lengths, parts.nobs, parts.dense
    )
    for name, lengths in sizes.items():
        column: Ragged = getattr(parts, name)
        require(column.lengths == lengths, f"{name} does not match the orders")
    alive = (models.fit_status != Status.FAILED)[models.components.owners]
    require((parts.nobs > 0) == alive, "only a failed series may have no observations")
    between(parts.weight, 0, 1, "weight")
    terms = models.terms
    last = terms.first_fourier + 2 * limits.HARMONICS * len(terms.periods) - 1
    between(parts.terms.values, 0, last, "a term's number")
