"""Series that come as years, as quarters and as months, all in one column of times."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.columnar import Array
from boxjax._base.errors import Tell
from boxjax._files.long_rows import ID, TIME, VALUE

_MONTH_NAME = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# From the longest period to the shortest.
_SPELLINGS = {
    "years": r"^\d{4}$",
    "quarters": r"^(\d{4}\W?q[1-4]|q[1-4]\W?\d{4})$",
    "months": rf"^(\d{{4}}(\W?m\d\d?|-\d\d|\W?{_MONTH_NAME})|{_MONTH_NAME}\W?\d{{4}})$",
}
_NO_PERIOD = -1


def with_shortest_periods(rows: pa.Table, tell: Tell) -> pa.Table:
    """Keep each series' shortest periods. The longer ones are their totals or their means."""
    if rows.column_names[:3] != [ID, TIME, VALUE] or rows[TIME].type != pa.string():
        return rows
    times = rows[TIME].combine_chunks()
    if np.count_nonzero(np.unique(_periods(pc.unique(times))) != _NO_PERIOD) <= 1:
        return rows

    periods = _periods(times)
    series = _series_numbers(rows[ID].combine_chunks())
    values = rows[VALUE].cast(pa.string()).fill_null("")
    has_value = pc.match_substring_regex(values, r"\d").to_numpy()
    shortest = np.full(series.max() + 1, _NO_PERIOD)
    np.maximum.at(shortest, series[has_value], periods[has_value])
    shortest[shortest == _NO_PERIOD] = periods.max()  # a series without values keeps some rows
    is_kept = (periods == _NO_PERIOD) | (periods == shortest[series])

    left_out = [list(_SPELLINGS)[period] for period in np.unique(periods[~is_kept & has_value])]
    if left_out:
        tell(
            "The times mix periods of different lengths. "
            f"Kept each series' shortest, and left out its {' and '.join(left_out)}."
        )
    return rows.filter(is_kept)


def _periods(times: pa.Array) -> Array:
    """Return the place of each cell's period among `_SPELLINGS`."""
    periods = np.full(len(times), _NO_PERIOD)
    for place, pattern in enumerate(_SPELLINGS.values()):
        matches = pc.match_substring_regex(times, pattern, ignore_case=True).fill_null(False)
        periods[np.asarray(matches)] = place
    return periods


def _series_numbers(ids: pa.Array) -> Array:
    keys = ids.flatten() if pa.types.is_struct(ids.type) else [ids]
    codes = [np.asarray(key.dictionary_encode(null_encoding="encode").indices) for key in keys]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()
