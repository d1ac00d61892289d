"""Watches the columns without a role, in case one of them tells series apart.

The roles come from a file's first rows, and a file sorted by shop shows its second shop much later.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import Tell, UsageError
from boxjax._files import headings
from boxjax._files.roles import Roles

# A label tells series apart if it accounts for more than this share of the repeated timestamps.
_SHARE_OF_REPEATS = 1 / 2
# A few repeated timestamps are only mistakes.
_FEWEST_REPEATS = 3
# With fewer rows for each of its values, a column holds remarks or the numbers of receipts.
_FEWEST_ROWS_FOR_A_LABEL = 3
# The values under two labels are plainly two series if their medians differ by this factor.
_RATIO_OF_LEVELS = 5
# This bounds the memory for a column that differs in almost every row.
_MOST_PAIRS_KEPT = 2**21


class SpareLabels:
    """Raises as soon as a column that is not in the id proves to belong there."""

    def __init__(self, tell: Tell) -> None:
        self._tell = tell
        self._pairs: dict[str, pa.Table] = {}  # by heading, each id with each of its labels
        self._told: set[str] = set()

    def see(self, batch: list[pa.Array], header: list[str], roles: Roles) -> None:
        """Take note of a batch of a file's columns."""
        if not roles.spare_labels:
            return
        rows = _complete_rows(batch, roles)
        ids = [str(column) for column in roles.ids]
        varying = [
            column
            for column in roles.spare_labels
            if self._varies_within_an_id(rows, ids, str(column), header[column])
        ]
        keys = [
            column
            for column in varying
            if headings.is_key_name(header[column]) or _divides_series(rows, roles, str(column))
        ]
        if keys:
            raise UsageError(_question(header, roles, keys))
        for heading in {header[column] for column in varying} - self._told:
            self._told.add(heading)
            if not roles.wide:
                self._tell(
                    f"Left out the column {heading!r}. Add it to --id-col if it tells series "
                    "apart, or name it with --exog if it is a regressor."
                )

    def _varies_within_an_id(
        self, rows: pa.Table, ids: list[str], label: str, heading: str
    ) -> bool:
        names = [*(f"id {place}" for place in range(len(ids))), "label"]
        labelled = rows.filter(pc.not_equal(rows[label], ""))
        pairs = _distinct(labelled, [*ids, label]).rename_columns(names)
        earlier = self._pairs.get(heading)
        if earlier is not None and earlier.schema == pairs.schema:
            pairs = _distinct(pa.concat_tables([earlier, pairs]), names)
        self._pairs[heading] = pairs.slice(0, _MOST_PAIRS_KEPT)
        return len(pairs) > _count_distinct(pairs, names[:-1])


def _complete_rows(batch: list[pa.Array], roles: Roles) -> pa.Table:
    """Return the columns that matter as text, named by position, without undated rows."""
    positions = (*roles.ids, *roles.times, *roles.spare_labels, roles.values[0])
    rows = pa.table({str(column): _as_text(batch[column]) for column in positions})
    if not roles.times:
        return rows
    return rows.filter(pc.match_substring_regex(rows[str(roles.times[0])], r"\pN"))


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
        return pa.array(map(str, column.to_pylist()), pa.string())
    return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")


def _distinct(rows: pa.Table, names: list[str]) -> pa.Table:
    return rows.group_by(names, use_threads=False).aggregate([]).select(names)


def _count_distinct(rows: pa.Table, names: list[str]) -> int:
    return len(_distinct(rows, names)) if names else 1


def _divides_series(rows: pa.Table, roles: Roles, label: str) -> bool:
    """Say whether a label separates rows of the same time, or values of quite different sizes."""
    ids = [str(column) for column in roles.ids]
    keys = [*ids, *map(str, roles.times)]
    has_few_values = len(rows) >= _FEWEST_ROWS_FOR_A_LABEL * _count_distinct(rows, [label])
    if not (has_few_values or roles.times_across):
        return False
    if roles.times or roles.times_across:
        distinct = _count_distinct(rows, keys)
        repeats = len(rows) - distinct
        separated = _count_distinct(rows, [*keys, label]) - distinct
        if separated >= _FEWEST_REPEATS and separated > _SHARE_OF_REPEATS * repeats:
            return True
    return not roles.wide and _has_two_levels(rows, ids, label, str(roles.values[0]))


def _has_two_levels(rows: pa.Table, ids: list[str], label: str, values: str) -> bool:
    is_plain = pc.match_substring_regex(rows[values], r"^\d*[1-9]\d*(\.\d+)?$")
    rows = rows.filter(pc.and_(is_plain, pc.not_equal(rows[label], "")))
    rows = rows.append_column("size", rows[values].cast(pa.float64()))
    groups = rows.group_by([*ids, label], use_threads=False).aggregate(
        [("size", "approximate_median"), ("size", "count")]
    )
    groups = groups.filter(pc.greater_equal(groups["size_count"], _FEWEST_ROWS_FOR_A_LABEL))
    median = "size_approximate_median"
    series = groups.group_by(ids, use_threads=False).aggregate([(median, "min"), (median, "max")])
    ratios = series[f"{median}_max"].to_numpy() / series[f"{median}_min"].to_numpy()
    return bool(len(ratios)) and bool(np.median(ratios) >= _RATIO_OF_LEVELS)


def _question(header: list[str], roles: Roles, keys: list[int]) -> str:
    whole_id = headings.as_flag("--id-col", [header[key] for key in sorted((*roles.ids, *keys))])
    question = f"the column {header[keys[0]]!r} seems to tell series apart. Use {whole_id} if so"
    if roles.ids:
        present_id = headings.as_flag("--id-col", [header[column] for column in roles.ids])
        return f"{question}, or {present_id} to leave it out"
    return f"{question}, or else remove that column"
