"""Results as Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    what: str
    wanted: str
    measured: str
    verdict: str


def number(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Short rows are padded."""
    for row in (header, ["---"] * len(header), *rows):
        cells = [str(cell).replace("|", "\\|") for cell in row] + [""] * (len(header) - len(row))
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def paragraph(text: str) -> None:
    print(text, end="\n\n", flush=True)


def at_least(what: str, ratio: float | None, wanted: float | None, right: bool = True) -> Target:
    goal = f"at least {wanted:g}×" if wanted else "none"
    if ratio is None:
        return Target(what, goal, "", "not measured")
    return Target(what, goal, f"{number(ratio)}×", _verdict(ratio >= wanted if wanted else None, right))


def at_most(what: str, value: float, wanted: float, unit: str, right: bool = True) -> Target:
    verdict = _verdict(value <= wanted, right)
    return Target(what, f"at most {number(wanted)}{unit}", f"{number(value)}{unit}", verdict)


def _verdict(met: bool | None, right: bool) -> str:
    return "**wrong answer**" if not right else "" if met is None else "met" if met else "**missed**"
