"""Recognises which columns are the id, which the time and which the values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from boxjax._base.checks import listed
from boxjax._base.errors import Tell, UsageError
from boxjax._data import time_parts
from boxjax._files import headings, id_columns, time_columns
from boxjax._files.headings import Names
from boxjax._files.options import FileOptions
from boxjax._files.sample import Sample
from boxjax._files.sheets import Sheet

Positions = tuple[int, ...]

# The fields of `FileOptions` that name the columns of a role.
_ID = "id_col"
_TIME = "time_col"
_VALUE = "value_col"
_FLAGS = {_ID: "--id-col", _TIME: "--time-col", _VALUE: "--value-col"}


@dataclass(frozen=True)
class Roles:
    """The positions of the columns that have a role.

    A long table has one column of ``values``, or none if it holds only future regressors. A
    ``wide`` table has a column for each series or, with ``times_across``, for each timestamp.
    If such a table also has ``times``, those are years and its columns are months.
    """

    ids: Positions
    times: Positions
    values: Positions
    regressors: Positions = ()
    wide: bool = False
    times_across: bool = False
    time_parts: tuple[str, ...] = ()  # what each of several ``times`` holds, such as "year"
    spare_labels: Positions = ()  # have no role, but later rows may show them to be part of the id


def recognise(
    sheet: Sheet,
    options: FileOptions,
    needs_values: bool,
    preferred: Mapping[str, Names],
    tell: Tell,
) -> Roles:
    """Settle the roles by flags, then by ``preferred`` names, by usual names and by content."""
    header = sheet.header
    regressors = tuple(headings.find(header, name, "--exog") for name in options.exog)
    named = _named_by_flags(header, options)
    named |= _named_by_preference(header, options, preferred, _all_of(named) | set(regressors))
    sample = Sample(header, sheet.sample, taken=_all_of(named) | set(regressors))

    roles = _with_times_across(sample, named) if options.layout != "long" else None
    if roles is None:
        times = named.get(_TIME) or time_columns.take_time(sample)
        if options.time_col is not None:
            times = time_columns.completed(sample, times, tell)
        folder_keys = tuple(column for column in sheet.folder_keys if column in sample.free)
        ids = named.get(_ID, ())
        if not ids and options.layout != "wide":
            values_wanted = 1 if needs_values and _VALUE not in named else 0
            ids = id_columns.take_ids(sample, times, values_wanted, folder_keys)
        sample.take(folder_keys)
        parts = time_columns.parts_held(sample, times)
        roles = Roles(ids, times, named.get(_VALUE, ()), regressors, time_parts=parts)
        roles = _with_values(sample, roles, options) if needs_values else replace(roles, values=())

    if _ID in named or not needs_values or id_columns.is_certain(sample, roles.ids):
        return roles
    return replace(roles, spare_labels=tuple(id_columns.spare_labels(sample)))


def describe(header: list[str], roles: Roles) -> str:
    """Say how a table was understood, in words that can follow "Reading"."""
    if not roles.wide:
        parts = {"id": roles.ids, "time": roles.times, "values": roles.values}
        return ", ".join(
            f"{label} {' with '.join(repr(header[column]) for column in columns)}"
            for label, columns in parts.items()
            if columns
        )
    direction = "row" if roles.times_across else "column"
    each = "year" if roles.times_across and roles.times else "series"
    description = f"a wide table with a {direction} for each {each}"
    used = {*roles.ids, *roles.times, *roles.values}
    unused = [name for column, name in enumerate(header) if name and column not in used]
    return f"{description}, without {listed(unused)}" if unused else description


def column_names(header: list[str], roles: Roles) -> dict[str, Names]:
    """Return the names of the columns in use, under "id_col", "time_col" and "value_col".

    A role that several columns share has a tuple. One is left out unless its columns have names,
    so a wide table has no "value_col".
    """
    positions = {_ID: roles.ids, _TIME: roles.times, _VALUE: () if roles.wide else roles.values}
    names = {role: tuple(header[column] for column in held) for role, held in positions.items()}
    return {
        role: held[0] if len(held) == 1 else held
        for role, held in names.items()
        if held and all(held)
    }


def _all_of(named: dict[str, Positions]) -> set[int]:
    return {column for columns in named.values() for column in columns}


def _named_by_flags(header: list[str], options: FileOptions) -> dict[str, Positions]:
    named = {}
    for role in _ID, _TIME:
        names = getattr(options, role)
        if names is not None:
            named[role] = headings.find_all(header, names, _FLAGS[role])
    if options.value_col is not None:
        named[_VALUE] = (headings.find(header, options.value_col, _FLAGS[_VALUE]),)
    return named


def _named_by_preference(
    header: list[str], options: FileOptions, preferred: Mapping[str, Names], taken: set[int]
) -> dict[str, Positions]:
    """Return the preferred columns that exist, as far as nothing the user said stands against."""
    named: dict[str, Positions] = {}
    for role in _FLAGS:
        names = preferred.get(role)
        if names is None or getattr(options, role) is not None:
            continue
        if role == _VALUE and options.layout == "wide":
            continue  # a column of that name is one of the series
        names = (names,) if isinstance(names, str) else names
        matches = [headings.columns_called(header, name) for name in names]
        if all(len(match) == 1 and match[0] not in taken | _all_of(named) for match in matches):
            named[role] = tuple(match[0] for match in matches)
    return named


def _with_times_across(sample: Sample, named: dict[str, Positions]) -> Roles | None:
    """Return the roles of a table whose columns are named by timestamps or by months."""
    years: Positions = ()
    columns = [] if _TIME in named else time_columns.timestamps_across(sample)
    if not columns and _VALUE not in named:
        years, columns = time_columns.months_across(sample, named.get(_TIME, ())) or ((), [])
    if not columns:
        return None
    values = sample.take(columns)
    if years:
        ids = named.get(_ID) or id_columns.take_ids(sample, years, len(sample.free_numeric()), ())
    else:
        ids = named.get(_ID) or id_columns.take_row_ids(sample)
    return Roles(ids, years, values, wide=True, times_across=True)


def _with_values(sample: Sample, roles: Roles, options: FileOptions) -> Roles:
    """Add the column of values, or a column for each series."""
    must_be_long = options.layout == "long" or roles.ids or roles.values or roles.regressors
    # Beside a year and a month that no heading names, the columns are a logger's or a
    # laboratory's: counts and errors as well as series.
    is_unlabelled = roles.time_parts and not time_parts.part_named(sample.header[roles.times[0]])
    if roles.times:  # a year or a month beside the time is no series
        repeats = [column for column in sample.free if id_columns.tells_time(sample, column)]
        if set(sample.free_numeric()) - set(repeats):
            sample.take(repeats)
    series = sample.free_numeric()
    if options.layout == "wide" or (len(series) > 1 and not (must_be_long or is_unlabelled)):
        if roles.regressors or not series:
            raise UsageError(
                "a wide table has a column of numbers for each series, and no regressors"
            )
        return replace(roles, ids=(), values=sample.take(series), wide=True)

    if roles.values:
        return roles
    candidates = sample.best_suited(sample.free, headings.VALUE_NAMES, "number")
    labels = id_columns.spare_labels(sample)
    candidates = [column for column in candidates if column not in labels] or candidates
    if not candidates:
        raise UsageError(
            f"none of its columns ({listed(sample.header)}) holds the values. "
            "Name one with --value-col, or set --separator"
        )
    return replace(roles, values=sample.take_only(candidates, _FLAGS[_VALUE]))
