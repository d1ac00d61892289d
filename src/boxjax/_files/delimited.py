"""Delimited text: its separator and its rows.

Arrow reads regular files quickly. Python's `csv` reads the sample, and whatever Arrow cannot.
"""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.csv

from boxjax._base.errors import UsageError
from boxjax._files.charsets import Opener

#: How many rows at the start of a file are used to recognise its header and its columns.
SAMPLE_ROWS = 200

# These bound the memory that one batch takes, in each of the two readers.
_BYTES_AT_ONCE = 2**23
_CELLS_AT_ONCE = 2**20

# Far above the `csv` module's own limit, so that an unclosed quote gets a message of ours.
_LONGEST_CELL = 2**24
# A longer cell with a line break in it is the rest of the file, after an unclosed quote.
_LONGEST_CELL_WITH_LINE_BREAK = 1000
_END_OF_FILE_PADDING = "\x1a\0"  # DOS's end-of-file mark, and zeros

# The earlier one wins a tie. The comma is last, because it may be a decimal mark.
_SEPARATORS = "\t;|,"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[\r\n]*', re.IGNORECASE)  # Excel's first line
_ARROW_SEPARATOR = re.compile(r"[\x01-\x7f]")  # Arrow takes no others, but a file may declare one
_LONE_NUMBER = re.compile(r"[-+]?[\d.]+(,\d+)?\s*")  # perhaps with a decimal comma
# Any text has spaces, so they separate cells only if this share of lines has equally many words.
_AGREEMENT_FOR_SPACES = 0.8
# Evenness counts for little beside the number of rows that a separator splits at all.
_EVEN_ROWS_WORTH_A_SPLIT_ROW = 100


def sample(opener: Opener, encoding: str, separator: str | None) -> tuple[str, list[list[str]]]:
    """Return the separator, which is recognised if none is given, and the first rows."""
    lines = _first_lines(opener, encoding, SAMPLE_ROWS)
    if separator is None:
        separator = _detect_separator(lines)
    return separator, list(_split_rows(lines, separator))


@dataclass(frozen=True)
class DelimitedFile:
    """A text file whose layout is known."""

    opener: Opener
    encoding: str
    separator: str
    skip: int  # rows before the data, the header included
    width: int  # cells in a row
    keep_empty_lines: bool  # as rows of empty cells

    def batches(self) -> Iterator[list[pa.Array]]:
        """Yield the data as columns of text, a batch of rows at a time."""
        rows_done = 0
        if self._suits_arrow():
            try:
                for batch in self._read_with_arrow():
                    rows_done += batch.num_rows
                    yield batch.columns
                return
            except pa.ArrowInvalid:
                pass  # a row of another length; Python carries on where Arrow stopped
        yield from self._read_with_python(rows_done)

    def _suits_arrow(self) -> bool:
        """Say whether Arrow would split the start of the file as Python did for the sample."""
        if not _ARROW_SEPARATOR.fullmatch(self.separator):
            return False
        lines = _first_lines(self.opener, self.encoding, self.skip + SAMPLE_ROWS)
        # Arrow skips lines, not rows, and a quoted cell may span several lines.
        skipped = lines[: self.skip]
        one_row_a_line = len(list(_split_rows(skipped, self.separator))) == self.skip
        has_open_quote = any(line.count('"') % 2 for line in skipped)
        # Arrow keeps spaces after a separator, and takes a quote that follows them for text.
        has_spaced_quote = any(f'{self.separator} "' in line for line in lines)
        spaces_matter = self.separator == " " or has_spaced_quote
        return one_row_a_line and not has_open_quote and not spaces_matter

    def _read_with_arrow(self) -> Iterator[pa.RecordBatch]:
        names = [str(column) for column in range(self.width)]
        read_options = pyarrow.csv.ReadOptions(
            column_names=names,
            skip_rows=self.skip,
            block_size=_BYTES_AT_ONCE,
            # Under this name Arrow decodes by itself, and passes over a byte-order mark.
            encoding="utf8" if self.encoding.startswith("utf-8") else self.encoding,
        )
        parse_options = pyarrow.csv.ParseOptions(
            delimiter=self.separator,
            newlines_in_values=True,
            ignore_empty_lines=not self.keep_empty_lines,
        )
        as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        with self.opener() as source:
            yield from pyarrow.csv.open_csv(source, read_options, parse_options, as_text)

    def _read_with_python(self, rows_done: int) -> Iterator[list[pa.Array]]:
        rows_at_once = max(_CELLS_AT_ONCE // self.width, 1)
        with _open_text(self.opener, self.encoding) as text:
            numbered_rows = enumerate(_split_rows(text, self.separator), start=1)
            data_rows = (
                _fit_to_width(row, self.width, number)
                for number, row in itertools.islice(numbered_rows, self.skip, None)
                if row or self.keep_empty_lines
            )
            remaining = itertools.islice(data_rows, rows_done, None)
            while rows := list(itertools.islice(remaining, rows_at_once)):
                yield text_columns(rows)


def text_columns(rows: list[list[str]]) -> list[pa.Array]:
    """Turn rows of equal length into columns."""
    return [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]


def _open_text(opener: Opener, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(opener(), encoding, newline="")


def _first_lines(opener: Opener, encoding: str, count: int) -> list[str]:
    with _open_text(opener, encoding) as text:
        return list(itertools.islice(text, count))


def _split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    csv.field_size_limit(_LONGEST_CELL)
    unpadded = (line.rstrip(_END_OF_FILE_PADDING) for line in lines)
    return csv.reader(unpadded, delimiter=separator, skipinitialspace=True)


def _fit_to_width(row: list[str], width: int, number: int) -> list[str]:
    """Pad or cut a row to ``width`` cells, or raise if that would lose data."""
    has_surplus = any(cell.strip() for cell in row[width:])
    if has_surplus and not row[0].startswith("#"):  # a comment may hold anything
        raise UsageError(
            f"row {number} has {len(row)} cells, but the header has {width}. "
            "Put quotes around any cell that holds the separator, or set --separator"
        )
    if any("\n" in cell and len(cell) > _LONGEST_CELL_WITH_LINE_BREAK for cell in row):
        raise UsageError(f"a quote in row {number} is never closed. Close it or remove it")
    return row[:width] + [""] * (width - len(row))


def _detect_separator(lines: list[str]) -> str:
    """Return the separator that the first line declares, or else the one that fits best."""
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0]) if lines else None
    if declared:
        return declared[1]
    lines = [line for line in lines if line.strip()]
    if _is_one_column_of_numbers(lines):
        return ";"  # any separator but the comma, which is a decimal mark here
    scores = {separator: _score(separator, lines) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best] > 0:
        return best
    return " " if _is_separated_by_spaces(lines) else ","


def _is_one_column_of_numbers(lines: list[str]) -> bool:
    """Say whether lone numbers follow a heading, and no other line holds a separator."""
    other_lines = [line for line in lines if not _LONE_NUMBER.fullmatch(line)]
    has_numbers = len(other_lines) < len(lines)
    if not has_numbers or _LONE_NUMBER.fullmatch(lines[0]):
        return False
    return not any(separator in line for line in other_lines for separator in _SEPARATORS)


def _score(separator: str, lines: list[str]) -> float:
    """Rate a separator by how many rows it splits, and how evenly. It must split most lines."""
    widths = Counter(len(row) for row in _split_rows(lines, separator) if len(row) > 1)
    split_rows = widths.total()
    if split_rows <= len(lines) / 2:
        return 0
    even_rows = max(widths.values())
    return split_rows + even_rows / _EVEN_ROWS_WORTH_A_SPLIT_ROW


def _is_separated_by_spaces(lines: list[str]) -> bool:
    if not lines:
        return False
    widths = Counter(len(line.split()) for line in lines)
    usual_width, agreeing_lines = widths.most_common(1)[0]
    return usual_width > 1 and agreeing_lines > _AGREEMENT_FOR_SPACES * len(lines)
