"""What the user says about a file."""

from collections.abc import Callable
from dataclasses import dataclass

#: Shows the user a message about a guess that was made while reading.
Tell = Callable[[str], None]


@dataclass(frozen=True)
class FileOptions:
    """The flags that describe an input file. Anything left as None is recognised from the file.

    Job folders store these fields under their names.
    """

    id_col: str | None = None
    time_col: str | None = None
    value_col: str | None = None
    exog: tuple[str, ...] = ()  # the names of the regressors' columns
    layout: str | None = None  # "long" or "wide"
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None  # "." or ","
    date_format: str | None = None  # "day-first", "month-first", "number" or a strptime pattern
    sheet: str | None = None
    skip_rows: int | None = None  # rows above the header
