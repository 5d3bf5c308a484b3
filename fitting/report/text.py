"""Sentences as ordinary strings, with marked spans that each output sets in its own way.

    f"In {code(name)}, {maths('chi')} is below {number(0.0312)}."

Everything, marked or not, is escaped by the renderers, so a user's text needs no care here.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeGuard

MISSING = "–"

# Unicode reserves these noncharacters for a program's internal use.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_KINDS = {"m": "maths", "c": "code", "s": "strong", "p": "power", "r": "reference", "b": "break", "f": "fit"}
_SPAN = re.compile(f"{_OPEN}([{''.join(_KINDS)}])([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def maths(expression: str) -> str:
    """A parameter's name, an expression or a condition, as a model file would give it."""
    stem, bracket, owner = expression.partition("[")  # the owner of a copy is the user's own text
    return _mark("m", stem) + printable(bracket + owner)


def code(name: str) -> str:
    """The name of a model, step, file or option."""
    return _mark("c", name)


def called(fit: str) -> str:
    """A fit, which `with_titles` then names."""
    return _mark("f", fit)


def with_titles(text: str, titles: Mapping[str, str]) -> str:
    """Each fit by its title if it has one, and else by its key. Within a sentence, a title is in quotes."""

    def named(span: re.Match[str]) -> str:
        if span[1] != "f" or not titles.get(span[2]):
            return code(span[2]) if span[1] == "f" else span[0]
        return titles[span[2]] if span[0] == text else f"“{titles[span[2]]}”"

    return _SPAN.sub(named, text)


def words_in(text: str) -> int:
    return len(plain(text).split())


def strong(words: str) -> str:
    return _mark("s", words)


def in_bold(text: str) -> str:
    """As `strong`, for a text that may hold marks of its own, which stay as they are."""
    parts = _SPAN.split(text)
    marked = [_mark(kind, content) for kind, content in zip(parts[1::3], parts[2::3], strict=True)]
    return "".join(strong(words) + mark for words, mark in zip(parts[::3], [*marked, ""], strict=True))


def reference(name: str) -> str:
    """ "Figure 3" or "Table 1", for the block of that name. Not for findings, which are printed alone."""
    return _mark("r", name)


def lines(parts: Iterable[str]) -> str:
    """One below the other, in a table's cell."""
    return _mark("b", "; ").join(parts)


def power_of_ten(exponent: int) -> str:
    """ "×10" and the exponent."""
    return _mark("p", str(exponent))


def _mark(kind: str, content: str) -> str:
    return f"{_OPEN}{kind}{printable(content)}{_CLOSE}"


def printable(text: str) -> str:
    """One line, without the characters that XML or a terminal would choke on."""
    return re.sub("[\t-\r]", " ", _UNPRINTABLE.sub("", text))


def spans(text: str) -> Iterator[tuple[str, str]]:
    """(kind, content) in order; the kind of unmarked text is "text"."""
    parts = _SPAN.split(text)
    for index in range(0, len(parts), 3):
        if parts[index]:
            yield "text", printable(parts[index])
        if index + 2 < len(parts):
            yield _KINDS[parts[index + 1]], parts[index + 2]


def plain(text: str) -> str:
    """For a terminal or a CSV file."""
    forms = {"power": "e{}", "code": "'{}'", "fit": "'{}'"}
    return "".join(forms.get(kind, "{}").format(content) for kind, content in spans(text))


def known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant figures, with a power of ten below 0.001 and from a million up."""
    if value is None or math.isnan(value):
        return MISSING
    sign = "−" if value < 0 else ""
    size = abs(value)
    if math.isinf(size):
        return sign + "∞"
    if size == 0:
        return "0"
    mantissa, exponent = f"{size:.{digits - 1}e}".split("e")
    if not -3 <= int(exponent) < 6:
        return sign + _trim(mantissa) + power_of_ten(int(exponent))
    rounded = float(f"{mantissa}e{exponent}")
    return sign + _trim(f"{rounded:,.{max(digits - 1 - int(exponent), 0)}f}")


def digits_for(value: float | None, error: float | None, least: int = 3) -> int:
    """Enough significant figures to show a value down to the first of its error."""
    if not (known(value) and known(error) and value and error > 0):
        return least
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1, least), 10)


def _trim(decimal: str) -> str:
    return decimal.rstrip("0").rstrip(".") if "." in decimal else decimal


def decimals(value: float | None, places: int = 1) -> str:
    """For log-likelihoods and the like, whose differences matter."""
    if not known(value) or abs(value) >= 1e9:
        return number(value)
    return f"{value:z,.{places}f}".replace("-", "−")


def moment(time: float) -> str:
    """A time, such as 1900 or 1900.25."""
    return f"{time:.7g}".replace("-", "−")


def percent(share: float | None) -> str:
    """Never rounds a share to none or all."""
    if not known(share):
        return MISSING
    if 0 < share < 0.001:
        return "under 0.1\u00a0%"
    if 0.999 < share < 1:
        return "over 99.9\u00a0%"
    places = 1 if 0 < abs(share) < 0.095 or 0.99 < share < 1 else 0
    return f"{_trim(decimals(100 * share, places))}\u00a0%"


def level_words(level: float) -> str:
    """An interval's level, such as "95 %"."""
    return f"{100 * level:.6g}\u00a0%"


def percents(shares: Sequence[float]) -> list[str]:
    """The parts of a whole, in whole percents that add up to 100 (the largest remainder method).

    None is rounded to none or all.
    """
    if not all(map(known, shares)) or not math.isclose(sum(shares), 1, abs_tol=1e-6):
        return list(map(percent, shares))
    parts = [math.floor(100 * share + 1e-9) for share in shares]
    by_remainder = sorted(range(len(shares)), key=lambda i: parts[i] - 100 * shares[i])
    for i in by_remainder[: 100 - sum(parts)]:
        parts[i] += 1
    others_remain = sum(share > 0 for share in shares) > 1
    texts = []
    for part, share in zip(parts, shares, strict=True):
        if part == 0 and share > 0:
            texts.append("under 1\u00a0%")
        elif part == 100 and others_remain:
            texts.append("over 99\u00a0%")
        else:
            texts.append(f"{part}\u00a0%")
    return texts


def p_value(value: float) -> str:
    return f"{maths('p')}\u00a0" + (f"=\u00a0{number(value, 2)}" if value >= 0.001 else "<\u00a00.001")


def interval(lower: float | None, upper: float | None) -> str:
    """An end that is not known is open. Shows as many digits as tell the ends apart."""
    if known(lower) and known(upper):
        size = max(abs(lower), abs(upper))
        digits = 2 + math.ceil(math.log10(size / (upper - lower))) if upper > lower else 3
        return " to ".join(number(end, min(max(digits, 3), 10)) for end in (lower, upper))
    if known(lower):
        return f"above {number(lower)}"
    return f"below {number(upper)}" if known(upper) else "no limit"


def listing(items: Iterable[str], word: str = "and", most: int | None = None) -> str:
    """ "a, b and c"; past `most` items, "a, b and 5 more"."""
    parts = list(items)
    if most is not None and len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else "".join(parts)


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def sentence(words: str) -> str:
    """With a full stop, unless it has one."""
    words = words.strip()
    return words if not words or words.endswith((".", "!", "?", "。")) else words + "."


def shortened(notes: Sequence[str], most: int = 16) -> list[str]:
    """Many experiments, each read on its own, have much the same notes."""
    return (
        [*notes[:most], f"results.json has {len(notes) - most} more notes."]
        if notes[most + 1 :]
        else list(notes)
    )
