"""The clean rows that `boxjax._files` gives, in the forms that requests are prepared from."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import Objections
from boxjax._data import frames
from boxjax._data.inputs import to_panel
from boxjax._data.panel import Panel
from boxjax._data.result_tables import in_zone
from boxjax._data.table_options import TableOptions, TableStyle
from boxjax._data.tables import read_table
from boxjax._files.reading import ID, NO_ID, TIME, VALUE


def panel_of(
    rows: pa.Table,
    exog: tuple[str, ...],
    style: TableStyle,
    has_future_rows: bool,
    objections: Objections | None = None,
) -> Panel:
    """The rows as a panel.

    Args:
        rows: Of the whole input, or of one partition.
        exog: The regressors among their columns.
        style: Has the options to read them with, and what the file called its columns.
        has_future_rows: Whether the rows after a series' last value are its future, not gaps.
        objections: Only for a partition.
    """
    panel = to_panel(rows, list(exog), style.options, objections)
    style = replace(panel.style, library=style.library, file_columns=style.file_columns)
    panel = replace(panel, style=style)

    if has_future_rows:
        values = panel.values
        length_if_last = np.where(np.isnan(values.values), 0, values.places + 1)
        panel = panel.heads(values.like(length_if_last).reduce(np.maximum, 0))
    if panel.ids.dtype == object and NO_ID in panel.ids:
        is_unnamed = panel.ids == NO_ID
        problem = "these rows have no id; fill it in or remove them"
        panel = replace(panel, problems=np.where(is_unnamed, problem, panel.problems))
        panel = panel.heads(np.where(is_unnamed, 0, panel.lengths))
    return panel


def future_rows(rows: pa.Table) -> pa.Table:
    """A table of the future regressors that stand in the input itself."""
    if TIME in rows.column_names:
        return rows  # their timestamps tell them from the past ones
    frame = frames.as_frame(rows)
    assert frame is not None
    tolerant = Objections(whole_input=False)
    read = read_table(frame, ID, None, [VALUE], TableOptions(), tolerant).rows
    position = np.arange(len(rows))
    has_value = ~np.isnan(read.numbers[:, 0])
    last_value = np.full(read.series.max() + 1, -1)
    np.maximum.at(last_value, read.series[has_value], position[has_value])
    return rows.filter(position > last_value[read.series])


def without_future_rows(rows: pa.Table) -> pa.Table:
    """Dated rows with regressors and no value are the future, not gaps."""
    return rows.filter(pc.is_valid(rows[VALUE])) if TIME in rows.column_names else rows


def in_style(rows: pa.Table, style: TableStyle) -> pa.Table:
    """With the column names and the time zone that stored models were fitted with."""
    time_type = rows[TIME].type if TIME in rows.column_names else pa.null()
    if style.zone and (pa.types.is_timestamp(time_type) or pa.types.is_date(time_type)):
        times = rows[TIME]
        if not getattr(times.type, "tz", None):
            times = in_zone(times.cast(pa.timestamp("us")), style.zone)
        place = rows.column_names.index(TIME)
        rows = rows.set_column(place, TIME, times.cast(pa.timestamp("us", style.zone)))
    names = {ID: style.id_col, TIME: style.time_col, VALUE: style.options.value_col}
    return rows.rename_columns([names.get(name, name) for name in rows.column_names])
