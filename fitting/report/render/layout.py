"""An expression as boxes to be set: which letters, fractions, powers and brackets go where."""

from dataclasses import dataclass

from fitting.errors import InputError
from fitting.models import Expression, parse
from fitting.report.document import Equation
from fitting.report.names import split_symbol

_SIGNS = {"+": "+", "-": "−", "<": "<", "<=": "≤", ">": ">", ">=": "≥"}
# How tightly each operator holds its operands; anything else is never bracketed.
_BINDING = {"or": 0, "and": 1, "not": 2, "<": 3, "<=": 3, ">": 3, ">=": 3}
_BINDING |= {"+": 4, "-": 4, "neg": 4, "*": 5, "/": 5, "**": 6}
_ATOM = 7  # tighter than every operator
LINE_WIDTH = 52  # in letters, roughly: a longer sum is continued on a new line


@dataclass(frozen=True)
class Box:
    # With text: letter, word, number, sign, prefix, comma. With parts: row, fraction, power, subscript,
    # root, brackets, bars. With neither: space.
    kind: str
    text: str = ""
    parts: tuple["Box", ...] = ()

    @property
    def width(self) -> float:
        widths = [part.width for part in self.parts]
        if self.kind == "fraction":
            return max(widths)
        return sum(widths) + {"sign": 2, "space": 0.3, "brackets": 1.5}.get(self.kind, len(self.text))


_SPACE = Box("space")


def inline(text: str) -> Box:
    """For a sentence or a table cell, where a fraction is set with a slash."""
    return _read(text, stacked=False)


def equation_lines(equation: Equation) -> list[tuple[Box, Box]]:
    """(left, right) for each line; the equals sign starts the first right side."""
    left = _symbol(equation.name)
    d = Box("word", "d")
    if equation.tau:
        return _stochastic_lines(equation)
    if equation.form == "rate":
        left = Box("fraction", parts=(_row(d, left), _row(d, Box("letter", "t"))))
    elif equation.form == "start":
        left = _row(left, _brackets(_symbol("t0")))
    return _continued(left, _terms(_read(equation.expression, stacked=True)))


def _stochastic_lines(equation: Equation) -> list[tuple[Box, Box]]:
    """A drift that is too long for one pair of brackets is written term by term."""
    d = Box("word", "d")
    state = _symbol(equation.name)
    dt = [_SPACE, d, Box("letter", "t")]
    drift = _read(equation.expression, stacked=True)
    terms = [[_brackets(drift), *dt]]
    if drift.width > LINE_WIDTH:
        terms = [[*term, *dt] for term in _terms(drift)]
    wiener = _symbol(equation.tau.replace("tau", "W", 1))
    noise = [Box("sign", "+"), _symbol(equation.tau), _SPACE, state, _SPACE, d, wiener]
    return _continued(_row(d, state), [*terms, noise])


def _continued(left: Box, terms: list[list[Box]]) -> list[tuple[Box, Box]]:
    lines: list[list[Box]] = [[Box("sign", "=")]]
    for term in terms:
        if len(lines[-1]) > 1 and _row(*lines[-1], *term).width > LINE_WIDTH:
            lines.append([])
        lines[-1] += term
    return [(_row() if index else left, _row(*line)) for index, line in enumerate(lines)]


def _terms(box: Box) -> list[list[Box]]:
    terms: list[list[Box]] = [[]]
    for part in _row(box).parts:
        if part.kind == "sign" and part.text in "+−" and terms[-1]:
            terms.append([])
        terms[-1].append(part)
    return terms


def _read(text: str, stacked: bool) -> Box:
    for condition in (False, True):
        try:
            return _box(parse(text, condition=condition, changes=True), stacked)
        except InputError:
            continue
    return Box("word", text)


def _box(node: Expression, stacked: bool) -> Box:
    def operand(index: int, binding: int = 0, stacked: bool = stacked) -> Box:
        child = node.args[index]
        box = _box(child, stacked)
        return _brackets(box) if _binding(child, stacked) < binding else box

    binding = _BINDING.get(node.op, 0)
    match node.op:
        case "name" | "number":
            return _symbol(node.name) if node.name else _number(node.number)
        case "neg":
            return _row(Box("prefix", "−"), operand(0, binding + 1))
        case "not":
            return _row(Box("word", "not"), _SPACE, operand(0, _ATOM))
        case "and" | "or":
            return _row(operand(0, binding), Box("word", f"\u00a0{node.op}\u00a0"), operand(1, binding))
        case "*":
            wordy = any(len(split_symbol(name)[0]) > 1 for name in node.names)
            gap = Box("sign", "·") if wordy or _starts_with_digit(node.args[1]) else _SPACE
            slashed = node.args[0].op == "/" and not stacked
            if slashed:
                first = operand(0, _ATOM)
            elif node.args[0].op == "neg":
                first = operand(0)
            else:
                first = operand(0, binding)
            second = operand(1, binding + 1 if _is_signed(node.args[1]) else binding)
            return _row(first, gap, second)
        case "/" if stacked:
            return Box("fraction", parts=(operand(0), operand(1)))
        case "/":
            return _row(operand(0, binding), Box("word", "/"), operand(1, binding + 1))
        case "**":
            base = _brackets(operand(0)) if node.args[0].op == "/" else operand(0, _ATOM)
            return Box("power", parts=(base, operand(1, stacked=False)))
        case "sqrt":
            return Box("root", parts=(operand(0),))
        case "abs":
            return Box("bars", parts=(operand(0),))
        case sign if sign in _SIGNS:
            right = operand(1, binding + 1 if sign == "-" else binding)
            if sign in "+-" and right.parts and right.parts[0].kind == "prefix":
                right = _brackets(right)
            return _row(operand(0, binding), Box("sign", _SIGNS[sign]), right)
    arguments = operand(0) if len(node.args) == 1 else _row(operand(0), Box("comma", ","), operand(1))
    return _row(Box("word", node.op), _brackets(arguments))


def _binding(node: Expression, stacked: bool) -> int:
    if node.op == "number" and "e" in f"{node.number:.12g}":
        return _BINDING["*"]
    return _ATOM if stacked and node.op == "/" else _BINDING.get(node.op, _ATOM)


def _is_signed(node: Expression) -> bool:
    return node.op == "neg" or (node.op == "*" and _is_signed(node.args[0]))


def _starts_with_digit(node: Expression) -> bool:
    if node.op == "number":
        return not node.name
    return node.op in ("*", "/", "**") and _starts_with_digit(node.args[0])


def _symbol(name: str) -> Box:
    letter, subscript = split_symbol(name)
    return Box("subscript", parts=(_leaf(letter), _leaf(subscript))) if subscript else _leaf(letter)


def _leaf(text: str) -> Box:
    if text.isdecimal():
        return Box("number", text)
    return Box("letter" if len(text) == 1 else "word", text)


def _number(value: float) -> Box:
    mantissa, _, exponent = f"{value:.12g}".partition("e")
    if not exponent:
        return Box("number", mantissa)
    power = Box("power", parts=(Box("number", "10"), Box("number", str(int(exponent)).replace("-", "−"))))
    return power if mantissa == "1" else _row(Box("number", mantissa), Box("sign", "×"), power)


def _brackets(box: Box) -> Box:
    return Box("brackets", parts=(box,))


def _row(*boxes: Box) -> Box:
    return Box("row", parts=tuple(p for box in boxes for p in (box.parts if box.kind == "row" else (box,))))
