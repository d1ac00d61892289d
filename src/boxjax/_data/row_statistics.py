"""One number, or one for each value, from every row of a `Ragged`."""

import numpy as np

from boxjax._base.columnar import Array, Bools, Floats, Ints, Ragged


def gaps_of(rows: Ragged) -> Ragged:
    """Return each value's distance from the one before it, and 0 for the first of a row."""
    gaps = np.diff(rows.values, prepend=rows.values[:1])
    row_starts = rows.starts[rows.lengths > 0]
    gaps[row_starts] = 0
    return rows.like(gaps)


def inner_gaps(rows: Ragged) -> Ragged:
    """Return the distances between neighbours, of which a row has one fewer than values."""
    return where(gaps_of(rows), rows.places > 0)


def common_step(rows: Ragged) -> Array:
    """Return the largest step that divides all of a row's gaps, or 0 if it has none."""
    return np.abs(gaps_of(rows).reduce(np.gcd, 0))


def where(rows: Ragged, is_kept: Bools) -> Ragged:
    """Return the same rows with only some of their values."""
    return Ragged.of(rows.values[is_kept], count_in_row(rows, is_kept))


def count_in_row(rows: Ragged, holds: Bools) -> Ints:
    """Return for how many of each row's values a condition holds."""
    return rows.like(holds.astype(np.int64)).reduce(np.add, 0)


def share_in_row(rows: Ragged, holds: Bools) -> Floats:
    """Return for what part of each row's values a condition holds."""
    return count_in_row(rows, holds) / np.maximum(rows.lengths, 1)


def all_in_row(conditions: Ragged) -> Bools:
    """Say in which rows the condition holds throughout. In an empty row it does not."""
    return conditions.reduce(np.logical_and, False)


def is_constant(rows: Ragged) -> Bools:
    return rows.reduce(np.minimum, 0) == rows.reduce(np.maximum, 0)


def quantile(rows: Ragged, share: float) -> Array:
    """Return the value of each row that has that share of the others below it, rounded up."""
    ordered = rows.like(rows.values[np.lexsort((rows.values, rows.owners))])
    return _pick(ordered, rows.starts + np.ceil(share * (rows.lengths - 1)).astype(np.int64))


def first_where(rows: Ragged, holds: Bools) -> Array:
    """Return each row's first value for which a condition holds, or 0."""
    return first(where(rows, holds))


def span_of(rows: Ragged) -> Array:
    return last(rows) - first(rows)


def first(rows: Ragged) -> Array:
    return _pick(rows, rows.starts)


def last(rows: Ragged) -> Array:
    return _pick(rows, rows.offsets[1:] - 1)


def _pick(rows: Ragged, flat_index: Ints) -> Array:
    """Return one value of each row, and 0 for an empty row."""
    picked = np.zeros(len(rows), rows.values.dtype)
    has_values = rows.lengths > 0
    picked[has_values] = rows.values[flat_index[has_values]]
    return picked
