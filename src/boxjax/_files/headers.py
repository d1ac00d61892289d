"""Finds the header among the first rows of a table, below any titles and comments."""

from collections import Counter

from boxjax._base.errors import UsageError
from boxjax._files.dates import looks_dated
from boxjax._files.numbers import is_missing, looks_numeric
from boxjax._files.roles import is_role_name

Row = list[str]

_COMMENT_STARTS = ("# ", "sep=")
# More lines of text than this at the top of a single column are its content, and no titles.
_MOST_TITLES = 10
# Trying a cell as a date is slow, and this many show well enough whether a row is data.
_CELLS_COMPARED = 50


def find_header(rows: list[Row], skip_rows: int | None) -> tuple[list[str], int]:
    """Return the column names, and how many rows come before the data.

    With ``skip_rows``, the header is the first row after those that is not empty. A table without
    a header gets the names "column 1", "column 2" and so on.
    """
    candidates = [index for index in range(skip_rows or 0, len(rows)) if _has_content(rows[index])]
    if not candidates:
        raise UsageError("it is empty")
    if skip_rows is None:
        candidates = _without_comments(rows, candidates)
        titles = _count_titles([rows[index] for index in candidates])
        candidates = candidates[titles:]

    header_index = candidates[0]
    rows_below = [rows[index] for index in candidates[1:]]
    names = [cell.strip().lstrip("\N{BYTE ORDER MARK}") for cell in rows[header_index]]
    names = _widened_for_trailing_separators(names, rows_below)
    if _is_data(names, rows_below):
        return [f"column {column + 1}" for column in range(len(names))], header_index
    return names, header_index + 1


def _has_content(cells: Row) -> bool:
    return any(cell.strip() for cell in cells)


def _without_comments(rows: list[Row], candidates: list[int]) -> list[int]:
    """Leave out the rows that are comments, unless all of them are."""
    others = [index for index in candidates if not rows[index][0].startswith(_COMMENT_STARTS)]
    return others or candidates


def _count_titles(rows: list[Row]) -> int:
    """Return how many of these rows, none of them empty, stand above the header."""
    filled = [{column for column, cell in enumerate(row) if cell.strip()} for row in rows]
    usage = Counter(column for columns in filled for column in columns)
    mostly_filled = {column for column, count in usage.items() if count > len(rows) / 2}
    in_use = mostly_filled or set(usage)

    # The header names every column in use, but perhaps for an index in front.
    must_be_named = in_use - {min(in_use)} if len(in_use) > 1 else in_use
    titles = next((index for index, columns in enumerate(filled) if must_be_named <= columns), 0)
    if len(in_use) == 1:
        # A title fills a single column as a header does. The header is the last line of text.
        while titles < _MOST_TITLES and _is_text_above_text(rows, titles):
            titles += 1
    return titles


def _is_text_above_text(rows: list[Row], index: int) -> bool:
    pair = rows[index : index + 2]
    return len(pair) == 2 and all(_kind("".join(row)) == "text" for row in pair)


def _widened_for_trailing_separators(names: list[str], rows_below: list[Row]) -> list[str]:
    """Add empty names if the rows usually end in more cells than the header, all of them empty."""
    if not rows_below or any(_has_content(row[len(names) :]) for row in rows_below):
        return names
    usual_width, _ = Counter(map(len, rows_below)).most_common(1)[0]
    return names + [""] * max(usual_width - len(names), 0)


def _is_data(cells: Row, rows_below: list[Row]) -> bool:
    """Say whether the supposed header is the first row of data: it is like the row below it."""
    # An empty first cell is the corner of a table whose columns may well be named by numbers.
    if not cells[0] or any(is_role_name(cell) for cell in cells):
        return False
    kinds = [_kind(cell) for cell in cells[:_CELLS_COMPARED]]
    if "number" not in kinds:
        return False
    if not rows_below:
        return True
    kinds_below = [_kind(cell) for cell in rows_below[0][:_CELLS_COMPARED]]
    return all(
        kind == below or "missing" in (kind, below)
        for kind, below in zip(kinds, kinds_below, strict=False)
    )


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if looks_dated(cell):
        return "date"
    if looks_numeric(cell):
        return "number"
    return "text"
