"""What follows the end of known series: new observations, and future regressors.

Both are matched to the series by id, and laid on their calendars.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Floats, Ints, Ragged, Texts, join, overlay, texts, within
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, gridding, inputs, keys, regressors
from boxjax._data.calendars import Calendar
from boxjax._data.frames import Frame
from boxjax._data.panel import Panel
from boxjax._data.table_options import TableOptions, TableStyle
from boxjax._data.tables import LongTable, Rows, read_table


@dataclass(frozen=True)
class SeriesEnds:
    """Where known series end, and what else a continuation of them must fit."""

    ids: Array
    calendar: Calendar  # starts after the last timestamp
    regressor_names: tuple[str, ...]
    style: TableStyle

    @classmethod
    def of(cls, panel: Panel) -> "SeriesEnds":
        return cls(panel.ids, panel.future_calendar, panel.regressor_names, panel.style)


class FutureRegressors(NamedTuple):
    values: Floats  # (series, horizon, k); NaN where they are not given
    problems: Texts  # what could not be read of those of each series, if anything


def new_observations(ends: SeriesEnds, data: Any, exog: Any, options: TableOptions) -> Panel:
    """A panel with a row for each known series in turn, then an empty one for each unknown id.

    Rows from before a series' end are left out, so the same update twice does no harm.
    """
    names = ends.regressor_names
    if exog is not None and not names:
        raise UsageError("The models have no regressors, so leave out exog.")
    exog_is_in_data = exog is None or bool(regressors.column_names(exog))
    exog_cols = names if exog_is_in_data else ()

    table = inputs.long_table(data, exog_cols, options, Objections())
    if table is not None:
        places = _places_among(ends, table.ids, by_position=not table.has_ids)
        panel = _laid_on_calendars(table, exog_cols, ends, places)
    elif exog_cols:
        raise UsageError(f"The new observations need their values of {listed(names)} as exog.")
    else:
        panel = inputs.from_arrays(data)
        places = _places_among(ends, panel.ids, by_position=not isinstance(data, dict))

    known = np.flatnonzero(places != keys.NOT_FOUND)
    unknown_ids = panel.ids[places == keys.NOT_FOUND]
    whole = _without_observations(ends, unknown_ids)
    if not len(known):
        return whole
    part = replace(panel.take(known), ids=whole.ids[places[known]])
    if not exog_is_in_data:
        part = regressors.attached(part, exog, table is not None, names)
    return overlay(whole, places[known], replace(part, regressor_names=names, style=ends.style))


def _places_among(ends: SeriesEnds, given: Array, by_position: bool) -> Ints:
    """The known series that each of the ``given`` ids stands for."""
    if by_position:
        if len(given) != len(ends.ids):
            raise UsageError(
                f"The new data has {len(given):,} series and no ids, but there are "
                f"{len(ends.ids):,} models. Pass a dict by id, or a row for every model."
            )
        return np.arange(len(given))
    places = keys.positions(given, ends.ids)
    if len(given) and (places == keys.NOT_FOUND).all():
        raise UsageError(
            f"The new data's ids ({listed(given, 3)}) match no model ({listed(ends.ids, 3)})."
        )
    return places


def _laid_on_calendars(
    table: LongTable, exog_cols: tuple[str, ...], ends: SeriesEnds, places: Ints
) -> Panel:
    if table.rows.wall is not None and len(table.rows):
        table.style.require_timestamps_like(ends.style)
    of_known_series = np.flatnonzero(places[table.rows.series] != keys.NOT_FOUND)
    table = replace(table, rows=table.rows.take(of_known_series))
    return gridding.to_panel(table, exog_cols, ends.calendar.take(places))


def _without_observations(ends: SeriesEnds, unknown_ids: Array) -> Panel:
    ids = keys.joined([ends.ids, unknown_ids]) if len(unknown_ids) else ends.ids
    values = Ragged.empty(len(ids))
    return Panel(
        ids=ids,
        values=values,
        regressors=values.like(np.zeros((0, len(ends.regressor_names)))),
        calendar=join([ends.calendar, Calendar.undated(len(unknown_ids))]),
        problems=texts(len(ids)),
        regressor_names=ends.regressor_names,
        style=ends.style,
    )


def future_regressors(
    ends: SeriesEnds, exog: Any, horizon: int, objections: Objections, argument: str = "exog"
) -> FutureRegressors:
    """The regressors after each series' end. ``argument`` is what messages call ``exog``."""
    names = ends.regressor_names
    if not names:
        if exog is not None:
            raise UsageError(f"The models have no regressors, so leave out {argument}.")
        return FutureRegressors(np.zeros((len(ends.ids), horizon, 0)), texts(len(ends.ids)))
    if exog is None or regressors.column_names(exog):
        raise UsageError(
            f"Forecasts need the future values of {listed(names)}. Pass them as {argument}: "
            "a table with these columns, or a dict of id to an array (horizon, regressor)."
        )

    frame = frames.as_frame(exog)
    if frame is not None and {ends.style.id_col, ends.style.time_col} & set(frame.columns):
        regressors.require_columns(names, frame.columns)
        rows, problems = _future_rows(ends, frame, objections)
        return FutureRegressors(_on_future_grid(rows, ends, horizon), problems)
    given = regressors.by_series(exog, ends.ids, names)
    lengths = np.minimum(given.rows.lengths, horizon)
    values = given.rows.heads(lengths).unmask(within(lengths, horizon), np.nan)
    return FutureRegressors(values, given.problems)


def _future_rows(ends: SeriesEnds, frame: Frame, objections: Objections) -> tuple[Rows, Texts]:
    """The rows of a table that belong to known series, numbered as those; and their problems."""
    style = ends.style
    id_col = style.id_col if style.id_col in frame.columns else None
    time_col = style.time_col if style.time_col in frame.columns else None
    table = read_table(frame, id_col, time_col, ends.regressor_names, style.options, objections)
    rows = table.rows
    if time_col and len(rows):
        table.style.require_timestamps_like(style)

    count = len(ends.ids)
    if not id_col:  # every series has the same future
        copies = rows.take(np.tile(np.arange(len(rows)), count))
        series = np.repeat(np.arange(count), len(rows))
        return replace(copies, series=series), table.problems.repeat(count)

    places = keys.positions(table.ids, ends.ids)
    is_known = places != keys.NOT_FOUND
    problems = texts(count)
    problems[places[is_known]] = table.problems[is_known]
    of_known_series = np.flatnonzero(is_known[rows.series])
    return replace(rows, series=places[rows.series]).take(of_known_series), problems


def _on_future_grid(rows: Rows, ends: SeriesEnds, horizon: int) -> Floats:
    rows = gridding.in_order(rows)
    times, is_on_grid = gridding.locate(rows, ends.calendar)
    wanted = is_on_grid & (times >= 0) & (times < horizon)
    series = rows.series[wanted]
    times = times[wanted]
    numbers = rows.numbers[wanted]

    future = np.full((len(ends.ids), horizon, len(ends.regressor_names)), np.nan)
    future[series, times] = numbers
    # Where two rows for one timestamp disagree, neither is believed.
    overwritten, column = np.nonzero(future[series, times] != numbers)
    future[series[overwritten], times[overwritten], column] = np.nan
    return future
