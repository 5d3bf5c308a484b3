"""The names of the months, in the languages of western and northern Europe."""

from fitting.tables.recognition.names import words

# Without accents, as `words` gives them. Any start of three letters or more that fits one month will do.
_NAMES = (
    "january janvier januari janner jaenner enero gennaio janeiro tammikuuta tammikuussa",
    "february fevrier februari feber febrero febbraio fevereiro helmikuuta helmikuussa",
    "march mars marz maerz mrz marzo marco maart mrt marts maaliskuuta maaliskuussa",
    "april avril abril aprile huhtikuuta huhtikuussa",
    "may mai mayo maggio maio mei maj toukokuuta toukokuussa",
    "june juin juni junio giugno junho kesakuuta kesakuussa",
    "july juillet juli julio luglio julho heinakuuta heinakuussa",
    "august aout agosto augustus augusti agust elokuuta elokuussa",
    "september septembre septiembre setiembre settembre setembro syyskuuta syyskuussa",
    "october octobre oktober octubre ottobre outubro lokakuuta lokakuussa",
    "november novembre noviembre novembro marraskuuta marraskuussa",
    "december decembre dezember diciembre dicembre dezembro desember joulukuuta joulukuussa",
)


def _spellings() -> dict[str, int]:
    found: dict[str, set[int]] = {}
    for month, names in enumerate(_NAMES, 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(month)
    # Finnish November also starts with "mar", but is shortened to "marras".
    return {start: min(months) for start, months in found.items() if len(months) == 1} | {"mar": 3}


_MONTHS = _spellings()


def month_number(word: str) -> int | None:
    parts = words(word.casefold())
    return _MONTHS.get(parts[0]) if len(parts) == 1 and not any(map(str.isdigit, word)) else None
