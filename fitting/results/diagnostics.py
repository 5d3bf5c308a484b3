"""The record of something that the user must be told."""

from typing import Literal

from fitting.results.base import Number, Record

# From the most serious down:
#   error     a step failed, or its numbers must not be quoted
#   set_up    the data or the model may not be what the user meant
#   warning   the numbers stand, but mislead if this is not known
#   caution   a check that the fit did not pass
#   detail    it concerns one method's result only
Severity = Literal["error", "set_up", "warning", "caution", "detail"]


class Diagnostic(Record):
    """One warning. The terminal, the report and Python all give theirs from these records."""

    code: str  # what kind it is, such as "not_converged"; programs may rely on it
    severity: Severity
    message: str  # what was found, in plain text
    remedy: str = ""  # what to do about it, in whole sentences
    fit: str = ""  # empty if it concerns the data or the whole study
    numbers: dict[str, Number] = {}  # the figures that it rests on
    names: list[str] = []  # the parameters, series or steps that it concerns

    @property
    def text(self) -> str:
        return f"{self.message} {self.remedy}".strip()
