"""Turns a batch of a file's columns into long rows: the id, the time, the value, the regressors.

Numbers and timestamps that were text in the file are still text here.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.columnar import Array
from boxjax._base.errors import UsageError
from boxjax._files.dates import looks_dated
from boxjax._files.roles import Roles
from boxjax._files.writing import unescaped

# The names of the columns of long rows.
ID = "unique_id"
TIME = "ds"
VALUE = "y"
#: Stands in for a text id that is missing. A missing integer id is null.
NO_ID = "(no id)"

#: The columns that have a role, by their position in the file.
Columns = dict[int, pa.Array]

# If more of the rows lack an id, it is the wrong column, or ids are written only where they change.
_MOST_ROWS_WITHOUT_ID = 1 / 10

_ANY_DIGIT = r"\pN"
_TOTAL = r"^(grand |sub)?(total|sum|summe|gesamt)s?:?$"
_WORD_OR_COMMENT = r"\pL{4}|#"  # four letters in a row, which few dates have


def to_long_rows(
    batch: list[pa.Array],
    header: list[str],
    roles: Roles,
    regressor_names: tuple[str, ...],
    series_name: str | None,
) -> pa.Table:
    """Return the long rows that a batch of columns holds.

    A long table without an id column is one series. It is called ``series_name``, or without that
    after its column of values.
    """
    positions = (*_key_positions(roles), *roles.values, *roles.regressors)
    columns = {position: _with_plain_type(batch[position]) for position in positions}
    columns = _without_filler(columns, header, roles)
    if roles.wide:
        return _from_wide(columns, header, roles)
    return _from_long(columns, header, roles, regressor_names, series_name)


def _key_positions(roles: Roles) -> list[int]:
    return [position for position in (roles.id, roles.time) if position is not None]


def _row_count(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def _with_plain_type(column: pa.Array) -> pa.Array:
    """Decode a dictionary, and make any kind of text a trimmed string that is never null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    return column


def _without_filler(columns: Columns, header: list[str], roles: Roles) -> Columns:
    """Drop the rows that are no data: empty rows, repeated headers, notes and totals."""
    if any(column.type != pa.string() for column in columns.values()):
        return columns  # typed columns were written by a program, which adds no such rows

    key_positions = _key_positions(roles)
    keys = [columns[position] for position in key_positions]
    numbers = [column for position, column in columns.items() if position not in key_positions]
    is_blank = np.all([_equals(column, "") for column in numbers], axis=0)

    is_filler = _repeats_header(columns, header)
    if roles.time is not None:
        times = columns[roles.time]
        is_filler |= _is_undated_filler(times, keys, numbers)
        is_filler |= _is_note(times, suspects=is_blank & ~is_filler)
    elif roles.id is not None:
        is_filler |= is_blank & _equals(columns[roles.id], "")
    else:
        # An empty row among bare values could be a gap, but not one at the end.
        blank_to_the_end = np.logical_and.accumulate(is_blank[::-1])[::-1]
        is_filler |= blank_to_the_end

    if not is_filler.any():
        return columns
    return {position: column.filter(~is_filler) for position, column in columns.items()}


def _repeats_header(columns: Columns, header: list[str]) -> Array:
    is_heading = [_equals(column, header[position]) for position, column in columns.items()]
    return np.all(is_heading, axis=0)


def _is_undated_filler(times: pa.Array, keys: list[pa.Array], numbers: list[pa.Array]) -> Array:
    """Mark the rows that have no digit in their time, and are totals or hold no number.

    Any other row without a time is kept, so that its series fails instead of losing a value.
    """
    is_undated = ~_matches(times, _ANY_DIGIT)
    if not is_undated.any():
        return is_undated
    has_number = np.any([_matches(column, _ANY_DIGIT) for column in numbers], axis=0)
    is_total = np.any([_matches(column, _TOTAL) for column in keys], axis=0)
    return is_undated & (is_total | ~has_number)


def _is_note(times: pa.Array, suspects: Array) -> Array:
    """Mark those of the ``suspects`` that have words for a time, as in "Source: 2024 ledger"."""
    is_note = np.zeros(len(times), bool)
    if suspects.any():
        for row in np.flatnonzero(suspects & _matches(times, _WORD_OR_COMMENT)):
            is_note[row] = not looks_dated(times[row].as_py())
    return is_note


def _equals(column: pa.Array, text: str) -> Array:
    return np.asarray(pc.equal(column, text))


def _matches(column: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(column, pattern, ignore_case=True))


def _from_long(
    columns: Columns,
    header: list[str],
    roles: Roles,
    regressor_names: tuple[str, ...],
    series_name: str | None,
) -> pa.Table:
    """Name and order the columns. Future regressors that all series share get no id."""
    table = {}
    if roles.id is not None:
        table[ID] = _as_ids(columns[roles.id], header[roles.id])
    elif roles.values:
        table[ID] = pa.repeat(series_name or header[roles.values[0]], _row_count(columns))
    if roles.time is not None:
        table[TIME] = columns[roles.time]
    if roles.values:
        table[VALUE] = _as_text_or_floats(columns[roles.values[0]])
    for name, position in zip(regressor_names, roles.regressors, strict=True):
        table[name] = _as_text_or_floats(columns[position])
    return pa.table(table)


def _from_wide(columns: Columns, header: list[str], roles: Roles) -> pa.Table:
    """Stack the columns of values, and label each cell by its row and by its column's name."""
    row_count = _row_count(columns)
    column_of_cell = np.repeat(np.arange(len(roles.values)), row_count)
    row_of_cell = np.tile(np.arange(row_count), len(roles.values))
    headings = unescaped(pa.array([header[position] for position in roles.values]))

    table = {}
    if roles.times_across:
        if roles.id is None:
            ids = pa.array(np.arange(row_count))
        else:
            ids = _as_ids(columns[roles.id], header[roles.id])
        table[ID] = ids.take(row_of_cell)
        table[TIME] = headings.take(column_of_cell)
    else:
        table[ID] = headings.take(column_of_cell)
        if roles.time is not None:
            table[TIME] = columns[roles.time].take(row_of_cell)

    values = [_as_text_or_floats(columns[position]) for position in roles.values]
    if len({column.type for column in values}) > 1:
        values = [column.cast(pa.string()) for column in values]
    table[VALUE] = pa.concat_arrays(values)
    return pa.table(table)


def _as_text_or_floats(column: pa.Array) -> pa.Array:
    if column.type == pa.string():
        return column
    return column.cast(pa.float64(), safe=False)


def _as_ids(column: pa.Array, heading: str) -> pa.Array:
    """Return integers as they are, nulls included, and other ids as text with `NO_ID` for none."""
    if pa.types.is_integer(column.type):
        _refuse_many_without_id(column.null_count, len(column), heading)
        return column
    text = column.cast(pa.string()).fill_null("")
    # A no-break space looks like a space, and would quietly split a series in two.
    text = pc.replace_substring(text, "\N{NO-BREAK SPACE}", " ")
    is_empty = pc.equal(text, "")
    _refuse_many_without_id(is_empty.true_count, len(text), heading)
    return unescaped(pc.if_else(is_empty, NO_ID, text))


def _refuse_many_without_id(without_id: int, row_count: int, heading: str) -> None:
    # In a short table a single row is a large share, but it is still only a slip.
    if without_id > 1 and without_id > _MOST_ROWS_WITHOUT_ID * row_count:
        raise UsageError(
            f"many rows have no {heading!r}. Fill it in on every row, or name another --id-col"
        )
