"""Input files as one stream of long rows, and those rows as clean tables.

Reading has two stages, since only the whole input can settle its decimal mark and the order of
day and month: `Source.batches` gives rows as they were written, and `Formats.clean` types them.

The modules below this one word their errors to follow "Cannot read 'sales.csv': ", which
`_explained` puts in front.
"""

import contextlib
import csv
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from boxjax._base import paths
from boxjax._base.errors import UsageError
from boxjax._data.panel import UNREAD_TIMES
from boxjax._files import dates, numbers
from boxjax._files.dates import DateFormat, quoted
from boxjax._files.long_rows import ID, NO_ID, TIME, VALUE, to_long_rows
from boxjax._files.options import FileOptions, Tell
from boxjax._files.roles import Roles, column_names, describe, recognise
from boxjax._files.sheets import Sheet, open_sheet

__all__ = ["ID", "NO_ID", "TIME", "VALUE", "Formats", "Source"]

# The files that are read when the input is a folder.
_ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".txt", ".txt.gz", ".parquet", ".pq", ".xlsx")
_ANY_ENDING = re.compile(r"\.\w+(\.gz)?$")


@dataclass(frozen=True)
class Formats:
    """How the whole input writes its numbers and its timestamps.

    Job folders store these fields under their names.
    """

    decimal: str
    dates: DateFormat | None  # None unless the timestamps are text

    def clean(self, table: pa.Table) -> pa.Table:
        """Return long rows with numbers and timestamps in place of their text.

        A row whose timestamp cannot be read is kept, with a null for it. Only a table with such
        rows gains a last column, `UNREAD_TIMES`, which says what was written there.
        """
        columns = {name: table[name].combine_chunks() for name in table.column_names}
        for name in _text_columns(table):
            if name != TIME:
                columns[name] = numbers.normalised(columns[name], self.decimal)
            elif self.dates:
                cells = columns[TIME]
                columns[TIME] = self.dates.column(cells)
                unread = dates.unread_cells(cells, columns[TIME])
                if unread is not None:
                    columns[UNREAD_TIMES] = unread
        return pa.table(columns)


class Source:
    """One or more files with the same roles.

    Args:
        locations: Files, folders or glob patterns.
        options: What the user said about the files.
        tell: Is given a message for each guess that the user should know of.
        needs_values: False for a table of future regressors, which has no values.
        preferred: Names of columns under any of "id_col", "time_col" and "value_col", such as
            those that saved models were fitted with. Each is used if ``options`` names no column
            for that role and the file has this one.

    Attributes:
        paths: The absolute path of each file.
        cells: Roughly how many cells all the files hold.
        description: How the first file was understood, in words that can follow "Reading".
        columns: The names of the first file's columns that are in use, in the form of
            ``preferred``. A role that no single named column has is left out.
    """

    def __init__(
        self,
        locations: Sequence[str],
        options: FileOptions,
        tell: Tell,
        needs_values: bool = True,
        preferred: Mapping[str, str] | None = None,
    ) -> None:
        self._options = options
        self._tell = tell
        self._needs_values = needs_values
        self._preferred = preferred or {}

        # What `batches` has seen, from which `formats` are settled.
        self._decimal_evidence = numbers.DecimalEvidence()
        self._time_cells: set[str] = set()
        self._separators: set[str] = set()

        self.paths = [path for location in locations for path in paths.expand(location, _ENDINGS)]
        self._first_sheet, self._first_roles = self._open(self.paths[0])
        sizes = [paths.info(path).size for path in self.paths]
        self.cells = self._first_sheet.cells * sum(sizes) // max(sizes[0], 1)
        self.description = describe(self._first_sheet.header, self._first_roles)
        self.columns = column_names(self._first_sheet.header, self._first_roles)

    def read(self) -> pa.Table:
        """Return all the rows at once, clean."""
        tables = list(self.batches())
        if not any(len(table) for table in tables):
            raise UsageError("The input has no rows of data.")
        return self.formats().clean(pa.concat_tables(tables))

    def batches(self) -> Iterator[pa.Table]:
        """Yield long rows: the id, the time if there is one, the value and the regressors.

        Every table has the schema of the first.
        """
        schema = None
        for index, (path, series_name) in enumerate(_with_series_names(self.paths)):
            if index == 0:
                sheet = self._first_sheet
                roles = self._first_roles
            else:
                sheet, roles = self._open(path)
            if sheet.separator:
                self._separators.add(sheet.separator)
            with _explained(path):
                for batch in sheet.batches():
                    table = to_long_rows(
                        batch, sheet.header, roles, self._options.exog, series_name
                    )
                    if schema is None:
                        schema = table.schema
                    table = _conformed(table, schema)
                    self._note_spellings(table)
                    yield table

    def formats(self) -> Formats:
        """Settle the formats of the input. Call this after `batches` has run to its end."""
        date_format = None
        if self._time_cells:
            date_format = dates.settle(self._time_cells, self._options.date_format, self._tell)
            self._report_unread_times(date_format)
        decimal = self._options.decimal or self._decimal_evidence.settle(self._separators)
        return Formats(decimal, date_format)

    def _open(self, path: str) -> tuple[Sheet, Roles]:
        with _explained(path):
            sheet = open_sheet(path, self._options, self._tell)
            if not sheet.sample:
                raise UsageError("it has a header but no rows")
            roles = recognise(
                sheet.header, sheet.sample, self._options, self._needs_values, self._preferred
            )
        return sheet, roles

    def _note_spellings(self, table: pa.Table) -> None:
        for name in _text_columns(table):
            column = table[name].combine_chunks()
            if name == TIME:
                self._time_cells.update(dates.distinct(column))
            elif self._options.decimal is None:
                self._decimal_evidence.see(column)

    def _report_unread_times(self, date_format: DateFormat) -> None:
        """Warn of unreadable timestamps. In a wide table one spoils every series, so it raises."""
        unread = [
            cell
            for cell in self._time_cells
            if not numbers.is_missing(cell) and date_format.read(cell) is None
        ]
        if not unread:
            return
        example = quoted(min(unread))
        if self._first_roles.wide:
            raise UsageError(f"Cannot read the timestamp {example}. Correct it, or remove its row.")
        self._tell(f"Cannot read {len(unread)} of the timestamps, such as {example}.")


@contextlib.contextmanager
def _explained(path: str) -> Iterator[None]:
    """Turn the errors that are about a file into a `UsageError` that names it.

    Any other exception is a fault of boxjax, for which the file must not be blamed.
    """
    name = posixpath.basename(path)
    try:
        yield
    except UnicodeError as error:
        raise UsageError(
            f"Cannot read {name!r} in that encoding. Set --encoding to the right one."
        ) from error
    except UsageError as error:
        raise UsageError(f"Cannot read {name!r}: {str(error).rstrip('.')}.") from error
    except (OSError, csv.Error, pa.ArrowException) as error:
        raise UsageError(
            f"Cannot read {name!r}: {str(error).rstrip('.')}. "
            "Check that the file is whole and readable."
        ) from error


def _with_series_names(files: list[str]) -> list[tuple[str, str | None]]:
    """Pair each file with the name that its series gets if the file has no id column.

    That is its path below the folder that all the files share, without the ending. A single file
    gives no name.
    """
    if len(files) == 1:
        return [(files[0], None)]
    shared_start = posixpath.commonprefix([posixpath.dirname(path) + "/" for path in files])
    folder_length = shared_start.rfind("/") + 1
    return [(path, _ANY_ENDING.sub("", path[folder_length:])) for path in files]


def _conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    if table.column_names != schema.names:
        raise UsageError("its columns are not like those of the first file")
    table = table.cast(schema)
    if ID in schema.names and table[ID].type == pa.string() and table[ID].null_count:
        # These ids were integers, and became text like those of the first file.
        table = table.set_column(schema.get_field_index(ID), ID, table[ID].fill_null(NO_ID))
    return table


def _text_columns(table: pa.Table) -> list[str]:
    """Return the names of the columns that hold timestamps or numbers as text."""
    return [field.name for field in table.schema if field.name != ID and field.type == pa.string()]
