"""What to say of notation that models lack. A fix is offered only where it keeps the meaning."""

import re
from collections.abc import Sequence

from fitting.models.expression import FUNCTIONS, Expression

_DELAY = "Delays are not supported. A chain of stages, each a state that feeds the next, approximates one."
_KNOWN = f"The functions are {', '.join(FUNCTIONS)}."
_REWRITTEN = {
    "log10 log_10 log₁₀ lg": "log(x)/log(10)",
    "log2 log_2 log₂": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "expm1": "(exp(x) - 1)",
    "exp2": "2**(x)",
    "exp10": "10**(x)",
    "pow power": "(x)**(y)",
    "cbrt": "(x)**(1/3), for x above 0",
    "sinh": "(exp(x) - exp(-x))/2",
    "cosh": "(exp(x) + exp(-x))/2",
    "sech": "2/(exp(x) + exp(-x))",
    "cot": "1/tan(x)",
    "sign sgn": "(step(x) - step(-x))",
    "heaviside heav": "step(x)",
    "sigmoid expit logistic": "1/(1 + exp(-x))",
    "fabs": "abs(x)",
    "minimum pmin fmin": "min(x, y)",
    "maximum pmax fmax": "max(x, y)",
    "if ifelse where": "(a*step(x) + b*(1 - step(x))), which is a where x > 0 and else b",
}
_FORMULAS = {name: formula for names, formula in _REWRITTEN.items() for name in names.split()}
_DELAYS = re.compile("delay|lag|lagvalue|past")
_MISSING = re.compile("a(rc)?(sin|cos|tan)[h2]?|erfc?|floor|ceil(ing)?|round|mod|sqr|logit|sum|diff|sinc")


def about_call(name: str, args: Sequence[Expression]) -> str:
    """The rest of a sentence about `name(args)`, where `name` is not one of FUNCTIONS."""
    cause = f"calls '{name}', which is no function."
    lower = name.lower()
    if lower in _FORMULAS:
        return f"{cause} Write it as {_FORMULAS[lower]}."
    if _DELAYS.fullmatch(lower):
        return f"{cause} {_DELAY}"
    # Only the same letters: a near name, as sin is to sinh, is another function.
    same = [function for function in (*FUNCTIONS, "ln") if sorted(function) == sorted(lower)]
    if same:
        return f"{cause} Did you mean '{same[0]}'?"
    if _MISSING.fullmatch(lower) or len(args) != 1:
        return f"{cause} {_KNOWN}"
    (arg,) = args
    if arg.name == "t":
        return f"{cause} For a state, write just {name}. Any other function of time goes under [define]."
    if _is_shifted_time(arg):
        return f"reads as {name} at another time. {_DELAY}"
    if (arg.op == "number" and arg.number == 0) or arg.name in ("t0", "t_0"):
        return f"{cause} A state's value at the first time is {name}0, or its formula under [initial]."
    if arg.op in ("+", "-") and "t" not in arg.names:
        return f"{cause} If {name} is a factor, write {name}*(...). {_KNOWN}"
    return f"{cause} {_KNOWN} A formula of your own goes under [define], and is used without brackets."


def _is_shifted_time(arg: Expression) -> bool:
    return arg.name == "t" or (arg.op in ("+", "-", "max") and any(map(_is_shifted_time, arg.args)))


def about_arguments(function: str, given: int, expected: int) -> str:
    cause = f"gives {function} {given} arguments. It takes {expected}."
    if function == "log" and given == 2:
        return f"{cause} The logarithm of x to base b is log(x)/log(b)."
    if expected == 2 and given > 2:
        return f"{cause} For more, write {function}(a, {function}(b, c))."
    return cause


def about_syntax(text: str) -> str:
    """What to do about text, in its keyboard form, that is not arithmetic."""
    if re.search(r"\w\s*[\[{]\s*t\s*[-+]|_\(t\s*-", text):
        return _DELAY
    found = re.search(rf"\b({'|'.join(FUNCTIONS)}|ln)(\s*(\^|\*\*)|\s+[\w.]|\s*\[)", text)
    if found:
        return f"A function's argument goes in round brackets, and any power after them: {found[1]}(x)**2."
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "Give only the right side of the equation."
    if re.search(r"\w['′]", text):
        return "In place of a state's derivative, write the right side of its equation."
    if re.search(r"(?<![\w.])\d+[, ]\d", text):
        return "Write numbers with a decimal point and no separators, as 1234.5."
    return f"Use numbers, names, + - * / ** ( ) and {', '.join(FUNCTIONS)}; write 2*N, not 2N."
