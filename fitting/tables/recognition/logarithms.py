"""Headers that say that their column holds logarithms."""

import re
import unicodedata
from typing import NamedTuple

from fitting.tables.recognition import names

# "logN" and "preyLog10" are logarithms; "logger" and "catalog" are not.
_MARK = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=L))(?:(?P<natural>(?i:natural[ _]log(?:arithm)?|log_?e)|[Ll]n)(?![a-z])"
    r"|(?i:log)[ _.]?(?P<base>10|2|1p)(?!\d)|[Ll](?:og|g)(?![a-z])|(?:LOG|LN)(?![A-Za-z]))"
)
_SHIFT = re.compile(r" ?\+ ?(\d+(?:\.\d+)?)")


class Logarithm(NamedTuple):
    base: str  # "10", "2", "e", or empty if the header does not say
    shift: float  # added to the counts before the logarithm was taken
    rest: str  # the header as it would be for the counts themselves


def logarithm_in(header: str) -> Logarithm | None:
    header = unicodedata.normalize("NFKC", header[: names.LONGEST_HEADER])
    joined = re.match(r"(log|ln)([a-z]+)", header)
    if joined and (names.role_of(joined[2]) or names.mentions(joined[2], names.COUNT_COLUMN | {"od"})):
        header = f"{joined[1]} {header[joined.end(1) :]}"
    mark = _MARK.search(header)
    if not mark:
        return None
    added = _SHIFT.search(header)
    before = header[: mark.start()]
    after = _SHIFT.sub("", header[mark.end() :]).lstrip(" _.")
    after = re.sub(r"^[(\[]([^()\[\]]*)[)\]]", r"\1", after)
    rest = re.sub(r" ?[(\[] ?[)\]]", "", before + after).strip(" _.-")
    if mark["base"] == "1p":
        return Logarithm("e", 1.0, rest)
    base = "e" if mark["natural"] else mark["base"] or ""
    shift = float(added[1]) if added else 0.0
    return Logarithm(base, shift, rest)


def without_logarithm(header: str) -> str:
    logarithm = logarithm_in(header)
    return logarithm.rest if logarithm else header
