"""Numbers as text: decimal marks, thousands separators, signs and spellings of "missing"."""

import re
import unicodedata
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import UsageError

#: What people and programs write for a missing value, in lower case.
MISSING = [
    *("", "na", "n/a", "n.a.", "n.a", "nan", "nat", "null", "(null)", "none", "nil", "missing"),
    *("unknown", "<na>", "\\n", "#n/a", "#na", "#nv", "#null!", "(blank)", "k.a.", "n/d", "nd"),
    *("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "...", "?", ":"),
]

_DECIMAL_MARKS = (".", ",")
# Whichever of the two is not the decimal mark may separate the thousands.
_THOUSANDS_MARK = {".": ",", ",": "."}

_DIGIT_SPACERS = (
    " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
)
_UNIT_SIGNS = "$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{INDIAN RUPEE SIGN}%"
_CURRENCY_CODE = "(usd|eur|gbp|chf)"
# What may stand in or around a number without changing it.
_DECORATION = f"[{_DIGIT_SPACERS}{_UNIT_SIGNS}]|^{_CURRENCY_CODE}|{_CURRENCY_CODE}$"
# Accountants write -5 as (5) or as 5-.
_ACCOUNTING_NEGATIVE = r"^\((.+)\)$|^(.*\d)-$"
# Text that later steps, which know only the decimal point, could take for a number.
_LIKE_A_PLAIN_NUMBER = r"^\s*[+-]?[\d.]+([eE].*)?\s*$"

# After this many numbers that need a decimal point, and none against it, more add nothing.
_AMPLE_EVIDENCE = 1000


def _number_pattern(decimal_mark: str) -> str:
    """Return the regular expression of an undecorated number with this decimal mark."""
    point = re.escape(decimal_mark)
    thousands = re.escape(_THOUSANDS_MARK[decimal_mark])
    # The inner groups may have two digits, as in the Indian 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}({thousands}\d{{2,3}})*{thousands}\d{{3}}"
    whole = rf"(\d+|{grouped})"
    exponent = r"(e[+-]?\d+)?"
    return rf"^[+-]?({whole}({point}\d*)?|{point}\d+){exponent}$"


_NUMBER_WITH_MARK = {mark: _number_pattern(mark) for mark in _DECIMAL_MARKS}


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty or one of the spellings of "missing"."""
    return cell.strip().lower() in MISSING


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    text = text.replace("\N{MINUS SIGN}", "-")
    text = re.sub(_DECORATION, "", text)
    text = text.strip("()-")
    return text == "inf" or any(re.match(pattern, text) for pattern in _NUMBER_WITH_MARK.values())


class DecimalEvidence:
    """Collects, batch by batch, which decimal mark the numbers allow."""

    def __init__(self) -> None:
        # For each mark, how many cells are numbers only if it is the decimal one.
        self._votes: Counter[str] = Counter()
        # For each mark, a cell that holds it and reads either way, such as 1.234.
        self._ambiguous: dict[str, str] = {}

    def see(self, column: pa.Array) -> None:
        """Take note of a column of text."""
        point_is_certain = self._votes["."] > _AMPLE_EVIDENCE and not self._votes[","]
        if point_is_certain and _as_plain_floats(column) is not None:
            return
        has_mark = pc.match_substring_regex(column, "[.,]")
        text = _undecorated(column.filter(has_mark))
        allows_point = pc.match_substring_regex(text, _NUMBER_WITH_MARK["."])
        allows_comma = pc.match_substring_regex(text, _NUMBER_WITH_MARK[","])
        self._votes["."] += pc.sum(pc.and_not(allows_point, allows_comma)).as_py() or 0
        self._votes[","] += pc.sum(pc.and_not(allows_comma, allows_point)).as_py() or 0

        ambiguous = text.filter(pc.and_(allows_point, allows_comma))
        for mark in _DECIMAL_MARKS:
            examples = ambiguous.filter(pc.match_substring(ambiguous, mark))
            if len(examples):
                self._ambiguous.setdefault(mark, examples[0].as_py())

    def settle(self, separators: set[str]) -> str:
        """Return the decimal mark of files whose cells have these ``separators``.

        If no number shows it, it is a point, unless that would be a risky guess. Files with
        semicolons usually have a decimal comma, so 1.234 is in doubt there. And 1,234 is in
        doubt everywhere but between commas, where the decimal mark is a point.
        """
        if self._votes.total():
            return "," if self._votes[","] > self._votes["."] else "."
        if "." in self._ambiguous and ";" in separators:
            in_doubt = self._ambiguous["."]
        elif "," in self._ambiguous and separators != {","}:
            in_doubt = self._ambiguous[","]
        else:
            return "."
        raise UsageError(
            f"A number such as {in_doubt!r} could have decimals or thousands, "
            "and nothing in the file settles it. "
            "Say which mark is the decimal one: --decimal . or --decimal ,"
        )


def normalised(column: pa.Array, mark: str) -> pa.Array:
    """Return a column of text as floats, or else as text in which the numbers are plain.

    ``mark`` is the decimal mark. Cells that are no numbers stay as they were written, so that the
    series they belong to can fail with a reason that quotes them.
    """
    if mark == ".":
        floats = _as_plain_floats(column)
        if floats is not None:
            return floats
    text = _undecorated(column)
    is_number = pc.match_substring_regex(text, _NUMBER_WITH_MARK[mark])
    text = pc.replace_substring(text, _THOUSANDS_MARK[mark], "")
    text = pc.replace_substring(text, ",", ".")

    # A cell with the other decimal mark must not pass for a number further on.
    could_pass = pc.match_substring_regex(column, _LIKE_A_PLAIN_NUMBER)
    with_remark = pc.replace_substring_regex(column, "$", " (with this file's decimal mark)")
    as_written = pc.if_else(could_pass, with_remark, column)
    return pc.if_else(is_number, text, as_written)


def _as_plain_floats(column: pa.Array) -> pa.Array | None:
    """Convert the fast way, which works only if every cell is empty or a plain number."""
    try:
        return pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _undecorated(column: pa.Array) -> pa.Array:
    """Return the cells without decoration and with plain minus signs. Missing ones are null."""
    text = pc.utf8_normalize(column, "NFKC")
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    text = pc.replace_substring_regex(text, _DECORATION, "")
    text = pc.replace_substring_regex(text, "[\N{MINUS SIGN}\N{EN DASH}]", "-")
    return pc.replace_substring_regex(text, _ACCOUNTING_NEGATIVE, r"-\1\2")
