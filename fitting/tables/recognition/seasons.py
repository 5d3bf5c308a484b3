"""Parts of a year (seasons, quarters, halves) as people write them."""

import re
from collections.abc import Sequence

from fitting.tables.recognition import names
from fitting.tables.recognition.cells import CLEAR_MAJORITY

SEASONS = {
    word: quarter / 4
    for quarter, spellings in enumerate(
        (
            "winter win hiver invierno inverno vinter talvi vetur",
            "spring spr printemps fruhling fruehling fruhjahr fruehjahr primavera lente voorjaar forar var "
            "kevat vor",
            "summer sum ete sommer verano estate verao zomer sommar kesa sumar",
            "autumn aut fall automne herbst otono autunno outono herfst najaar efterar høst host syksy haust",
        )
    )
    for word in spellings.split()
}
# A column's name or a mark in its cells -> how many such parts a year has; 0 if that varies.
_PARTS = {
    word: parts
    for parts, spellings in {
        4: "q quarter qtr quartal trimestre trimester kwartaal kvartal",
        2: "h s half halfyear semester semestre halbjahr halvar",
        0: "season saison jahreszeit estacion temporada stagione estacao seizoen sæson sesong sasong arstid "
        "vuodenaika period",
    }.items()
    for word in spellings.split()
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "first": 1, "second": 2, "third": 3, "fourth": 4}
_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")
_TWO_YEARS = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_MOST_PARTS = 12  # seasons are no shorter than months


def first_of_two_years(cell: str) -> float | None:
    """1998 for the winter of 1998-99."""
    match = _TWO_YEARS.fullmatch(cell)
    return float(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def parts_named(text: str) -> int | None:
    """How many parts a year has if the text names a kind of part, as 'quarter' does; 0 if that varies."""
    return next((_PARTS[word] for word in names.words(text) if word in _PARTS), None)


def fraction_of_year(part: str, parts: int | None = None) -> float | None:
    """How far into the year 'autumn' or 'Q3' is, or plain '3' if the year has that many parts."""
    spelled = names.words(part)
    if len(spelled) == 1 and spelled[0] in SEASONS and not re.search(r"\d", part):
        return SEASONS[spelled[0]]
    numbers = [*map(int, re.findall(r"\d{1,9}", part)), *(_ROMAN[w] for w in spelled if w in _ROMAN)]
    parts = parts_named(part) or parts
    return (numbers[0] - 1) / parts if parts and len(numbers) == 1 and 0 < numbers[0] <= parts else None


def split_year(text: str) -> tuple[int, str] | None:
    """'Spring 2000' as 2000 and 'spring'."""
    year = _YEAR.search(text)
    return (int(year[0]), _YEAR.sub("", text, 1).strip(" -/_,.").casefold()) if year else None


def holds_parts_of_year(header: str, cells: Sequence[str]) -> bool:
    """Whether the column says in which part of its year a row is."""
    distinct = {cell.casefold() for cell in cells}
    if not 1 < len(distinct) <= _MOST_PARTS or any(map(_YEAR.search, distinct)):
        return False
    if parts_named(" ".join(word for word in names.words(header) if len(word) > 1)) is not None:
        return True
    # S1 and H2 may as well be sites, and under a name such as "plot" so may Q1.
    spelled = [
        cell for cell in cells if fraction_of_year(cell) is not None and not re.fullmatch(r"[sS].?\d", cell)
    ]
    if names.is_group_name(header):
        spelled = [cell for cell in spelled if not re.search(r"\d", cell)]
    return len(spelled) > CLEAR_MAJORITY * len(cells)


def holds_years_with_parts(cells: Sequence[str]) -> bool:
    """Whether cells are such as 'spring 2000' or '2000-H2'."""
    parts = [part for _, part in filter(None, map(split_year, cells))]
    return 2 * sum(fraction_of_year(part) is not None for part in parts) > len(cells)
