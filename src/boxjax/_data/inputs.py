"""Every kind of ``data`` that the library takes, as a `Panel`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import is_number, listed
from boxjax._base.columnar import Array, Ragged, objects, texts
from boxjax._base.errors import UsageError
from boxjax._data import gridding, tables
from boxjax._data.gridding import Gridding
from boxjax._data.panel import Panel, plain
from boxjax._data.regressors import as_numbers, by_series, column_names

_KINDS = (
    "a long table, a dict of id to values, a list of arrays, a 2-D array (series, time), "
    "a 1-D array or a pandas Series"
)


@dataclass(frozen=True)
class Reading:
    """Which columns of a table to read, and what to make of its timestamps."""

    id_col: str | None = "unique_id"
    time_col: str | None = "ds"
    value_col: str = "y"
    gridding: Gridding = Gridding()


def reading_from(options: Mapping[str, Any]) -> Reading:
    """The ``**table`` options that functions share with `boxjax.fit`."""
    known = ("id_col", "time_col", "value_col"), ("freq", "absent", "duplicates")
    if unknown := set(options) - {*known[0], *known[1]}:
        raise UsageError(
            f"There is no option {listed(unknown)}. Tables take {listed(known[0] + known[1])}."
        )
    columns, grid = ({name: options[name] for name in part if name in options} for part in known)
    return Reading(**columns, gridding=Gridding(**grid))


def to_panel(data: Any, exog: Any = None, reading: Reading = Reading()) -> Panel:
    """Read ``data`` and its regressors."""
    if isinstance(data, Panel):
        return data
    exog = None if isinstance(exog, list | tuple) and not exog else exog
    names = column_names(exog)
    table = long_table(data, names, reading)
    if table is not None:
        panel = gridding.to_panel(table, names, reading.gridding)
    elif names:
        raise UsageError(
            "exog can name columns only if data is a table. For other data, pass a dict of id to "
            "an array (time, regressor)."
        )
    else:
        panel = from_arrays(data)
    if not len(panel):
        raise UsageError("The data holds no series.")
    return panel if exog is None or names else attach(panel, exog, table)


def long_table(data: Any, names: Sequence[str], reading: Reading) -> tables.LongTable | None:
    """``data`` as a long table, if it is one or has timestamps."""
    if _is_dated(data):
        table = long_table({0: data}, names, reading)
        return table and replace(table, has_ids=False)
    if isinstance(data, Mapping) and data and all(_is_dated(x) for x in data.values()):
        import pandas as pd

        parts = pd.concat(list(data.values()), keys=range(len(data)), names=["unique_id", "ds"])
        table = long_table(parts.rename("y").reset_index(), names, Reading())
        assert table is not None
        return replace(table, ids=_ids(list(data))[table.ids])
    frame = tables.as_frame(data)
    if frame is None:
        return None
    if reading.value_col not in frame.columns:
        raise UsageError(
            f"The table has no column {reading.value_col!r}. Name the column of values with "
            f"value_col; the table has {listed(frame.columns)}."
        )
    if reading.value_col in names:
        raise UsageError(f"{reading.value_col!r} is the series itself; leave it out of exog.")
    numbers = [reading.value_col, *names]
    others = [n for n in frame.columns if n not in (reading.id_col, reading.time_col, *numbers)]
    suspects = [name for name in others if not frame.schema[name].is_float()]
    id_col = _key_column("id_col", reading.id_col, "unique_id", frame.columns, suspects)
    time_col = _key_column("time_col", reading.time_col, "ds", frame.columns, suspects)
    table = tables.read_table(frame, id_col, time_col, numbers)
    return replace(table, style=replace(table.style, value_col=reading.value_col))


def _key_column(
    argument: str, name: str | None, default: str, columns: Sequence[str], suspects: Sequence[str]
) -> str | None:
    """The default id or time column may be absent, unless another column could be meant."""
    if name != default or name in columns:
        return name
    if suspects:
        raise UsageError(
            f"The table has no column {default!r}, but it has {listed(suspects)}. Name the right "
            f"one with {argument}, or pass {argument}=None if there is none."
        )
    return None


def _is_dated(data: Any) -> bool:
    return tables.is_pandas(data, "Series") and tables.is_time_index(data.index)


def _ids(keys: Sequence[Any]) -> Array:
    keys = [plain(key) for key in keys]
    whole = all(type(key) is int and abs(key) < 2**63 for key in keys)
    return np.array(keys, np.int64) if whole else objects(keys)


def from_arrays(data: Any) -> Panel:
    """Series without timestamps."""
    if isinstance(data, np.ma.MaskedArray):
        data = as_numbers(data)
    if hasattr(data, "__array__"):
        data = np.asarray(data)
        if data.ndim not in (1, 2):
            raise UsageError(f"An array must be 1-D, or 2-D (series, time), not {data.ndim}-D.")
        if data.dtype.kind in "biuf" and data.shape[-1] <= limits.LENGTH:
            data = np.atleast_2d(data)
            values = Ragged.of(data.astype(np.float64).ravel(), np.full(len(data), data.shape[1]))
            return Panel.undated(np.arange(len(data)), values)
    if isinstance(data, Mapping):
        ids, items = _ids(list(data)), list(data.values())
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
        items = list(data)
        samples = {type(x): x for x in items}.values()
        single = any(is_number(x) for x in samples) and not any(np.ndim(x) for x in items)
        items = [items] if single else items
        ids = np.arange(len(items))
    else:
        raise UsageError(f"data must be {_KINDS}, not {type(data).__name__}.")
    problems = texts(len(ids))
    for i, item in enumerate(items):
        ready = type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind == "f"
        if not ready or len(item) > limits.LENGTH:
            items[i], problems[i] = _series(item)
    lengths = np.fromiter(map(len, items), np.int64, len(items))
    values = Ragged.of(np.concatenate([np.zeros(0), *items]), lengths)
    return replace(Panel.undated(ids, values), problems=problems)


def _series(item: Any) -> tuple[Array, str]:
    try:
        values = as_numbers(item)
    except (TypeError, ValueError, OverflowError):
        return np.zeros(0), "holds values that are not numbers; use NaN for a missing one"
    if values.ndim > 1:
        return np.zeros(0), f"has the shape {values.shape}; a series must be one-dimensional"
    if values.size > limits.LENGTH:
        return np.zeros(0), gridding.too_long()
    return np.atleast_1d(values), ""


def attach(
    panel: Panel, exog: Any, table: tables.LongTable | None, names: tuple[str, ...] | None = None
) -> Panel:
    """Add regressors given as arrays, with a row for each observation in order of time."""
    names, given, problems = by_series(exog, panel.ids, names)
    expected = panel.values.lengths
    for i in np.flatnonzero((given.lengths != expected) & (problems == "")):
        problems[i] = f"exog has {given.lengths[i]} rows for {expected[i]} observations"
        if table is not None:
            problems[i] += ", counting absent timestamps; name the table's columns instead"
    readable = panel.problems == ""
    if readable.any() and (problems[readable] != "").all():
        raise UsageError(f"The regressors fit no series: {problems[readable][0]}.")
    lengths = np.where(problems == "", expected, 0)
    return replace(
        panel,
        values=panel.values.slices(panel.values.offsets[:-1], lengths),
        regressors=given.slices(given.offsets[:-1], lengths),
        problems=np.where(readable, problems, panel.problems),
        regressor_names=names,
    )
