"""A table's column of timestamps as numbers: microseconds since 1970, or the numbers as given."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.columnar import Array, Bools
from boxjax._base.errors import UsageError
from boxjax._data import frames

# What text is tried as, in turn.
_NUMBER_TYPES = pa.int64(), pa.float64()
_DATE_TYPES = pa.date32(), pa.timestamp("us"), pa.timestamp("us", "UTC")
_SAMPLE_SIZE = 100  # cells that show whether a type is worth trying on all
_ISO_DATE = r"^\d{4}-\d\d-\d\d([T ]|$)"


@dataclass(frozen=True)
class Timestamps:
    """An element for each row. `boxjax._data.calendars` explains ``wall`` and ``absolute``."""

    wall: Array
    absolute: Array
    is_valid: Bools
    time_type: str  # as in `TableStyle`
    zone: str = ""


def read_timestamps(cells: pa.Array, name: str) -> Timestamps:
    """Read the column called ``name``. A few cells may be empty or impossible, but not most."""
    if frames.is_text(cells):
        cells = _parsed(cells, name)
    if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
        return _from_dates(cells)
    numeric = pa.types.is_integer, pa.types.is_floating, pa.types.is_null
    if not any(is_of_type(cells.type) for is_of_type in numeric):
        raise UsageError(f"Column {name!r} must hold dates or numbers, not {cells.type}.")
    return _from_numbers(cells)


def _from_dates(cells: pa.Array) -> Timestamps:
    zone = getattr(cells.type, "tz", None)
    absolute = cells.cast(pa.timestamp("us", zone), safe=False)
    wall = pc.local_timestamp(absolute) if zone else absolute
    return Timestamps(
        wall=wall.cast(pa.int64()).fill_null(0).to_numpy(),
        absolute=absolute.cast(pa.int64()).fill_null(0).to_numpy(),
        is_valid=np.asarray(cells.is_valid()),
        time_type=getattr(cells.type, "unit", "date"),
        zone=zone or "",
    )


def _from_numbers(cells: pa.Array) -> Timestamps:
    times = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    is_valid = np.isfinite(times)
    times = np.where(is_valid, times, 0)
    if pa.types.is_integer(cells.type):  # not by way of floats, which would round large ones
        times = cells.fill_null(0).to_numpy().astype(np.int64)
    elif (times == np.rint(times)).all():
        times = times.astype(np.int64)
    return Timestamps(times, times, is_valid, "number")


def _parsed(cells: pa.Array, name: str) -> pa.Array:
    """Text as numbers or ISO dates, with null for the cells that are not like the rest."""
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    cells = pc.replace_substring_regex(cells, r"^(\d{4}-\d\d)$", r"\1-01")  # a month's first day
    for arrow_type in _NUMBER_TYPES + _DATE_TYPES:
        try:
            return cells.cast(arrow_type)
        except pa.ArrowInvalid:
            continue

    filled = cells.drop_null()
    sample = filled[:: max(len(filled) // _SAMPLE_SIZE, 1)]
    looks_like_iso = pc.match_substring_regex(sample, _ISO_DATE)
    if 2 * looks_like_iso.true_count >= len(sample):
        return _best_reading(cells, _DATE_TYPES)
    if 2 * _cast_or_null(sample, pa.float64()).null_count <= len(sample):
        return _best_reading(cells, _NUMBER_TYPES)
    odd = sample.filter(pc.invert(looks_like_iso))[0].as_py()
    raise UsageError(
        f"Column {name!r} must hold numbers or valid dates such as 2024-01-31, but it has "
        f"{odd[:40]!r}. Convert it to dates first."
    )


def _best_reading(cells: pa.Array, arrow_types: tuple[pa.DataType, ...]) -> pa.Array:
    """The cells as the first of the types that reads the most of them."""
    encoded = cells.dictionary_encode()
    readings = [
        _cast_or_null(encoded.dictionary, each).take(encoded.indices) for each in arrow_types
    ]
    return min(readings, key=lambda reading: reading.null_count)


def _cast_or_null(cells: pa.Array, arrow_type: pa.DataType) -> pa.Array:
    """Arrow casts all of an array or nothing, so the cells that fail are found by halving."""
    try:
        return cells.cast(arrow_type)
    except pa.ArrowInvalid:
        if len(cells) == 1:
            return pa.nulls(1, arrow_type)
    middle = len(cells) // 2
    halves = cells[:middle], cells[middle:]
    return pa.concat_arrays([_cast_or_null(half, arrow_type) for half in halves])
