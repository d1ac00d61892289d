"""Long tables about a panel, with its key columns first and a ``reason`` last. No JAX."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from boxjax._base.columnar import Array, Texts
from boxjax._data.panel import Panel
from boxjax._data.result_tables import result_table, text_column, time_column


def per_series(panel: Panel, columns: Mapping[str, Array], reason: Texts) -> Any:
    """Equally many rows for each series, from columns that broadcast to (series, rows)."""
    shape = np.broadcast_shapes((len(panel), 1), *(column.shape for column in columns.values()))
    series = np.repeat(np.arange(len(panel)), shape[1])
    flat = {name: np.broadcast_to(column, shape).ravel() for name, column in columns.items()}
    flat["reason"] = text_column(reason, series)
    return result_table(panel.style, panel.ids, series, flat)


def per_time(panel: Panel, columns: Mapping[str, Array], reason: Texts) -> Any:
    """A row for each timestamp, from columns that run beside the panel's flat values."""
    series = panel.values.owners
    times = time_column(panel.calendar, series, panel.values.places, panel.style)
    with_reason = {**columns, "reason": text_column(reason, series)}
    return result_table(panel.style, panel.ids, series, with_reason, times=times)
