"""What one cell holds: a number, a date, nothing, or text."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import filterfalse

from fitting.tables.recognition.months import month_number

COMMENT_MARKS = ("#", "%", "//", "```")
FORMULA_MARKS = ("=", "+", "-", "@")
SPREADSHEET_ERRORS = ("#n/a", "#n/d", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?")
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "null", "none", "missing", "nd", "n.d.", "n/d"}
    | {"no data", "nodata", "not counted", "not sampled", "not recorded", "not available", "unknown", "k.a."}
    | {"-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "?", "??", "*", "\\n"}
    | {"#na", "#nv", *SPREADSHEET_ERRORS}
)
# The share of a column's cells that must agree where half could be chance. It leaves room for typing slips.
CLEAR_MAJORITY = 0.75
LONGEST_VALUE = 60  # characters; no number or time is longer, and the patterns are slow on long text

_PLAIN_FORMS = str.maketrans(
    {"−": "-", "–": "-", "－": "-", "．": ".", "，": ",", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060\xad\x00-\x08\x0e-\x1f\x7f-\x9f]")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", r"\.")}
# What most cells are. Trying it first saves most of the time of a reading.
_PLAIN = r"-?[0-9]{{1,25}}(?:[{}][0-9]{{1,25}})?(?:[eE][+-]?[0-9]{{1,2}})?"
_PLAIN_WITH = {mark: re.compile(_PLAIN.format(mark)) for mark in ".,"}
_PLAIN_NUMBER = re.compile(_PLAIN.format(".,"))
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}
_TIME_LIKE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:"
    r"\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}.*|\d{4}[-/–]\d{1,4}|\d{1,2}[-/]\d{4}"
    r"|\d{4}[-_ ]?(?:[qh][1-4]|w\d\d?(?:-?\d)?)|(?:[qh][1-4]|k?w ?\d\d?)[-/ ]\d{4})"
    r"|(?:day|week|month|year) ?\d+|[\d.]+ ?(?:hour|day|week|month|year)s?"
    r"|(?:\d+(?:[-.: ]| ?d(?:ays?)?,? ?))?\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?",
    re.IGNORECASE,
)
_WORD_IN_DATE = re.compile(
    r"(?:\w{2,12}(?:-feira)?\.?,? )??(?:\d{1,4}(?:st|nd|rd|th|er|[.º°])?[-/ ]?(?:de |of )?)?"
    r"([^\W\d_]{3,})\.?,?[-/ ]?(?:del? )?\d{1,4}(?:\D.*)?|\d{4}[-/ ]([^\W\d_]{3,})\.?",
    re.IGNORECASE,
)
_BOUND = re.compile(r"(?:(<=?|=<|[≤⩽≦＜]|less than|below)|>=?|[≥⩾≧＞]|more than|above) ?(.+)", re.IGNORECASE)
_LIMIT = (
    r"(?:l?lo[dq]|m?dl|l[dq]|ql|rl|[nb]w?g|(?:the)?(?:detection|quantification)(?:limit)?|limit(?:of\w+)?)"
)
_BELOW_DETECTION = re.compile(
    rf"(?:<=?|≤|below|under){_LIMIT}|b(?:dl|lo[dq]|l[dq]|ql)|(?:not|non|un)detect(?:ed|able|s)?",
    re.IGNORECASE,
)
_ABOVE_RANGE = re.compile(
    rf"(?:>=?|≥|above)u?{_LIMIT}|tntc|tmtc|toonumerous\w*|over(?:flow)?|ovrflw|aloq|uloq", re.IGNORECASE
)


class NumericCell(str):
    """A workbook's numeric cell, in Python's spelling: no decimal mark has to be guessed for it."""


def tidy(cell: str) -> str:
    """The cell without padding, invisible characters, or a spreadsheet's mark for "keep as text"."""
    cell = " ".join(_INVISIBLE.sub("", cell).split()) if not cell.isalnum() else cell
    cell = cell if cell.isascii() else unicodedata.normalize("NFC", cell)
    if cell.startswith("'") and (cell[1:].lstrip().startswith(FORMULA_MARKS) or is_number(cell[1:])):
        return cell[1:].lstrip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's number under that decimal mark, or None if it is not one."""
    if isinstance(cell, NumericCell) or (decimal == "." and _PLAIN_WITH["."].fullmatch(cell)):
        return float(cell)
    if len(cell) > LONGEST_VALUE:
        return None
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS)
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def any_number(cell: str) -> float | None:
    """The cell's number under either decimal mark; good enough to recognise columns, not to read them."""
    number = parse_number(cell, ".")
    return parse_number(cell, ",") if number is None else number


def numbers_among(cells: Iterable[str]) -> list[float]:
    """`any_number` of each cell that has one."""
    return [number for number in map(any_number, cells) if number is not None]


def is_number(cell: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(cell) is not None or any_number(cell) is not None


def split_bound(cell: str) -> tuple[int, str]:
    """'<100' as -1 and '100', '>300' as 1 and '300', and any other cell as 0 and itself."""
    match = _BOUND.fullmatch(cell)
    if not match or not is_number(match[2]):
        return 0, cell
    side = -1 if match[1] else 1
    return side, match[2]


def is_below_detection(cell: str) -> bool:
    return not cell[-1:].isdigit() and _BELOW_DETECTION.fullmatch(re.sub("[ ._-]", "", cell)) is not None


def is_above_range(cell: str) -> bool:
    return not cell[-1:].isdigit() and _ABOVE_RANGE.fullmatch(re.sub("[ ._-]", "", cell)) is not None


def is_count(cell: str) -> bool:
    """Whether the cell is a number, or says on which side of a limit one lies."""
    if cell[:1].isdigit():
        return is_number(cell)
    return is_number(cell) or split_bound(cell)[0] != 0 or is_below_detection(cell)


def counts_among(cells: set[str]) -> set[str]:
    """Those for which `is_count` holds."""
    plain = set(filter(_PLAIN_NUMBER.fullmatch, cells))
    return plain.union(filter(is_count, filterfalse(_ISO_DAY.fullmatch, cells - plain)))


def plain_numbers(cells: Iterable[str], decimal: str) -> dict[str, float]:
    """The number of each cell that is written in the commonest way. `parse_number` reads the others."""
    if decimal == ".":
        plain = list(filter(_PLAIN_WITH[decimal].fullmatch, cells))
        return dict(zip(plain, map(float, plain), strict=True))
    return {cell: float(cell.replace(",", ".")) for cell in filter(_PLAIN_WITH[decimal].fullmatch, cells)}


def is_value(cell: str) -> bool:
    """Whether the cell looks like data (a count or a time) rather than a name."""
    if len(cell) > LONGEST_VALUE:
        return False
    if is_count(cell) or _TIME_LIKE.fullmatch(cell):
        return True
    date = _WORD_IN_DATE.fullmatch(cell)
    # With no day or year beside it, "set 1" or "gen 2" is a name.
    return (
        date is not None
        and month_number(date[1] or date[2]) is not None
        and not cell[:-1].rstrip(" -_").isalpha()
    )


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)
