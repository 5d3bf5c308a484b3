"""What the words in a header say about its column."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME_UNITS = {
    word: unit
    for unit, spellings in {
        "year": "year yr yyyy jahr annee ano anno jaar rok vuosi aar год 年 年份 winter",
        "month": "month yearmonth yearmon yyyymm mon mo monat mois mes mese maand "
        "maned manad kuukausi kk manuður manudur 月",
        "week": "week wk woche semaine semana settimana uge uke "
        "vecka viikko vika kw epiweek isoweek mmwrweek "
        "epiwk yearweek yearwk yrwk yyyyww",
        "day": "day doy yday julian tag tage jour dia giorno dag paiva dagur 日",
        "hour": "hour hr stunde heure hora",
        "minute": "minute",
        "generation": "generation gen",
    }.items()
    for word in spellings.split()
}
_UNIT_SYMBOLS = {"y": "year", "a": "year", "d": "day", "h": "hour", "min": "minute", "mins": "minute"}
_UNIT_SYMBOLS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "second")
DATE_COLUMN = _vocabulary("date datum fecha dato paivamaara pvm dagsetning yyyymmdd")
_TIME = DATE_COLUMN | _vocabulary(
    "time datetime timestamp timepoint timestep elapsed clock zeit uhrzeit temps tiempo tempo "
    "tijd tid aika timi"
)
_TIME_ALONE = _vocabulary("t tp step period census data ar an")

ROLE_WORDS = {
    "prey": _vocabulary("prey victim host resource beute proie presa preda prooi"),
    "predator": _vocabulary(
        "predator pred parasitoid parasite consumer carnivore enemy "
        "rauber raeuber predateur depredador predador"
    ),
}
SPECIES_WORDS = {
    "prey": _vocabulary(
        "hare snowshoe lepus rabbit bunny moose alces elk deer caribou reindeer sheep bison wildebeest zebra "
        "gazelle vole microtus myodes lemming mouse mice rodent muskrat squirrel grouse ptarmigan alga algal "
        "phytoplankton phyto chlorella chlamydomonas monoraphidium scenedesmus diatom bacteria bacterium "
        "yeast aphid weevil callosobruchus budmoth eotetranychus tetranychus capelin herring anchovy sardine "
        "grass plant hase hasen schneeschuhhase lievre liebre lebre lapin conejo elch orignal"
    ),
    "predator": _vocabulary(
        "lynx bobcat wolf wolves canis lupus fox vulpes coyote mink weasel stoat ermine marten mustela owl "
        "hawk falcon kestrel eagle skua lion cougar puma tiger shark cod pike didinium rotifer rotifera "
        "brachionus zooplankton phage bacteriophage wasp ladybird ladybug heterospilus typhlodromus "
        "phytoseiulus luchs luchse lince loup lobo wolfe fuchs fuchse renard zorro"
    ),
}
# Colonies are counted of bacteria, and plaques of their viruses.
UNIT_WORDS = {"prey": _vocabulary("cfu ufc kbe"), "predator": _vocabulary("pfu ufp plaque virus virion")}
# Eaten in some classic experiments and eating in others, so the other species decides.
INTERMEDIATE_CONSUMER_WORDS = _vocabulary(
    "paramecium paramecia daphnia tetrahymena ciliate copepod herbivore fish"
)
LETTER_PAIRS = (("n", "p"), ("x", "y"), ("h", "l"), ("h", "p"), ("v", "p"), ("r", "c"), ("u", "v"))

SPECIES_COLUMN = _vocabulary("species series taxon taxa spp sp organism animal variable art espece especie")
COUNT_COLUMN = _vocabulary(
    "value count abundance density individual n number population pop pelt biomass total anzahl"
)
GROUP_COLUMN = _vocabulary(
    "site treatment experiment exp replicate rep plot trial run chemostat tank flask jar bottle cage lake "
    "pond station location region area island transect block batch microcosm mesocosm culture group study "
    "set well"
)
# Says something about a count, but is not the count.
_DERIVED = _vocabulary(
    "sd se sem std stdev stderr err error ci cv var variance lower upper lcl ucl lo hi min max ratio rate "
    "dead kill killed egg fitted predicted residual diff lag"
)
# Recorded beside the counts.
_METADATA = _vocabulary(
    "id index row rowname unnamed figure fig temp temperature rain rainfall precipitation ph salinity "
    "lat latitude lon longitude depth effort note comment remark observer cycle"
)
REMARK_COLUMN = _vocabulary("note comment remark observer")
# As plate readers head it: "Temp. [°C]", "T° 600" or "T 600", where 600 is the wavelength.
_TEMPERATURE = re.compile(
    r"(?i:temp(?:\b|erature))|T ?[°º˚\ufffd]|T (?:\d{3}\b|Read|OD)|[^(\[]{0,2}[(\[]?[°º]C"
)
# Only the start of a very long text is searched, so that a cell full of prose costs little.
LONGEST_HEADER = 300
_LONGEST_NAME = 200
_UNIT_IN_HEADER = re.compile(r"([^(\[]+)[(\[](.*)[)\]]")


def split_unit(header: str) -> tuple[str, str]:
    """'algae (10^6 cells/ml)' as its label and its unit."""
    match = _UNIT_IN_HEADER.fullmatch(header[:LONGEST_HEADER])
    return (match[1].strip(" _,"), match[2].strip()) if match else (header, "")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The lower-case, unaccented words of a name, however they are joined."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", name[:_LONGEST_NAME]) if not unicodedata.combining(c)
    )
    return tuple(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()))


def _singulars(word: str) -> tuple[str, ...]:
    if len(word) < 3:
        return (word,)
    return (
        word,
        word.removesuffix("s"),
        word.removesuffix("es"),
        re.sub("ies$", "y", word.replace("ae", "a")),
    )


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether any word of the name, or its singular, is in the vocabulary."""
    return any(form in vocabulary for word in words(name) for form in _singulars(word))


def same_name(first: str, second: str) -> bool:
    return _folded(first) == _folded(second)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unused_name(name: str, header: Sequence[str]) -> str:
    """A name for a column that the reader adds."""
    return f"table {name}" if any(same_name(name, other) for other in header) else name


def role_of(name: str) -> str | None:
    """'prey' or 'predator' if the name says which. A role's own word outranks a species', and that a unit."""
    for vocabularies in (ROLE_WORDS, SPECIES_WORDS, UNIT_WORDS):
        roles = [role for role, vocabulary in vocabularies.items() if mentions(name, vocabulary)]
        if roles:
            return roles[0] if len(roles) == 1 else None
    return None


def is_time_name(header: str) -> bool:
    label = split_unit(header)[0]
    parts = words(label)
    if is_temperature(header) or "per" in parts or ("/" in label and role_of(label)):
        return False
    if parts[:1] == ("t",) and time_unit_of(header):
        return True
    if len(parts) == 1 and parts[0] in _TIME_ALONE:
        return True
    return mentions(label, _TIME) or mentions(label, frozenset(_TIME_UNITS))


def time_units_in(header: str) -> list[str]:
    """Every unit of time that the header spells out, as 'year_week' does two."""
    label, unit = split_unit(header)
    if words(label) in (("ar",), ("an",)):  # a year, but too short to trust among other words
        return ["year"]
    forms = (form for word in (*words(unit), *words(label)) for form in _singulars(word))
    return [_TIME_UNITS[form] for form in forms if form in _TIME_UNITS]


def time_unit_of(header: str) -> str:
    """The singular unit that a time column's header gives, or nothing."""
    units = time_units_in(header)
    if units:
        return units[0]
    label, unit = split_unit(header)
    symbol = words(unit) or words(label)[1:]
    return _UNIT_SYMBOLS.get(symbol[0], "") if len(symbol) == 1 else ""


def is_temperature(header: str) -> bool:
    return _TEMPERATURE.match(header[:LONGEST_HEADER]) is not None


def plain_unit(unit: str) -> str:
    """The unit without the differences of spelling that leave its size the same."""
    text = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("−", "-")
    text = re.sub(r"(?i)\bper\b", "/", text)
    text = re.sub(r"[ .·*]([^\W\d_]+)\^?-1\b", r"/\1", text)  # "cells ml-1"
    return re.sub(r"(?<=[^\W\d_]{3})s\b|[\s^]|\.(?!\d)", "", text.casefold())


def plain_unit_of(header: str) -> str:
    return plain_unit(split_unit(header)[1])


def is_like_unit(text: str) -> bool:
    """Whether a cell under "unit" is one of measure. Experimental units are named otherwise."""
    return re.search(r"/|\b(?:[kmun]?[glm]|cell|cfu|thousand|million|individual|tonne)s?\b", text) is not None


def is_derived(header: str) -> bool:
    """Whether the column is worked out from counts, as an sd, a rate or a fitted value is."""
    return mentions(split_unit(header)[0], _DERIVED)


def is_group_name(header: str) -> bool:
    """Whether the column is named like one that labels experiments, such as "site" or "flask no"."""
    label = split_unit(header)[0]
    # The last word decides: "lake trout" and "tank temperature" label no experiment.
    parts = [
        word for word in words(label) if word not in ("id", "name", "no", "nr", "number", "code", "type")
    ]
    return bool(parts) and mentions(parts[-1], GROUP_COLUMN) and not role_of(label) and "per" not in parts


def is_metadata(header: str) -> bool:
    """Whether the name shows that the column is no population."""
    is_recorded_beside = mentions(split_unit(header)[0], _METADATA) or is_temperature(header)
    return is_recorded_beside or is_derived(header) or is_group_name(header)


def is_familiar(header: str) -> bool:
    """Whether the text is what a header of counts tends to say."""
    return is_time_name(header) or role_of(header) is not None or mentions(header, SPECIES_COLUMN)
