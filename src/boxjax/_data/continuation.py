"""New data for fitted models: matched to them by id, and laid on their calendars."""

from dataclasses import replace
from typing import Any

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Ragged, gather, join, objects, texts
from boxjax._base.errors import UsageError
from boxjax._data import gridding, inputs
from boxjax._data.calendars import Calendar
from boxjax._data.inputs import Reading
from boxjax._data.panel import Panel, Style, positions
from boxjax._data.regressors import check_same_timestamps, column_names


def new_rows(
    data: Any,
    exog: Any,
    reading: Reading,
    ids: Array,
    future: Calendar,
    names: tuple[str, ...],
    style: Style,
) -> Panel:
    """A panel with a row for each of ``ids`` in turn, then an empty one for each unknown id.

    Rows from before a series' ``future`` are left out, so the same update twice does no harm.
    """
    if exog is not None and not names:
        raise UsageError("The models have no regressors, so leave out exog.")
    in_table = exog is None or bool(column_names(exog))
    table = inputs.long_table(data, names if in_table else (), reading)
    if table is None:
        if in_table and names:
            raise UsageError(f"The new observations need their values of {listed(names)} as exog.")
        panel = inputs.from_arrays(data)
        given = _named(panel.ids, ids, by_position=not isinstance(data, dict))
    else:
        by_position = not table.has_ids
        given = _named(table.ids, ids, by_position)
    where = positions(given, ids)
    if len(given) and (where < 0).all():
        raise UsageError(
            f"The new data's ids ({listed(given, 3)}) match no model ({listed(ids, 3)})."
        )

    if table is not None:
        if table.rows.wall is not None:
            check_same_timestamps(table.style, style)
        table = replace(table, rows=table.rows.take(np.flatnonzero(where[table.rows.series] >= 0)))
        panel = gridding.to_panel(
            table, names if in_table else (), reading.gridding, future.take(where)
        )
    panel = replace(panel, ids=given)
    if not in_table:
        panel = inputs.attach(panel, exog, table, names)

    unknown = given[where < 0]
    everyone = ids if not len(unknown) else _joined(ids, unknown)
    values = Ragged.empty(len(everyone))
    whole = Panel(
        everyone,
        values,
        values.like(np.zeros((0, len(names)))),
        join([future, Calendar.undated(len(unknown))]),
        texts(len(everyone)),
        names,
        style,
    )
    known = np.flatnonzero(where >= 0)
    part = replace(panel.take(known), ids=everyone[where[known]])
    return gather([(np.arange(len(whole)), whole), (where[known], part)])


def _named(given: Array, ids: Array, by_position: bool) -> Array:
    """The models' ids for data that has none; and ids as text or numbers, as the models have."""
    if by_position:
        if len(given) != len(ids):
            raise UsageError(
                f"The new data has {len(given):,} series and no ids, but there are {len(ids):,} "
                "models. Pass a dict by id, or a row for every model."
            )
        return ids
    if given.dtype.kind != ids.dtype.kind:
        spelled = {str(name): name for name in ids.tolist()}
        return objects([spelled.get(str(name), name) for name in given.tolist()])
    return given


def _joined(ids: Array, others: Array) -> Array:
    return (
        np.concatenate([ids, others])
        if ids.dtype == others.dtype
        else objects([*ids.tolist(), *others.tolist()])
    )
