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
    *("unknown", "<na>", "\\n", "(blank)", "k.a.", "n/d", "nd"),
    *("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "...", "?", ":"),
]

#: What a spreadsheet shows for a formula that failed, in lower case. These are gaps with a reason.
SPREADSHEET_ERRORS = [
    *("#div/0!", "#n/a", "#na", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!"),
    *("#calc!", "#error!", "#nv", "#wert!", "#bezug!", "#zahl!"),
]
_NO_VALUE = frozenset(MISSING + SPREADSHEET_ERRORS)
#: Booleans as text, in lower case. Each stands for its place here.
BOOLEANS = ["false", "true"]

# The marks of statistical offices: break, definition differs, estimated, provisional, unreliable
# and so on. Letters that scale a number (k, m, bn, B) or give it a sign (cr, dr) are none of them.
_FLAG_LETTERS = r"[bdep]{1,3}u?|[cfirsuzEPR]"
_FLAG = rf"\s+(?:{_FLAG_LETTERS})|\s*(?:\((?:{_FLAG_LETTERS})\)|\[(?:{_FLAG_LETTERS})\]|\*+|@[A-Z])"
#: A number and its flag. The first group is the number.
FLAGGED = rf"^(.*[\d%])(?:{_FLAG})$"
_FLAGGED_GAP = r"^(:|\.\.)\s*(@?[a-z]{1,3})$"  # as in ": @C", in lower case
#: A number with a letter or a word that scales it, in any case. A "b" alone may be a flag.
SCALED = r"\d\s*(k|m|mn|mm|mio|mln|bn|mrd|tn|thousand|million|billion)\.?$"

_LONGEST_QUOTE = 40  # characters of a cell that a message shows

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

# Cells that need no closer look, which is slow: plain numbers, and those of them that could not
# have thousands after their point.
_PLAIN = r"^-?\d+(\.\d+)?$"
_PLAIN_AND_WHOLE = r"^-?\d+$"
_PLAINLY_WITH_A_POINT = r"^-?(\d+\.(\d\d?|\d{4,})|(0|\d{4,})\.\d+)$"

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
    """Say whether a cell is empty, a spelling of "missing" or a spreadsheet's error."""
    text = cell.strip().lower()
    return text in _NO_VALUE or bool(re.match(_FLAGGED_GAP, text))


def quoted(cell: str) -> str:
    """Return a cell as a message shows it."""
    return repr(cell[:_LONGEST_QUOTE])


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    text = unicodedata.normalize("NFKC", cell).strip()
    text = re.sub(FLAGGED, r"\1", text).lower()
    text = text.replace("\N{MINUS SIGN}", "-")
    text = re.sub(_DECORATION, "", text)
    text = text.strip("()-")
    return text == "inf" or any(re.match(pattern, text) for pattern in _NUMBER_WITH_MARK.values())


def holds_labels(column: pa.Array) -> bool:
    """Say whether a column of text is labels, rather than numbers with a few slips."""
    plain = column.filter(pc.match_substring_regex(column, _PLAIN))
    if len(plain) > len(column) / 2 and pc.any(pc.not_equal(plain, plain[0])).as_py():
        return False
    counted = pc.value_counts(column.drop_null())
    cells = counted.field("values")
    text = _undecorated(cells)
    is_filled = pc.and_not(text.is_valid(), is_among(cells, SPREADSHEET_ERRORS))
    is_number = pc.or_(_is_number_with_any_mark(text), is_among(cells, [*BOOLEANS, "inf", "-inf"]))
    is_number = pc.or_(is_number, pc.match_substring_regex(text, rf"^[-\d.,]*(\db$|{SCALED})"))
    number_counts = counted.field("counts").filter(pc.and_(is_filled, is_number))
    word_counts = counted.field("counts").filter(pc.and_not(is_filled, is_number))
    words = pc.sum(word_counts, min_count=0).as_py()
    if words:  # beside other words, these are labels too
        says_nothing = is_among(cells, ["none", "nil", "unknown"])
        words += pc.sum(counted.field("counts").filter(says_nothing), min_count=0).as_py()
    if words > pc.sum(number_counts, min_count=0).as_py():
        return True
    # Several words beside a single number, such as holidays a, b and c among days marked 0.
    return len(number_counts) == 1 < pc.greater(word_counts, 1).true_count


def is_among(column: pa.Array, words: list[str]) -> pa.Array:
    """Mark the cells that are one of these lower-case words, in any case."""
    return pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(column)), pa.array(words))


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
        if point_is_certain and as_plain_floats(column) is not None:
            return
        needs_point = pc.match_substring_regex(column, _PLAINLY_WITH_A_POINT)
        self._votes["."] += needs_point.true_count
        has_mark = pc.match_substring_regex(column, "[.,]")
        encoded = column.filter(pc.and_not(has_mark, needs_point)).dictionary_encode()
        text = _undecorated(encoded.dictionary).take(encoded.indices)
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
        in_doubt = self.in_doubt(separators)
        if in_doubt is None:
            return "," if self._votes[","] > self._votes["."] else "."
        raise UsageError(
            f"A number such as {in_doubt!r} could have decimals or thousands, "
            "and nothing in the file settles it. "
            "Say which mark is the decimal one: --decimal . or --decimal ,"
        )

    def in_doubt(self, separators: set[str]) -> str | None:
        """Return a cell that keeps `settle` from answering, if there is one."""
        if self._votes.total():
            return None
        if "." in self._ambiguous and ";" in separators:
            return self._ambiguous["."]
        return self._ambiguous.get(",") if separators != {","} else None


def normalised(column: pa.Array, mark: str, may_hold_labels: bool = False) -> pa.Array:
    """Return a column of text as floats, or else as text in which the numbers are plain.

    ``mark`` is the decimal mark. Flags, spreadsheet errors and cells that are no numbers stay as
    they were written, so that the series they belong to can get a reason that quotes them.
    """
    if mark == ".":
        floats = as_plain_floats(column)
        if floats is not None:
            return floats
    is_plain = pc.match_substring_regex(column, _PLAIN if mark == "." else _PLAIN_AND_WHOLE)
    is_odd = pc.invert(is_plain).fill_null(False)
    encoded = column.filter(is_odd).dictionary_encode()
    text = _undecorated(encoded.dictionary)
    # A label may be spelled like a missing value, as "none" is.
    has_numbers = is_plain.true_count or _is_number_with_any_mark(text).true_count
    if may_hold_labels and (not has_numbers or holds_labels(column)):
        return column
    rewritten = _rewritten(encoded.dictionary, text, mark).take(encoded.indices)
    return pc.replace_with_mask(column, is_odd, rewritten)


def _rewritten(cells: pa.Array, text: pa.Array, mark: str) -> pa.Array:
    """Return the ``cells`` as `normalised` does, given their undecorated ``text``."""
    is_number = pc.match_substring_regex(text, _NUMBER_WITH_MARK[mark])
    plain = pc.replace_substring(text, _THOUSANDS_MARK[mark], "")
    plain = pc.replace_substring(plain, ",", ".")
    trimmed = pc.utf8_trim_whitespace(cells)
    flags = pc.replace_substring_regex(trimmed, r"^.*[\d%]", "")
    flags = pc.if_else(pc.match_substring_regex(trimmed, FLAGGED), flags, "")
    plain = pc.binary_join_element_wise(plain, flags, pa.scalar("", cells.type))

    # A cell with the other decimal mark must not pass for a number further on.
    could_pass = pc.or_(
        pc.match_substring_regex(cells, _LIKE_A_PLAIN_NUMBER), _is_number_with_any_mark(text)
    )
    with_remark = pc.replace_substring_regex(cells, "$", " (with this file's decimal mark)")
    as_written = pc.if_else(could_pass, with_remark, cells)
    return pc.if_else(is_number, plain, as_written)


def as_plain_floats(column: pa.Array) -> pa.Array | None:
    """Convert the fast way, which works only if every cell is empty or a plain number."""
    try:
        return pc.if_else(pc.equal(column, ""), None, column).cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _is_number_with_any_mark(undecorated: pa.Array) -> pa.Array:
    return pc.match_substring_regex(undecorated, "|".join(_NUMBER_WITH_MARK.values()))


def _undecorated(column: pa.Array) -> pa.Array:
    """Return the cells without decoration and with plain minus signs. Missing ones are null."""
    text = pc.utf8_trim_whitespace(pc.utf8_normalize(column, "NFKC"))
    text = pc.utf8_lower(pc.replace_substring_regex(text, FLAGGED, r"\1"))
    is_gap = pc.or_(pc.is_in(text, pa.array(MISSING)), pc.match_substring_regex(text, _FLAGGED_GAP))
    text = pc.if_else(is_gap, None, text)
    text = pc.replace_substring_regex(text, _DECORATION, "")
    text = pc.replace_substring_regex(text, "[\N{MINUS SIGN}\N{EN DASH}]", "-")
    return pc.replace_substring_regex(text, _ACCOUNTING_NEGATIVE, r"-\1\2")
