"""The names of a microplate's wells."""

import re
from collections.abc import Sequence

# Up to the 16 rows and 24 columns of 384 wells. What a well holds may follow in brackets.
_WELL = re.compile(r"[A-Pa-p](?:0?[1-9]|1\d|2[0-4])(?: ?\(.{1,60}\))?")
_LAST_ROW_OF_96 = "H"


def is_well(name: str) -> bool:
    return _WELL.fullmatch(name) is not None


def wells_among(cells: Sequence[str]) -> list[int]:
    """The positions of the cells that name wells. N1, N2, P1 and P2 on their own are prey and predators."""
    positions = [position for position, cell in enumerate(cells) if is_well(cell)]
    letters = {cells[position][0].upper() for position in positions}
    if max(letters, default="") > _LAST_ROW_OF_96 and len(letters) <= 2:
        return []
    return positions
