"""What the user says about a file. Anything left as None is recognised from the file."""

from collections.abc import Callable
from dataclasses import dataclass

Tell = Callable[[str], None]


@dataclass(frozen=True)
class FileOptions:
    id_col: str | None = None
    time_col: str | None = None
    value_col: str | None = None
    exog: tuple[str, ...] = ()
    layout: str | None = None  # "long" or "wide"
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None  # "day-first", "month-first", "number" or a strptime pattern
    sheet: str | None = None
    skip_rows: int | None = None
