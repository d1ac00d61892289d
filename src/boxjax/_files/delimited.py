"""Delimited text: its encoding, its separator, and its rows."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator

import pyarrow as pa
import pyarrow.csv

from boxjax._base.errors import UsageError
from boxjax._files.options import Tell

Opener = Callable[[], pa.NativeFile]

SAMPLE_ROWS = 200
_CELLS_AT_ONCE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(opener: Opener, tell: Tell) -> str:
    """By its mark; else UTF-8 if all of the file is; else the likeliest code page."""
    with opener() as source:
        chunk, decoder = source.read(2**22), codecs.getincrementaldecoder("utf-8")()
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding
        even, odd = chunk[:2000:2].count(0), chunk[1:2000:2].count(0)
        if 4 * abs(even - odd) > len(chunk[:2000]):
            return "utf-16-be" if even > odd else "utf-16-le"
        if 50 * chunk[:2000].rstrip(b"\0").count(0) > len(chunk[:2000]):
            raise UsageError("it is not text. Save it as CSV, Parquet or xlsx")
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = source.read(2**22)
            return "utf-8"
        except UnicodeDecodeError:
            _refuse_mixed(chunk)
            encoding = _code_page(chunk)
    tell(
        f"The file is not UTF-8, so it was read as {encoding}. If names look wrong, set --encoding."
    )
    return encoding


def _refuse_mixed(content: bytes) -> None:
    """UTF-8 with a few other bytes has no right reading."""
    lines = [line.decode(errors="replace") for line in content.splitlines() if not line.isascii()]
    broken = [line for line in lines if "\ufffd" in line]
    if broken and 2 * len(broken) < len(lines):
        raise UsageError(f"it is UTF-8, but not the line {broken[0][:60]!r}. Correct that line")


def _code_page(content: bytes) -> str:
    """Western text has too few other letters among its ASCII ones for a detector."""
    lines = sorted({line for line in content.splitlines() if not line.isascii()})[:2000]
    sample = b"\n".join(lines)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    western = sum(len(run) < 3 for run in runs) > 0.8 * len(runs)
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x81-\x9f].[\x81-\x9f]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    usual = [
        "cp1252",
        "cp1250",
        "cp1251",
        "cp1253",
        "cp1254",
        "cp850",
        "mac_roman",
        "cp932",
        "gb18030",
        "big5",
        "cp949",
    ]
    best = from_bytes(sample, cp_isolation=usual).best()
    return best.encoding if best else "latin-1"


def _text(opener: Opener, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(opener(), encoding, newline="")


def _reader(lines: Iterator[str] | list[str], separator: str) -> Iterator[list[str]]:
    csv.field_size_limit(2**24)
    return csv.reader(
        (line.rstrip("\x1a\0") for line in lines), delimiter=separator, skipinitialspace=True
    )


def sample(opener: Opener, encoding: str, separator: str | None) -> tuple[str, list[list[str]]]:
    """The separator, and the first rows."""
    with _text(opener, encoding) as text:
        lines = list(itertools.islice(text, SAMPLE_ROWS))
    if separator is None:
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE) if lines else None
        separator = declared[1] if declared else _detect_separator(lines)
    return separator, list(_reader(lines, separator))


def _detect_separator(lines: list[str]) -> str:
    """The one that gives most rows the same number of cells; a comma may be a decimal mark."""
    lines = [line for line in lines if line.strip()]
    bare = [bool(re.fullmatch(r"[-+]?[\d.]+(,\d+)?\s*", line)) for line in lines]
    if (
        any(bare)
        and not bare[0]
        and not any(re.search("[,;\t|]", x) for x, ok in zip(lines, bare, strict=True) if not ok)
    ):
        return ";"  # one column, whose commas are decimal marks

    def agreement(separator: str) -> float:
        widths = Counter(len(row) for row in _reader(lines, separator))
        split = sum(count for width, count in widths.items() if width > 1)
        return (split + max((n for width, n in widths.items() if width > 1), default=0) / 100) * (
            2 * split > len(lines)
        )

    best = max("\t;|,", key=agreement)
    if agreement(best):
        return best
    width, count = Counter(len(line.split()) for line in lines or [""]).most_common(1)[0]
    return " " if width > 1 and count > 0.8 * len(lines) else ","


def batches(
    opener: Opener, encoding: str, separator: str, skip: int, width: int, gaps: bool
) -> Iterator[list[pa.Array]]:
    """The columns of the rows after the first ``skip``, as text. Empty lines may be ``gaps``."""
    done = 0
    try:
        for batch in _regular_batches(opener, encoding, separator, skip, width, gaps):
            done += batch.num_rows
            yield batch.columns
        return
    except pa.ArrowInvalid:
        pass  # rows of other lengths, or spaces before quotes
    with _text(opener, encoding) as text:
        numbered = itertools.islice(enumerate(_reader(text, separator), 1), skip, None)
        rows = itertools.islice(
            (_fitted(row, width, n) for n, row in numbered if row or gaps), done, None
        )
        while chunk := list(itertools.islice(rows, max(_CELLS_AT_ONCE // width, 1))):
            yield [pa.array(column, pa.string()) for column in zip(*chunk, strict=True)]


def _regular_batches(
    opener: Opener, encoding: str, separator: str, skip: int, width: int, gaps: bool
) -> Iterator[pa.RecordBatch]:
    with _text(opener, encoding) as text:
        lines = list(itertools.islice(text, skip + SAMPLE_ROWS))
    # Arrow skips lines, not rows, and takes a quote after a space for text.
    plain = len(list(_reader(lines[:skip], separator))) == skip and separator != " "
    if (
        not plain
        or any(f'{separator} "' in line for line in lines)
        or any(x.count('"') % 2 for x in lines[:skip])
    ):
        raise pa.ArrowInvalid
    names = [str(i) for i in range(width)]
    with opener() as source:
        yield from pyarrow.csv.open_csv(
            source,
            pyarrow.csv.ReadOptions(
                column_names=names,
                skip_rows=skip,
                block_size=2**23,
                encoding="utf8" if encoding.startswith("utf-8") else encoding,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=not gaps
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )


def _fitted(row: list[str], width: int, number: int) -> list[str]:
    if any(cell.strip() for cell in row[width:]) and not row[0].startswith("#"):
        raise UsageError(
            f"row {number} has {len(row)} cells, but the header has {width}. Put quotes around "
            "any cell that holds the separator, or set --separator"
        )
    if any("\n" in cell and len(cell) > 1000 for cell in row):
        raise UsageError(f"a quote in row {number} is never closed. Close it or remove it")
    return row[:width] + [""] * (width - len(row))
