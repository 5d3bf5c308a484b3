"""What became of the counts in a study's files, in brief. The run folder's account.csv lists each."""

from collections import Counter

from fitting.results.base import Record

_MOST_REASONS = 2  # in the one sentence


class SetAside(Record):
    """The counts of one file that were set aside for one reason."""

    file: str
    reason: str
    counts: int
    lines: str  # in words, such as "lines 2-5, 9"
    could_be_data: bool


class AccountSummary(Record):
    used: int
    set_aside: list[SetAside]

    @property
    def unused(self) -> int:
        return sum(group.counts for group in self.set_aside)

    @property
    def sentence(self) -> str:
        if not self.set_aside:
            return f"All {self.used} counts were used."
        reasons = Counter[str]()
        for group in self.set_aside:
            reasons[group.reason] += group.counts
        commonest = reasons.most_common(_MOST_REASONS)
        parts = [f"{counts} {reason}" for reason, counts in commonest]
        others = self.unused - sum(counts for _, counts in commonest)
        if others:
            parts.append(f"{others} for other reasons")
        return f"{self.used} counts were used and {self.unused} set aside: {'; '.join(parts)}."
