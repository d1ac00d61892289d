"""Every kind of ``exog``, past and future. Named regressors are matched by name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Ragged, texts, within
from boxjax._base.errors import UsageError
from boxjax._data import gridding, tables
from boxjax._data.calendars import Calendar
from boxjax._data.panel import Style, default_names, positions

_RESERVED = re.compile(r"s?(ar|ma)\d+|mean|drift|(sin|cos)\d+_[\d.]+")


def as_numbers(item: Any) -> Array:
    """An array of floats, with NaN for every kind of missing value."""
    if isinstance(item, np.ma.MaskedArray):
        return np.ma.filled(item.astype(float), np.nan)
    if tables.is_pandas(item, "Series"):
        return item.to_numpy(np.float64, na_value=np.nan)
    if np.iscomplexobj(item):
        raise TypeError("complex values")
    return np.asarray(item, np.float64)


def column_names(exog: Any) -> tuple[str, ...]:
    """The columns that ``exog`` names, if that is what it does."""
    names = (exog,) if isinstance(exog, str) else exog
    sequence = isinstance(names, list | tuple) or tables.is_pandas(names, "Index")
    return (
        checked_names(tuple(names)) if sequence and all(isinstance(x, str) for x in names) else ()
    )


def checked_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > limits.REGRESSORS:
        raise UsageError(f"At most {limits.REGRESSORS} regressors are allowed, not {len(names)}.")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise UsageError(f"The regressor {listed(repeated)} is named twice. Name it once.")
    if taken := [name for name in names if _RESERVED.fullmatch(name)]:
        raise UsageError(f"{listed(taken)} is the name of a coefficient. Rename that regressor.")
    return names


def by_series(
    exog: Any, ids: Array, names: tuple[str, ...] | None = None
) -> tuple[tuple[str, ...], Ragged, Array]:
    """The regressors' names, their rows for each series, and what was wrong for each series.

    ``exog`` is a dict by id, a 3-D array or list by position, or one matrix for all series.
    ``names``, if given, are the regressors that must be there.
    """
    if isinstance(exog, Mapping) and any(name in exog for name in ids.tolist()):
        items = [exog.get(name) for name in ids.tolist()]
    elif _one_for_each(exog, len(ids)):
        items = list(exog)
    elif isinstance(exog, Mapping) and not all(_is_column(*entry) for entry in exog.items()):
        raise UsageError(f"The keys of exog ({listed(exog)}) match no series ({listed(ids)}).")
    else:
        names, matrix = _matrix(exog, names)
        shared = Ragged.of(matrix, [len(matrix)]).take(np.zeros(len(ids), np.int64))
        return names, shared, texts(len(ids))

    problems, matrices = texts(len(ids), "exog has no entry for this series"), {}
    for i, item in enumerate(items):
        if item is not None:
            try:
                names, matrices[i] = _matrix(item, names)
                problems[i] = ""
            except ValueError as error:
                problems[i] = str(error).rstrip(".")
    if names is None or not matrices:
        raise UsageError(f"{max(problems, key=len)}.")
    lengths = [len(matrices.get(i, ())) for i in range(len(ids))]
    return names, Ragged.of(np.concatenate(list(matrices.values())), lengths), problems


def _is_column(name: Any, values: Any) -> bool:
    return isinstance(name, str) and np.ndim(values) == 1


def _one_for_each(exog: Any, count: int) -> bool:
    if isinstance(exog, list | tuple) and len(exog) == count:
        return np.ndim(exog[0]) == 2 or all(hasattr(item, "__array__") for item in exog)
    return isinstance(exog, np.ndarray) and exog.ndim == 3 and len(exog) == count


def _matrix(item: Any, names: tuple[str, ...] | None) -> tuple[tuple[str, ...], Array]:
    named = {str(k): v for k, v in item.items()} if isinstance(item, Mapping) else None
    if tables.is_pandas(item, "DataFrame"):
        named = {str(name): column for name, column in item.items()}
    elif tables.is_pandas(item, "Series") and isinstance(item.name, str):
        named = {item.name: item}
    elif not isinstance(item, np.ndarray) and (frame := tables.as_frame(item)) is not None:
        named = {name: frame[name].to_numpy() for name in frame.columns}
    if named is not None:
        names = names or checked_names(tuple(named))
        _require(names, list(named))
    try:
        if named is not None and names is not None:
            return names, np.column_stack([as_numbers(named[name]) for name in names])
        matrix = as_numbers(item)
    except (TypeError, ValueError):
        raise UsageError("exog must hold numbers, in columns of equal length.") from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or (names is not None and matrix.shape[1] != len(names)):
        wanted = "regressor" if names is None else f"{len(names)}: {listed(names)}"
        raise UsageError(f"exog must have the shape (time, {wanted}), not {matrix.shape}.")
    if names is not None and len(names) > 1 and names != default_names(len(names)):
        raise UsageError(
            f"The regressors {listed(names)} are matched by name, so pass exog as a table or as "
            "a dict of name to values, not as a bare array."
        )
    return names or checked_names(default_names(matrix.shape[1])), matrix


def _require(names: tuple[str, ...], given: list[str]) -> None:
    if missing := [name for name in names if name not in given]:
        raise UsageError(f"exog lacks the regressor {listed(missing)}. It has {listed(given)}.")


def future_regressors(
    exog: Any,
    horizon: int,
    ids: Array,
    names: tuple[str, ...],
    calendar: Calendar,
    style: Style,
    argument: str = "exog",
) -> Array:
    """The regressors (series, horizon, k) from the start of ``calendar``; NaN where not given."""
    if not names:
        if exog is not None:
            raise UsageError(f"The models have no regressors, so leave out {argument}.")
        return np.zeros((len(ids), horizon, 0))
    if exog is None or column_names(exog):
        raise UsageError(
            f"Forecasts need the future values of {listed(names)}. Pass them as {argument}: "
            "a table "
            "with these columns, or a dict of id to an array (horizon, regressor)."
        )
    frame = tables.as_frame(exog)
    if frame is not None and {style.id_col, style.time_col} & set(frame.columns):
        _require(names, frame.columns)
        return _future_from_table(frame, horizon, ids, names, calendar, style)
    given = by_series(exog, ids, names)[1]
    lengths = np.minimum(given.lengths, horizon)
    return given.slices(given.offsets[:-1], lengths).unmask(within(lengths, horizon), np.nan)


def require_some_future(lacking: Any, names: tuple[str, ...], horizon: int) -> None:
    """If every series lacks future regressors, that is a bad argument rather than bad data."""
    if len(lacking) and lacking.any(axis=1).all():
        raise UsageError(
            f"exog lacks future values of {listed(np.array(names)[lacking.any(axis=0)])}. Give "
            f"them for each series' id, at the {horizon} timestamps after its last one."
        )


def _future_from_table(
    frame: Any, horizon: int, ids: Array, names: tuple[str, ...], calendar: Calendar, style: Style
) -> Array:
    id_col, time_col = (n if n in frame.columns else None for n in (style.id_col, style.time_col))
    table = tables.read_table(frame, id_col, time_col, names)
    rows = table.rows
    if time_col:
        check_same_timestamps(table.style, style)
    if id_col:
        rows = replace(rows, series=positions(table.ids, ids)[rows.series])
        rows = rows.take(np.flatnonzero(rows.series >= 0))
    else:  # the same values for every series
        rows = rows.take(np.tile(np.arange(len(rows)), len(ids)))
        rows = replace(rows, series=np.repeat(np.arange(len(ids)), len(table.rows)))
    rows = gridding.in_order(rows)
    times, on_grid = gridding.locate(rows, calendar)
    kept = on_grid & (times >= 0) & (times < horizon)
    place, numbers = (rows.series[kept], times[kept]), rows.numbers[kept]
    future = np.full((len(ids), horizon, len(names)), np.nan)
    future[place] = numbers
    contradicted, column = np.nonzero(future[place] != numbers)
    future[place[0][contradicted], place[1][contradicted], column] = np.nan
    return future


def check_same_timestamps(new: Style, old: Style) -> None:
    def kind(style: Style) -> str:
        zone = f" in {style.zone}" if style.zone else " without a time zone"
        return "numbers" if style.time_type == "number" else f"dates{zone}"

    if kind(new) != kind(old):
        raise UsageError(
            f"Column {new.time_col!r} holds {kind(new)}, but the models' timestamps are "
            f"{kind(old)}. Convert it, or drop it to take the rows in order."
        )
