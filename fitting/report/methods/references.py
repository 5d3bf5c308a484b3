"""The works in references.toml: as citations, as a list of references, and as BibTeX."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources

from fitting.report.text import printable

# What TeX would read as markup.
_ESCAPES = {character: f"\\{character}" for character in "#$%&_"} | {
    "\\": r"\textbackslash{}",
    "{": r"\textbraceleft{}",
    "}": r"\textbraceright{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}


@dataclass(frozen=True)
class Work:
    key: str
    authors: list[str]  # each as "Surname, Initials"
    year: int
    title: str
    journal: str = ""
    volume: int = 0
    pages: str = ""
    publisher: str = ""
    doi: str = ""

    @property
    def citation(self) -> str:
        """Such as "Self and Liang 1987"."""
        surnames = [author.partition(",")[0] for author in self.authors]
        names = f"{surnames[0]} et al." if len(surnames) > 2 else " and ".join(surnames)
        return f"{names} {self.year}"

    @property
    def text(self) -> str:
        where = self.publisher
        if self.journal:
            where = f"{self.journal} {self.volume}: {self.pages.replace('-', '–')}"
        if self.doi:
            where += f". doi:{self.doi}"
        return f"{', '.join(self.authors)} ({self.year}). {self.title}. {where}."

    @property
    def bibtex(self) -> str:
        fields = {
            "author": " and ".join(self.authors),
            "year": str(self.year),
            "title": f"{{{self.title}}}",  # the inner braces keep its capitals
            "journal": self.journal,
            "volume": str(self.volume or ""),
            "pages": self.pages.replace("-", "--"),
            "publisher": self.publisher,
            "doi": self.doi,
        }
        return _entry("article" if self.journal else "book", self.key, fields)


def _entry(kind: str, key: str, fields: dict[str, str]) -> str:
    lines = [f"  {name} = {{{value}}},\n" for name, value in fields.items() if value]
    return f"@{kind}{{{key},\n{''.join(lines)}}}\n"


def free_text_bibtex(key: str, source: str) -> str:
    """For a model's source, which is the user's own text."""
    note = re.sub(r"[#$%&_\\{}~^]", lambda match: _ESCAPES[match[0]], printable(source))
    return _entry("misc", key, {"key": key.replace("_", " "), "note": note})


@cache
def works() -> dict[str, Work]:
    text = resources.files("fitting.report.methods").joinpath("references.toml").read_text("utf-8")
    return {key: Work(key, **fields) for key, fields in tomllib.loads(text).items()}


def cite(*keys: str) -> str:
    """Such as "(Self and Liang 1987)"."""
    return f"({'; '.join(works()[key].citation for key in keys)})"


def cited_in(text: str) -> list[Work]:
    """In the order of their authors."""
    found = [work for work in works().values() if work.citation in text]
    return sorted(found, key=lambda work: (work.authors[0].casefold(), work.year))
