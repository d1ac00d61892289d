"""``absent="zero"``: every series runs to the end of the whole input."""

from dataclasses import replace

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import listed
from boxjax._base.columnar import Bools, Floats, Ints, Ragged
from boxjax._data.gridding import TOO_LONG
from boxjax._data.panel import Panel
from boxjax._data.result_tables import timestamp_text
from boxjax._data.tables import with_note


def steps_through(panel: Panel, wall: int | float, absolute: int | float) -> Ints:
    """How many steps each series has up to and including that time."""
    count = len(panel)
    series = np.arange(count)
    times, _ = panel.calendar.locate(series, np.full(count, wall), np.full(count, absolute))
    return np.maximum(times + 1, 0)


def run_to_end(panel: Panel, wall: int | float, absolute: int | float, among: Bools) -> Panel:
    """The chosen series with zeros after their last row, through the input's last time.

    Rows after that time, which hold only future regressors, have no zeros between them.
    """
    ends = steps_through(panel, wall, absolute)
    is_readable = among & (panel.problems == "")
    too_long = is_readable & (ends > limits.LENGTH)
    lengths = np.where(is_readable, np.maximum(panel.lengths, ends), panel.lengths)
    lengths[too_long] = 0
    panel = panel.heads(np.minimum(panel.lengths, lengths))

    values = Ragged.full(lengths, 0.0)
    was_there = values.places < panel.lengths.repeat(lengths)
    values.values[was_there] = panel.values.values
    values.values[(values.places >= ends.repeat(lengths)) & (values.values == 0)] = np.nan
    regressors = np.full((len(was_there), panel.regressors.values.shape[1]), np.nan)
    regressors[was_there] = panel.regressors.values

    text = f"it has no rows lately, so it is zero through {timestamp_text(wall, panel.style)}"
    return replace(
        panel,
        values=values,
        regressors=values.like(regressors),
        problems=np.where(too_long, TOO_LONG, panel.problems),
        notes=with_note(panel.notes, np.flatnonzero(lengths > panel.lengths), text),
    )


def with_regressors_at_zeros(panel: Panel) -> Panel:
    """A zero that has no row has no regressors either, and would become a gap for lack of them.

    So each takes the last known value of the regressor, or before any is known the first.
    """
    lacking = np.isnan(panel.regressors.values) & (panel.values.values == 0)[:, None]
    if panel.style.options.absent != "zero" or not lacking.any():
        return panel
    regressors = panel.regressors.values.copy()
    owners = panel.values.owners
    for place in np.flatnonzero(lacking.any(axis=0)).tolist():
        rows = lacking[:, place]
        regressors[rows, place] = _nearest_known(regressors[:, place], owners)[rows]

    was_filled = lacking & ~np.isnan(regressors)
    notes = panel.notes
    for place, name in enumerate(panel.regressor_names):
        text = (
            f"where it had no row, {listed([name])} kept its last value; "
            "add rows with a zero to state another"
        )
        notes = with_note(notes, np.unique(owners[was_filled[:, place]]), text)
    return replace(panel, regressors=panel.regressors.like(regressors), notes=notes)


def _nearest_known(column: Floats, owners: Ints) -> Floats:
    """The last known value of the same series, or else the next."""
    positions = np.arange(len(column))
    is_known = ~np.isnan(column)
    before = np.maximum.accumulate(np.where(is_known, positions, 0))
    after = np.minimum.accumulate(np.where(is_known, positions, len(column) - 1)[::-1])[::-1]
    earlier = np.where(owners[before] == owners, column[before], np.nan)
    later = np.where(owners[after] == owners, column[after], np.nan)
    return np.where(np.isnan(earlier), later, earlier)
