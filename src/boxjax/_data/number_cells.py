"""A table's column of values as floats."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.columnar import Bools, Floats, Ints, Texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, number_text
from boxjax._data.frames import FrameColumn
from boxjax._data.number_text import BOOLEANS, FLAGGED, SCALED, SPREADSHEET_ERRORS, is_among
from boxjax._data.number_text import quoted as quoted

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_AGAINST_A_POINT = r"\d,|,\d|\.\d+\."  # what a column with a decimal comma would show
_ENDS_IN_B = r"\d\s+b$"  # a break in the series, or billions


class _Cells(NamedTuple):
    """What each of a column's distinct cells holds."""

    numbers: Floats
    is_wrong: Bools
    is_error: Bools  # a spreadsheet's
    is_flagged: Bools


def read_numbers(
    column: FrameColumn, series: Ints, problems: Texts, notes: Texts, objections: Objections
) -> Floats:
    """The column as floats. A series with a cell that is no number gains a problem.

    ``problems`` and ``notes`` have an entry for each series, and are changed in place.
    """
    name = column.name
    cells = frames.to_arrow(column)
    if frames.is_text(cells):
        return _from_text(cells, name, series, problems, notes, objections)
    try:
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowNotImplementedError:
        raise UsageError(f"Column {name!r} must hold numbers, not {cells.type}.") from None


def holds_labels(cells: pa.Array) -> bool:
    """Whether a column is labels, such as yes and no, rather than numbers with a few slips."""
    if not frames.is_text(cells) or number_text.as_plain_floats(cells) is not None:
        return False
    return number_text.holds_labels(cells)


def _from_text(
    cells: pa.Array, name: str, series: Ints, problems: Texts, notes: Texts, objections: Objections
) -> Floats:
    topic = f"text in {name}"
    cells = pc.utf8_trim_whitespace(cells)
    floats = number_text.as_plain_floats(cells)
    if floats is not None:
        if floats.null_count == len(floats):
            objections.abstain(topic)
        return floats.to_numpy(zero_copy_only=False)

    # Most cells are plain numbers as a rule, and only the others need the slow reading.
    is_plain = _matches(cells, _NUMBER)
    mark = _decimal_mark(cells, is_plain, name)
    if mark != ".":
        is_plain[:] = False
    numbers = _as_floats(cells, is_plain)
    odd_rows = np.flatnonzero(~is_plain)
    encoded = cells.take(odd_rows).fill_null("").dictionary_encode()
    places = encoded.indices.to_numpy()
    distinct = _read_distinct(encoded.dictionary, mark, others=numbers)
    numbers[odd_rows] = distinct.numbers[places]

    def examples(is_marked: Bools) -> list[tuple[int, str]]:
        """Each series that has such a cell, with the first as a message shows it."""
        rows = first_of_each_series(odd_rows[is_marked[places]], series)
        return list(zip(series[rows], map(quoted, cells.take(rows).to_pylist()), strict=True))

    wrong_cells = examples(distinct.is_wrong)
    if np.isnan(numbers).all():
        if wrong_cells:
            _, cell = wrong_cells[0]
            objections.add(
                topic, f"Column {name!r} holds text, such as {cell}. It must hold numbers."
            )
        else:
            objections.abstain(topic)
    for row, cell in wrong_cells:
        problems[row] = f"{cell} in column {name!r} is not a number; correct it or leave it empty"
    for row, cell in examples(distinct.is_error):
        _add_note(notes, row, f"spreadsheet errors in column {name!r}, such as {cell}, are gaps")
    for row, cell in examples(distinct.is_flagged):
        _add_note(notes, row, f"flags after values in column {name!r}, as in {cell}, are ignored")
    return numbers


def _read_distinct(cells: pa.Array, mark: str, others: Floats) -> _Cells:
    """Read cells with this decimal mark. ``others`` are the numbers in the rest of their column."""
    text = number_text.normalised(cells, mark).cast(pa.string())
    is_flagged = _matches(text, FLAGGED)
    if pc.match_substring_regex(text, SCALED, ignore_case=True).true_count:
        is_flagged &= ~_matches(text, _ENDS_IN_B)
    text = pc.if_else(is_flagged, pc.replace_substring_regex(text, FLAGGED, r"\1"), text)
    is_number = _matches(text, _NUMBER)
    numbers = _as_floats(text, is_number)

    # Among other numbers than 0 and 1, a boolean is a slip.
    if _are_bits(numbers) and _are_bits(others):
        for number, word in enumerate(BOOLEANS):
            is_word = np.asarray(is_among(cells, [word]))
            numbers = np.where(is_word, number, numbers)
            is_number |= is_word

    is_error = np.asarray(is_among(cells, SPREADSHEET_ERRORS))
    is_wrong = np.asarray(text.is_valid()) & ~is_number & ~is_error
    return _Cells(numbers, is_wrong, is_error, is_flagged & is_number)


def _as_floats(text: pa.Array, is_number: Bools) -> Floats:
    floats = pc.if_else(is_number, text, None).cast(pa.float64())
    return floats.to_numpy(zero_copy_only=False, writable=True)


def _are_bits(numbers: Floats) -> bool:
    return bool(((numbers == 0) | (numbers == 1) | np.isnan(numbers)).all())


def _decimal_mark(cells: pa.Array, is_plain: Bools, name: str) -> str:
    odd = pc.unique(cells.filter(~is_plain))
    if not _matches(odd, _AGAINST_A_POINT).any():
        return "."
    evidence = number_text.DecimalEvidence()
    evidence.see(cells)
    in_doubt = evidence.in_doubt(separators=set())
    if in_doubt is None:
        return evidence.settle(separators=set())
    raise UsageError(
        f"A number such as {in_doubt!r} could have decimals or thousands, and nothing in column "
        f"{name!r} settles it. Convert it with df[{name!r}].str.replace(',', '') for thousands, "
        f"or with df[{name!r}].str.replace(',', '.') for decimals."
    )


def _matches(text: pa.Array, pattern: str) -> Bools:
    return np.array(pc.match_substring_regex(text, pattern).fill_null(False))


def _add_note(notes: Texts, row: int, note: str) -> None:
    notes[row] = f"{notes[row]}; {note}" if notes[row] else note


def first_of_each_series(rows: Ints, series: Ints) -> Ints:
    _, firsts = np.unique(series[rows], return_index=True)
    return rows[firsts]
