"""File names made from users' words."""

import re
from collections.abc import Iterable

_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # on Windows
_LONGEST_STEM = 60  # characters, which leaves room in Windows' 260 for the whole path


def file_names(words: Iterable[str]) -> list[str]:
    """A safe name for each, distinct even where the file system ignores case."""
    names, taken = [], set()
    for word in words:
        stem = re.sub(r"[^\w-]+", "_", word).strip("_-")[:_LONGEST_STEM] or "unnamed"
        name, number = stem, 1
        while name.casefold() in taken or _RESERVED.fullmatch(name):
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
