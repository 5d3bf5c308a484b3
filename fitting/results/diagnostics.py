"""The record of something that the user must be told."""

from typing import Any, Literal, Self, get_args

from fitting.results.base import Number, Record

# In the order in which they are reported:
#   set_up    the data or the model may not be what the user meant, which can cause any of the others
#   error     a step failed, or its numbers must not be quoted
#   warning   the numbers stand, but mislead if this is not known
#   caution   a check that the fit did not pass
#   detail    it concerns one method's result only
Severity = Literal["set_up", "error", "warning", "caution", "detail"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)


class Diagnostic(Record):
    """One warning. The terminal, the report and Python all give theirs from these records."""

    code: str  # what kind it is, such as "not_converged"; programs may rely on it
    severity: Severity
    message: str  # what was found, in plain text
    remedy: str = ""  # what to do about it, in whole sentences
    fit: str = ""  # empty if it concerns the data or the whole study
    numbers: dict[str, Number] = {}  # the figures that it rests on
    names: list[str] = []  # the parameters, series or steps that it concerns
    # The message in two parts, where it has them. Fits with the same headline share one warning.
    headline: str = ""  # a clause with no full stop, which " in fits a and b" can follow
    detail: str = ""  # what is particular to this fit

    @classmethod
    def headed(cls, code: str, severity: Severity, headline: str, detail: str = "", **fields: Any) -> Self:
        """A record whose message is made of a headline and, after a colon, a detail."""
        message = f"{headline}: {detail}" if detail else headline
        if not message.endswith((".", "?", "!")):
            message += "."
        return cls(code=code, severity=severity, message=message, headline=headline, detail=detail, **fields)

    @property
    def text(self) -> str:
        return f"{self.message} {self.remedy}".strip()
