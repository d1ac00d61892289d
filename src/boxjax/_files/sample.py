"""The first rows of a table by column: what each holds, and which have no role yet."""

import re
from collections.abc import Sequence

from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._data.date_formats import looks_dated
from boxjax._data.number_text import is_missing, looks_numeric
from boxjax._files.headings import simplified

# Trying a cell as a date is slow, so this many distinct cells decide the kind of a column.
_CELLS_JUDGED = 9
_LEADING_ZERO = re.compile(r"0\d+")


class Sample:
    """The columns of a sample. Those in ``free`` have no role yet."""

    def __init__(self, header: list[str], rows: list[list[str]], taken: set[int]) -> None:
        self.header = header
        self.names = [simplified(name) for name in header]
        self.row_count = len(rows)
        self.cells = [[row[column].strip() for row in rows] for column in range(len(header))]
        self.kinds = [_kind_of_column(cells) for cells in self.cells]
        # A column without a name, and without dates or text, is a table's index or is empty.
        self.free = [
            column
            for column, name in enumerate(header)
            if column not in taken and (name or self.kinds[column] in ("date", "text"))
        ]

    def take(self, columns: Sequence[int]) -> tuple[int, ...]:
        """Note that these columns have a role, and return them."""
        self.free = [column for column in self.free if column not in columns]
        return tuple(columns)

    def take_only(self, candidates: list[int], flag: str) -> tuple[int, ...]:
        """Take the one candidate, if there is any. A tie raises."""
        if len(candidates) > 1:
            choices = listed(self.headings(candidates))
            raise UsageError(
                f"more than one column could be meant: {choices}. Name one with {flag}"
            )
        return self.take(candidates)

    def headings(self, columns: Sequence[int]) -> list[str]:
        return [self.header[column] for column in columns]

    def free_numeric(self) -> list[int]:
        """Return the free columns that could hold values."""
        return [column for column in self.free if self.kinds[column] in ("number", "empty")]

    def count_distinct(self, columns: Sequence[int]) -> int:
        """Return how many different rows these columns make."""
        return len(set(zip(*(self.cells[column] for column in columns), strict=True))) or 1

    def best_suited(self, among: list[int], usual_names: Sequence[str], kind: str) -> list[int]:
        """Return the columns that are most like a role with these names and this kind of cell."""
        by_name = [column for column in among if self.names[column] in usual_names]
        by_kind = [column for column in among if self.kinds[column] == kind]
        by_own_name = [column for column in by_name if self.names[column] == usual_names[0]]
        by_both = [column for column in by_name if column in by_kind]
        if kind == "date":  # real dates say more than a name such as "day" or "year"
            return by_own_name or by_both or by_kind or by_name
        return by_own_name or by_both or by_name or by_kind


def _kind_of_column(cells: list[str]) -> str:
    """Return "number" or "date" if half of the cells are that, and else "text" or "empty"."""
    distinct = dict.fromkeys(cell for cell in cells if not is_missing(cell))
    judged = list(distinct)[:_CELLS_JUDGED]
    if not judged:
        return "empty"
    if any(_LEADING_ZERO.fullmatch(cell) for cell in judged):  # no quantity is written as 007
        return "text"
    if sum(map(looks_numeric, judged)) >= len(judged) / 2:
        return "number"
    if sum(map(looks_dated, judged)) >= len(judged) / 2:
        return "date"
    return "text"
