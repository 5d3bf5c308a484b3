"""Years with a season, quarter or half -> decimal years."""

from collections.abc import Callable, Sequence

from fitting.tables.recognition import names
from fitting.tables.recognition.seasons import SEASONS, fraction_of_year, parts_named, split_year
from fitting.tables.remarks import Remarks, listed, quoted


def season_reader(header: str, texts: Sequence[str], remarks: Remarks) -> Callable[[str], float | None]:
    """Reads a year with a part of it. `texts` are the file's, in its order."""
    rows = list(dict.fromkeys(filter(None, map(split_year, texts))))
    years: dict[int, list[str]] = {}
    for year, part in rows:
        years.setdefault(year, []).append(part)
    in_order = list(dict.fromkeys([*max(years.values(), key=len, default=[]), *(part for _, part in rows)]))
    parts = parts_named(" ".join(word for word in names.words(header) if len(word) > 1))
    named = {part: fraction_of_year(part, parts) for part in in_order}
    fractions = {part: fraction for part, fraction in named.items() if fraction is not None}
    winters = [part for part in fractions if fractions[part] == 0 and "".join(names.words(part)) in SEASONS]
    if 2 * len(fractions) <= len(in_order):
        in_order = sorted(in_order, key=float) if all(map(str.isdecimal, in_order)) else in_order
        fractions = {part: index / len(in_order) for index, part in enumerate(in_order)}
        remarks.warn(
            "seasons_spaced_evenly",
            f"The seasons were taken to divide each year evenly, in the order "
            f"{listed(map(quoted, in_order))}.",
            "If they do not, give each row a month or a date.",
            numbers={"seasons": len(in_order)},
        )
    elif winters:
        places = [found[-1] == winters[0] for found in years.values() if winters[0] in found and found[1:]]
        comes_last = 2 * sum(places) > len(places)
        fractions[winters[0]] = 1.0 if comes_last else 0.0
        remarks.warn(
            "winter_placed_by_order",
            f"{quoted(winters[0])} was taken to {'end' if comes_last else 'begin'} its year, from the "
            "order of the rows.",
            "If it does not, give each row a month or a date.",
            numbers={"fraction_of_year": fractions[winters[0]]},
        )
    shown = listed(
        f"{part} {fraction:.3g}" for part, fraction in sorted(fractions.items(), key=lambda item: item[1])
    )
    remarks.notes.append(f"Each time is its year plus a part of a year: {shown}.")

    def read(text: str) -> float | None:
        split = split_year(text)
        fraction = fractions.get(split[1], fraction_of_year(split[1], parts)) if split else None
        return None if split is None or fraction is None else split[0] + fraction

    return read
