"""Regressors that come beside the data, as ``exog``. Named ones are matched by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Floats, Ragged, Texts, texts
from boxjax._base.errors import UsageError
from boxjax._data import frames, keys
from boxjax._data.panel import Panel
from boxjax._data.regressor_names import Names, checked_names, default_names


class GivenRegressors(NamedTuple):
    names: Names
    rows: Ragged  # for each series; its values have the shape (time, regressor)
    problems: Texts


def as_numbers(item: Any) -> Floats:
    """An array of floats, with NaN for every kind of missing value."""
    if isinstance(item, np.ma.MaskedArray):
        return np.ma.filled(item.astype(float), np.nan)
    if frames.is_pandas(item, "Series"):
        return item.to_numpy(np.float64, na_value=np.nan)
    if np.iscomplexobj(item):
        raise TypeError("complex values")
    return np.asarray(item, np.float64)


def column_names(exog: Any) -> Names:
    """The columns that ``exog`` names, if that is what it does."""
    names = (exog,) if isinstance(exog, str) else exog
    is_sequence = isinstance(names, list | tuple) or frames.is_pandas(names, "Index")
    if is_sequence and all(isinstance(name, str) for name in names):
        return checked_names(tuple(names))
    return ()


def require_columns(names: Names, given: Sequence[str]) -> None:
    missing = [name for name in names if name not in given]
    if missing:
        raise UsageError(f"exog lacks the regressor {listed(missing)}. It has {listed(given)}.")


def attached(panel: Panel, exog: Any, is_from_table: bool, names: Names | None = None) -> Panel:
    """The panel with regressors that have a row for each observation, in order of time."""
    given = by_series(exog, panel.ids, names)
    problems = given.problems
    row_counts = given.rows.lengths
    lengths = panel.lengths
    for series in np.flatnonzero((row_counts != lengths) & (problems == "")):
        problems[series] = f"exog has {row_counts[series]} rows for {lengths[series]} observations"
        if is_from_table:
            problems[series] += ", counting absent timestamps; name the table's columns instead"

    was_readable = panel.problems == ""
    if was_readable.any() and (problems[was_readable] != "").all():
        raise UsageError(f"The regressors fit no series: {problems[was_readable][0]}.")
    lengths = np.where(problems == "", lengths, 0)
    return replace(
        panel,
        values=panel.values.heads(lengths),
        regressors=given.rows.heads(lengths),
        problems=np.where(was_readable, problems, panel.problems),
        regressor_names=given.names,
    )


def by_series(exog: Any, ids: Array, names: Names | None = None) -> GivenRegressors:
    """The regressors of each series.

    Args:
        exog: A dict by id, a 3-D array or a list by position, or one matrix for all series.
        ids: Those of the series.
        names: The regressors that must be there, if that is known.
    """
    entries = entries_of(exog, ids)
    if entries is None:
        names, matrix = _named_matrix(exog, names)
        one_copy = Ragged.of(matrix, [len(matrix)])
        return GivenRegressors(names, one_copy.take(np.zeros(len(ids), np.int64)), texts(len(ids)))

    problems = texts(len(ids))
    lengths = np.zeros(len(ids), np.int64)
    matrices = []
    for series, entry in enumerate(entries):
        if entry is None:
            problems[series] = "exog has no entry for this series"
            continue
        try:
            names, matrix = _named_matrix(entry, names)
        except UsageError as error:
            problems[series] = str(error).rstrip(".")
            continue
        matrices.append(matrix)
        lengths[series] = len(matrix)
    if names is None or not matrices:
        raise UsageError(f"{max(problems, key=len)}.")
    return GivenRegressors(names, Ragged.of(np.concatenate(matrices), lengths), problems)


def entries_of(exog: Any, ids: Array) -> list[Any] | None:
    """What ``exog`` holds for each series; or None, if it is one matrix for all of them."""
    if not isinstance(exog, Mapping):
        return list(exog) if _has_one_for_each(exog, len(ids)) else None

    # Columns by name, such as {"1": [...]}, are not the entries of series with numbers for ids.
    names_a_series = any(each in exog for each in ids.tolist())
    if not names_a_series and all(is_column(name, values) for name, values in exog.items()):
        return None
    places = keys.positions(ids, keys.as_ids(exog))
    if (places == keys.NOT_FOUND).all():
        raise UsageError(f"The keys of exog ({listed(exog)}) match no series ({listed(ids)}).")
    entries = list(exog.values())
    return [None if place == keys.NOT_FOUND else entries[place] for place in places.tolist()]


def is_column(name: Any, values: Any) -> bool:
    return isinstance(name, str) and not isinstance(values, Mapping) and np.ndim(values) == 1


def _has_one_for_each(exog: Any, count: int) -> bool:
    if isinstance(exog, list | tuple) and len(exog) == count:
        return np.ndim(exog[0]) == 2 or all(hasattr(item, "__array__") for item in exog)
    return isinstance(exog, np.ndarray) and exog.ndim == 3 and len(exog) == count


def _named_matrix(entry: Any, names: Names | None) -> tuple[Names, Floats]:
    """The regressors' names, and their values (time, regressor) in that order."""
    columns = _columns_by_name(entry)
    if columns is None:
        return _from_bare_array(entry, names)
    names = names or checked_names(tuple(columns))
    require_columns(names, list(columns))
    try:
        return names, np.column_stack([as_numbers(columns[name]) for name in names])
    except (TypeError, ValueError):
        raise UsageError("exog must hold numbers, in columns of equal length.") from None


def _columns_by_name(entry: Any) -> dict[str, Any] | None:
    if isinstance(entry, Mapping) or frames.is_pandas(entry, "DataFrame"):
        return {str(name): column for name, column in entry.items()}
    if frames.is_pandas(entry, "Series") and isinstance(entry.name, str):
        return {entry.name: entry}
    frame = None if isinstance(entry, np.ndarray) else frames.as_frame(entry)
    return None if frame is None else {name: frame[name].to_numpy() for name in frame.columns}


def _from_bare_array(entry: Any, names: Names | None) -> tuple[Names, Floats]:
    try:
        matrix = as_numbers(entry)
    except (TypeError, ValueError):
        raise UsageError("exog must hold numbers, in columns of equal length.") from None
    if matrix.ndim == 1:
        matrix = matrix[:, None]
    if matrix.ndim != 2 or (names is not None and matrix.shape[1] != len(names)):
        wanted = "regressor" if names is None else f"{len(names)}: {listed(names)}"
        raise UsageError(f"exog must have the shape (time, {wanted}), not {matrix.shape}.")
    if names is not None and len(names) > 1 and names != default_names(len(names)):
        raise UsageError(
            f"The regressors {listed(names)} are matched by name, so pass exog as a table or as "
            "a dict of name to values, not as a bare array."
        )
    return names or checked_names(default_names(matrix.shape[1])), matrix
