"""Settles whether files without an id column are parts of one series, or a series each."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import Tell, UsageError
from boxjax._data import date_formats
from boxjax._files import folders

# Parts may share a timestamp where one ends and the next begins.
_MOST_SHARED_TIMES = 1


def are_parts(
    files: Sequence[str], times_of_files: Iterable[set[str]], asked: str | None, tell: Tell
) -> bool:
    """Say whether the files are parts of one series, by their names and their timestamps.

    ``asked`` is the user's --date-format. No more files are read once two of them overlap.
    """
    times = _unless_overlapping(times_of_files)
    if folders.are_named_as_parts(files):
        if not times:
            raise UsageError(
                "The files are named like parts of one table, but have no id column, and their "
                "times do not settle it. Say which they are: --files parts or --files series."
            )
    elif len(times) <= 1 or not _follow_each_other(times, asked):
        return False
    elif not folders.are_numbered(files):
        tell("Read each file as a series, though their times never meet; --files parts joins them.")
        return False
    tell("Read the files as parts of one series; --files series makes a series of each.")
    return True


def _unless_overlapping(times_of_files: Iterable[set[str]]) -> list[set[str]]:
    """Return the timestamps of each file, or of none if files have the same ones."""
    seen: set[str] = set()
    times = []
    for cells in filter(None, times_of_files):
        if len(cells & seen) > min(_MOST_SHARED_TIMES, len(cells) - 1):
            return []
        seen |= cells
        times.append(cells)
    return times


def _follow_each_other(times: list[set[str]], asked: str | None) -> bool:
    """Say whether each file ends before another begins."""
    date_format = date_formats.settle(set().union(*times), asked, lambda _: None)
    extremes = [pc.min_max(date_format.column(pa.array(list(cells)))).as_py() for cells in times]
    spans = sorted((span["min"], span["max"]) for span in extremes if span["min"] is not None)
    return all(end <= start for (_, end), (start, _) in pairwise(spans))
