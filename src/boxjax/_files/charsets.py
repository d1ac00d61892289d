"""Recognises the encoding of a text file."""

import codecs
import re
from collections.abc import Callable

import pyarrow as pa

from boxjax._base.errors import Tell, UsageError

#: Opens a file afresh, as a stream of decompressed bytes.
Opener = Callable[[], pa.NativeFile]

_CHUNK_BYTES = 2**22
_QUOTED_LENGTH = 60  # of a line in a message

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Zero bytes are counted among this many at the start. In UTF-16 every other byte of ASCII text is
# zero, so a surplus of zeros on one side shows it. Other text has next to none.
_HEAD_BYTES = 2000
_UTF16_ZERO_SURPLUS = 1 / 4
_MOST_ZEROS_IN_TEXT = 1 / 50

_CODE_PAGE_SAMPLE_LINES = 2000
# In Western text accented letters stand alone or in pairs, while other scripts fill whole words.
_LONGEST_WESTERN_RUN = 2
_WESTERN_SHARE_OF_RUNS = 0.8
# A byte that cp1252 leaves undefined, or two of its rare signs just one byte apart, as the leading
# bytes of a two-byte encoding are.
_UNLIKE_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x81-\x9f].[\x81-\x9f]")
_USUAL_CODE_PAGES = [
    "cp1252",  # Western European
    "cp1250",  # Central European
    "cp1251",  # Cyrillic
    "cp1253",  # Greek
    "cp1254",  # Turkish
    "cp850",  # Western European, on DOS
    "mac_roman",
    "cp932",  # Japanese
    "gb18030",  # simplified Chinese
    "big5",  # traditional Chinese
    "cp949",  # Korean
]


def detect_encoding(opener: Opener, tell: Tell) -> str:
    """Return the encoding of a file.

    A byte-order mark or the zero bytes of UTF-16 settle it. Otherwise it is UTF-8 if all of the
    file is valid as that, and else the likeliest code page, of which the user is told.
    """
    with opener() as source:
        first_chunk = source.read(_CHUNK_BYTES)
        evident = _evident_encoding(first_chunk[:_HEAD_BYTES])
        if evident is not None:
            return evident
        odd_chunk = _first_chunk_not_utf8(first_chunk, source)
    if odd_chunk is None:
        return "utf-8"
    _refuse_damaged_utf8(odd_chunk)
    encoding = _guess_code_page(odd_chunk)
    tell(
        f"The file is not UTF-8, so it was read as {encoding}. If names look wrong, set --encoding."
    )
    return encoding


def _evident_encoding(head: bytes) -> str | None:
    """Return the encoding if the first bytes show it, and raise if they show a binary file."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > _UTF16_ZERO_SURPLUS * len(head):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    inner_zeros = head.rstrip(b"\0").count(0)  # some programs pad the end of a text with zeros
    if inner_zeros > _MOST_ZEROS_IN_TEXT * len(head):
        raise UsageError("it is not text. Save it as CSV, Parquet or xlsx")
    return None


def _first_chunk_not_utf8(chunk: bytes, rest: pa.NativeFile) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk:
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            return chunk
        chunk = rest.read(_CHUNK_BYTES)
    return None


def _lines_beyond_ascii(content: bytes) -> list[bytes]:
    return [line for line in content.splitlines() if not line.isascii()]


def _refuse_damaged_utf8(content: bytes) -> None:
    """Raise if most lines are UTF-8 and a few are not, since no encoding reads them all right."""
    lines = [line.decode(errors="replace") for line in _lines_beyond_ascii(content)]
    broken = [line for line in lines if "\N{REPLACEMENT CHARACTER}" in line]
    if broken and len(broken) < len(lines) / 2:
        example = broken[0][:_QUOTED_LENGTH]
        raise UsageError(f"it is UTF-8, but not the line {example!r}. Correct that line")


def _guess_code_page(content: bytes) -> str:
    lines = sorted(set(_lines_beyond_ascii(content)))
    sample = b"\n".join(lines[:_CODE_PAGE_SAMPLE_LINES])
    # Western text has too few other letters among its ASCII ones for a detector to go by.
    if _looks_western(sample):
        return "cp1252"
    from charset_normalizer import from_bytes  # here, since few runs need it

    best = from_bytes(sample, cp_isolation=_USUAL_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _looks_western(sample: bytes) -> bool:
    runs = re.findall(rb"[\x80-\xff]+", sample)  # of bytes beyond ASCII
    short_runs = sum(len(run) <= _LONGEST_WESTERN_RUN for run in runs)
    return short_runs > _WESTERN_SHARE_OF_RUNS * len(runs) and not _UNLIKE_CP1252.search(sample)
