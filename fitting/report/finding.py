"""One statement for the first page and the terminal."""

import re
from dataclasses import dataclass
from enum import IntEnum

from fitting.report.text import in_bold, plain


class Rank(IntEnum):
    """Findings are listed in this order, and so are warnings."""

    CONTEST = -1  # which model won
    FIRST = 0  # the headline; as a warning, a result that must not be used
    HIGH = 1
    NORMAL = 2
    LOW = 3  # never on the first page


@dataclass(frozen=True)
class Finding:
    marked: str  # one to three sentences, which may hold the marks of `fitting.report.text`
    warning: bool = False  # only `diagnostics.wording` makes these, from Diagnostic records
    rank: Rank = Rank.NORMAL
    evidence: str = ""  # the name of a section, table or figure
    short: str = ""  # for the first page, if its first sentence would not do
    question: str = ""  # that it answers. Where a study asks any, the first page gives their answers alone

    @property
    def text(self) -> str:
        return plain(self.marked)

    @property
    def brief(self) -> str:
        answer = self.short or re.split(r"(?<=[^ .]{2}\.) (?=[A-Z])", self.marked)[0]
        return f"{in_bold(self.question)} {answer}" if self.question else answer
