"""What the user says about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    """The flags that describe an input file. Anything left as None is recognised from the file.

    Job folders store these fields under their names.
    """

    id_col: str | tuple[str, ...] | None = None  # a tuple if several columns make the id
    time_col: str | tuple[str, ...] | None = None  # likewise
    value_col: str | None = None
    exog: tuple[str, ...] = ()  # the names of the regressors' columns
    layout: str | None = None  # "long" or "wide"
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None  # "." or ","
    date_format: str | None = None  # "day-first", "month-first", "number" or a strptime pattern
    sheet: str | None = None
    skip_rows: int | None = None  # rows above the header
    files: str | None = None  # without an id column: "parts" of one table, or a "series" each
