"""Input files as one stream of long rows, and those rows as clean tables.

Reading has two stages, since only the whole input can settle its decimal mark and the order of
day and month: `Source.batches` gives rows as they were written, and `Formats.clean` types them.
"""

import contextlib
import csv
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base import paths as files
from boxjax._base.errors import UsageError
from boxjax._files import dates, numbers, roles, sheets
from boxjax._files.dates import DateFormat
from boxjax._files.options import FileOptions, Tell
from boxjax._files.roles import Roles
from boxjax._files.sheets import Sheet
from boxjax._files.writing import unescaped

ID, TIME, VALUE = "unique_id", "ds", "y"
NO_ID = "(no id)"
_ENDINGS = ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".txt", ".txt.gz", ".parquet", ".pq", ".xlsx"
_TOTAL = r"^(grand |sub)?(total|sum|summe|gesamt)s?:?$"


@dataclass(frozen=True)
class Formats:
    decimal: str
    dates: DateFormat | None

    def clean(self, table: pa.Table) -> pa.Table:
        """The rows with numbers and timestamps in place of their text."""
        columns = {name: table[name].combine_chunks() for name in table.column_names}
        for name, column in columns.items():
            if name == TIME and self.dates and column.type == pa.string():
                columns[name] = self.dates.column(column)
            elif name not in (ID, TIME) and column.type == pa.string():
                columns[name] = numbers.normalised(column, self.decimal)
        return pa.table(columns)


class Source:
    """One or more files with the same roles."""

    def __init__(
        self, paths: Sequence[str], options: FileOptions, tell: Tell, needs_values: bool = True
    ) -> None:
        self.paths = [name for path in paths for name in files.expand(path, _ENDINGS)]
        self._options, self._tell, self._needs_values = options, tell, needs_values
        self._decimals, self._stamps = numbers.DecimalEvidence(), set[str]()
        self._separators: set[str] = set()
        self._first = self._open(self.paths[0])
        sizes = [files.info(path).size for path in self.paths]
        self.cells = self._first[0].cells * sum(sizes) // max(sizes[0], 1)
        self.description = roles.describe(self._first[0].header, self._first[1])

    @contextlib.contextmanager
    def _explained(self, path: str) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise UsageError(
                f"Cannot read {posixpath.basename(path)!r} in that encoding. "
                "Set --encoding to the right one."
            ) from None
        except (ValueError, OSError, csv.Error, pa.ArrowException) as error:
            remedy = (
                "" if type(error) is UsageError else " Check that the file is whole and readable."
            )
            raise UsageError(
                f"Cannot read {posixpath.basename(path)!r}: {str(error).rstrip('.')}.{remedy}"
            ) from None

    def _open(self, path: str) -> tuple[Sheet, Roles]:
        with self._explained(path):
            sheet = sheets.open_sheet(path, self._options, self._tell)
            if not sheet.sample:
                raise UsageError("it has a header but no rows")
            return sheet, roles.recognise(
                sheet.header, sheet.sample, self._options, self._needs_values
            )

    def batches(self) -> Iterator[pa.Table]:
        """Long rows: the id, the time if there is one, the value and the regressors."""
        schema, common = (
            None,
            posixpath.commonprefix([posixpath.dirname(x) + "/" for x in self.paths]),
        )
        for i, path in enumerate(self.paths):
            sheet, found = self._open(path) if i else self._first
            self._separators |= {sheet.separator} if sheet.separator else set()
            stem = (
                re.sub(r"\.\w+(\.gz)?$", "", path[common.rfind("/") + 1 :])
                if len(self.paths) > 1
                else None
            )
            with self._explained(path):
                for columns in sheet.batches():
                    table = _long(
                        sheet,
                        found,
                        _without_filler(sheet, found, columns),
                        self._options.exog,
                        stem,
                    )
                    schema = schema or table.schema
                    if table.column_names != schema.names:
                        raise UsageError("its columns are not like those of the first file")
                    yield self._seen(table.cast(schema))

    def _seen(self, table: pa.Table) -> pa.Table:
        for name in table.column_names:
            if name != ID and table[name].type == pa.string():
                column = table[name].combine_chunks()
                if name == TIME:
                    self._stamps.update(dates.distinct(column))
                elif self._options.decimal is None:
                    self._decimals.see(column)
        return table

    def formats(self) -> Formats:
        """To be called after `batches` has run to its end."""
        options = self._options
        found = (
            dates.settle(self._stamps, options.date_format, self._tell) if self._stamps else None
        )
        unread = sorted(
            x for x in self._stamps if found and not numbers.is_missing(x) and found.read(x) is None
        )
        if unread and self._first[1].wide:
            raise UsageError(
                f"Cannot read the timestamp {unread[0][:40]!r}. Correct it, or remove its row."
            )
        if unread:
            self._tell(f"Cannot read {len(unread)} of the timestamps, such as {unread[0][:40]!r}.")
        return Formats(options.decimal or self._decimals.settle(self._separators), found)

    def read(self) -> pa.Table:
        """Everything at once, clean."""
        parts = list(self.batches())
        if not sum(map(len, parts)):
            raise UsageError("The input has no rows of data.")
        return self.formats().clean(pa.concat_tables(parts))


def _simplified(column: pa.Array) -> pa.Array:
    """Plain types; text is trimmed, and never null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    return column


def _without_filler(sheet: Sheet, found: Roles, columns: list[pa.Array]) -> dict[int, pa.Array]:
    """The columns in use, without empty rows, repeated headers, notes and totals."""
    keys = [i for i in (found.id, found.time) if i is not None]
    used = {i: _simplified(columns[i]) for i in (*keys, *found.values, *found.regressors)}
    if any(column.type != pa.string() for column in used.values()):
        return used

    def matches(i: int, pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(used[i], pattern, ignore_case=True))

    blank = np.all([np.asarray(pc.equal(used[i], "")) for i in used if i not in keys], axis=0)
    filler = np.all([np.asarray(pc.equal(used[i], sheet.header[i])) for i in used], axis=0)
    if found.time is not None:
        if (undated := ~matches(found.time, r"\pN")).any():
            numbered = np.any([matches(i, r"\pN") for i in used if i not in keys], axis=0)
            filler |= undated & (~numbered | np.any([matches(i, _TOTAL) for i in keys], axis=0))
        if blank.any():
            for row in np.flatnonzero(blank & ~filler & matches(found.time, r"\pL{4}|#")):
                filler[row] = not dates.looks_dated(used[found.time][row].as_py())
    elif found.id is not None:
        filler |= blank & np.asarray(pc.equal(used[found.id], ""))
    else:  # an empty row among bare values could be a gap, but not one at the end
        filler |= np.logical_and.accumulate(blank[::-1])[::-1]
    return {i: column.filter(~filler) for i, column in used.items()} if filler.any() else used


def _long(
    sheet: Sheet, found: Roles, used: dict[int, pa.Array], exog: tuple[str, ...], stem: str | None
) -> pa.Table:
    count = len(next(iter(used.values())))
    if found.id is not None:
        ids = _ids(used[found.id], sheet.header[found.id])
    elif found.times_across:
        ids = pa.array(np.arange(count))
    else:
        ids = (
            None
            if found.wide or not found.values
            else pa.repeat(stem or sheet.header[found.values[0]], count)
        )
    columns = {ID: ids, TIME: None if found.time is None else used[found.time]}
    values = [_numbers(used[i]) for i in found.values]
    if found.wide:
        which, rows = (x.ravel() for x in np.indices((len(values), count)))
        columns = {name: None if x is None else x.take(rows) for name, x in columns.items()}
        names = unescaped(pa.array([sheet.header[i] for i in found.values])).take(which)
        columns[TIME if found.times_across else ID] = names
        mixed = len({x.type for x in values}) > 1
        values = [pa.concat_arrays([x.cast(pa.string()) if mixed else x for x in values])]
    columns |= dict(zip([VALUE], values, strict=False))
    columns |= {name: _numbers(used[i]) for name, i in zip(exog, found.regressors, strict=True)}
    return pa.table({name: x for name, x in columns.items() if x is not None})


def _numbers(column: pa.Array) -> pa.Array:
    return column if column.type == pa.string() else column.cast(pa.float64(), safe=False)


def _ids(column: pa.Array, name: str) -> pa.Array:
    if pa.types.is_integer(column.type) and not column.null_count:
        return column
    # A no-break space looks like a space, and would quietly split a series in two.
    column = pc.replace_substring(column.cast(pa.string()).fill_null(""), "\u00a0", " ")
    empty = pc.equal(column, "")
    if 10 * (pc.sum(empty).as_py() or 0) > len(column):
        raise UsageError(
            f"many rows have no {name!r}. Fill it in on every row, or name another --id-col"
        )
    return unescaped(pc.if_else(empty, NO_ID, column))
