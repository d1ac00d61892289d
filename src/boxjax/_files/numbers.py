"""Numbers as text: decimal marks, thousands separators, signs and spellings of "missing"."""

import re
import unicodedata
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import UsageError

MISSING = [
    *("", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "(null)", "none", "nil", "missing"),
    *("unknown", "<na>", "\\n", "#n/a", "#na", "#nv", "#null!", "(blank)", "k.a.", "n/d", "nd"),
    *("-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", ":"),
]
_NOISE = (
    "[ '\u2019\u00a0\u202f\u2009$\u20ac\u00a3\u00a5\u20b9%]|^(usd|eur|gbp|chf)|(usd|eur|gbp|chf)$"
)


def _pattern(mark: str) -> str:
    point, group = re.escape(mark), r"\." if mark == "," else ","
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[+-]?({whole}({point}\d*)?|{point}\d+)(e[+-]?\d+)?$"


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def looks_numeric(cell: str) -> bool:
    text = re.sub(
        _NOISE, "", unicodedata.normalize("NFKC", cell).strip().lower().replace("\u2212", "-")
    ).strip("()-")
    return text == "inf" or any(re.match(_pattern(mark), text) for mark in ".,")


def _tidy(column: pa.Array) -> pa.Array:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(pc.utf8_normalize(column, "NFKC")))
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    text = pc.replace_substring_regex(text, _NOISE, "")
    text = pc.replace_substring_regex(text, "[\u2212\u2013]", "-")
    return pc.replace_substring_regex(text, r"^\((.+)\)$|^(.*\d)-$", r"-\1\2")


def _plain(column: pa.Array) -> pa.Array | None:
    try:
        return pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
    except pa.ArrowInvalid:
        return None


class DecimalEvidence:
    """Collects, batch by batch, which decimal mark the numbers allow."""

    def __init__(self) -> None:
        self._only: Counter[str] = Counter()
        self._open: dict[str, str] = {}  # for each mark, a value that reads either way

    def see(self, column: pa.Array) -> None:
        if self._only["."] > 1000 and not self._only[","] and _plain(column) is not None:
            return
        text = _tidy(column.filter(pc.match_substring_regex(column, "[.,]")))
        point, comma = (pc.match_substring_regex(text, _pattern(mark)) for mark in ".,")
        self._only["."] += pc.sum(pc.and_not(point, comma)).as_py() or 0
        self._only[","] += pc.sum(pc.and_not(comma, point)).as_py() or 0
        either = text.filter(pc.and_(point, comma))
        for mark in ".,":
            if len(found := either.filter(pc.match_substring(either, mark))):
                self._open.setdefault(mark, found[0].as_py())

    def settle(self, separators: set[str]) -> str:
        """The decimal mark. Between commas it is a point; between semicolons, usually a comma."""
        if self._only.total():
            return "," if self._only[","] > self._only["."] else "."
        suspect = self._open.get(".") if ";" in separators else None
        suspect = suspect or (self._open.get(",") if separators != {","} else None)
        if suspect:
            raise UsageError(
                f"A number such as {suspect!r} could have decimals or thousands, "
                "and nothing in the "
                "file settles it. Say which mark is the decimal one: --decimal . or --decimal ,"
            )
        return "."


def normalised(column: pa.Array, mark: str) -> pa.Array:
    """Floats; or if some cells are no numbers, plain text with those cells as they were."""
    if mark == "." and (plain := _plain(column)) is not None:
        return plain
    text = _tidy(column)
    valid = pc.match_substring_regex(text, _pattern(mark))
    text = pc.replace_substring(
        pc.replace_substring(text, "." if mark == "," else ",", ""), ",", "."
    )
    # A cell with the other decimal mark must not pass for a number further on.
    other = pc.match_substring_regex(column, r"^\s*[+-]?[\d.]+([eE].*)?\s*$")
    kept = pc.if_else(
        other, pc.replace_substring_regex(column, "$", " (with this file's decimal mark)"), column
    )
    return pc.if_else(valid, text, kept)
