"""What one cell holds: a number, a date, nothing, or text."""

import re
from collections.abc import Iterable

COMMENT_MARKS = ("#", "%", "//", "```")
FORMULA_MARKS = ("=", "+", "-", "@")
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "nat", "<na>", "null", "none", "missing", "nd", "n.d.", "n/d"}
    | {"no data", "nodata", "not counted", "not sampled", "not recorded", "not available", "unknown", "k.a."}
    | {"-", "--", "---", "–", "—", "−", ".", "..", "...", "…", "?", "??", "*", "\\n"}
    | {"#n/a", "#na", "#nv", "#n/d", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)
_LONGEST_VALUE = 60

_PLAIN_FORMS = str.maketrans(
    {"−": "-", "–": "-", "－": "-", "．": ".", "，": ",", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060\xad\x00-\x08\x0e-\x1f\x7f-\x9f]")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", r"\.")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME_LIKE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:"
    r"\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}.*|\d{4}[-/–]\d{1,4}|\d{1,2}[-/]\d{4}|\d{4}[- ]?q[1-4]"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?)?{_MONTH}[-/ ]?\d{{1,4}}(?:\D.*)?|\d{{4}}[-/ ]{_MONTH})"
    r"|(?:day|week|month|year) ?\d+|[\d.]+ ?(?:hour|day|week|month|year)s?|\d+:\d\d(?::\d\d)?",
    re.IGNORECASE,
)


class Exact(str):
    """A workbook's numeric cell, in Python's spelling: no decimal mark has to be guessed for it."""


def tidy(cell: str) -> str:
    """The cell without padding, invisible characters, or a spreadsheet's mark for "keep as text"."""
    cell = " ".join(_INVISIBLE.sub("", cell).split()) if not cell.isalnum() else cell
    if cell.startswith("'") and (cell[1:].lstrip().startswith(FORMULA_MARKS) or is_number(cell[1:])):
        return cell[1:].lstrip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's number under that decimal mark, or None if it is not one."""
    if isinstance(cell, Exact):
        return float(cell)
    if len(cell) > _LONGEST_VALUE:
        return None
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS)
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def any_number(cell: str) -> float | None:
    """The cell's number under either decimal mark; good enough to recognise columns, not to read them."""
    number = parse_number(cell, ".")
    return parse_number(cell, ",") if number is None else number


def is_number(cell: str) -> bool:
    return any_number(cell) is not None


def is_value(cell: str) -> bool:
    """Whether the cell looks like data (a number or a time) rather than a name."""
    return is_number(cell) or (len(cell) <= _LONGEST_VALUE and _TIME_LIKE.fullmatch(cell) is not None)


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def quoted(cell: object) -> str:
    """A user's text as a message shows it."""
    text = str(cell)
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
