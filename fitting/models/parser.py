"""Text to Expression, through Python's grammar and a whitelist. Nothing is ever executed."""

import ast
import math
import re
import warnings
from collections.abc import Collection, Container, Mapping
from graphlib import CycleError, TopologicalSorter

from fitting.errors import InputError, did_you_mean
from fitting.models import advice
from fitting.models.expression import FUNCTIONS, Expression, symbol
from fitting.models.typography import RAISED_POINT, keyboard_form

# These limits keep a mistaken expression from exhausting Python's stack, or SymPy's time and memory.
MAX_LENGTH = 4000  # characters
MAX_DEPTH = 100  # levels of the tree
MAX_SIZE = 5000  # nodes, with definitions written out
MAX_EXPONENT = 1000
_LARGEST_NUMBER = 1e308  # float() raises on an integer much past this
_LONGEST_QUOTE = 70  # characters of an expression in an error, so that it stays on one line

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_LOGIC = ("and", "or", "not")
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_CONSTANTS = {"e": "For a power of Euler's number, write exp(x).", "π": "For the number π, write pi."}


def parse(
    text: str,
    place: str = "expression",
    declared: Container[str] = (),
    *,
    condition: bool = False,
    changes: bool = False,
) -> Expression:
    """Read arithmetic or, as a `condition`, comparisons joined by and, or, not. `changes` allows change()."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place}: longer than the limit of {MAX_LENGTH} characters. Shorten it.")
    reader = _Reader(text, place, declared, changes)
    tree = reader.tree()
    return reader.condition(tree, 0) if condition else reader.arithmetic(tree, 0)


def check_names(expression: Expression, known: Collection[str], place: str, fix: str = "") -> None:
    for name in expression.names:
        if name not in known:
            hint = _CONSTANTS.get(name) or did_you_mean(name, known)
            raise InputError(f"{place}: unknown name '{name}'. {hint} {fix}".strip())


def expand(expression: Expression, definitions: Mapping[str, Expression], place: str) -> Expression:
    """Substitute definitions that are themselves expanded."""
    expanded = expression.substitute(definitions)
    if expanded.size > MAX_SIZE or expanded.depth > MAX_DEPTH:
        raise InputError(
            f"{place}: written out in full it passes the limit of {MAX_SIZE} terms or "
            f"{MAX_DEPTH} levels. Simplify it."
        )
    return expanded


def expand_all(definitions: Mapping[str, Expression], place: str) -> dict[str, Expression]:
    """Rewrite definitions so that none refers to another."""
    graph = {name: [n for n in body.names if n in definitions] for name, body in definitions.items()}
    expanded: dict[str, Expression] = {}
    try:
        for name in TopologicalSorter(graph).static_order():
            expanded[name] = expand(definitions[name], expanded, f"{place}: {name}")
    except CycleError as error:
        loop = " -> ".join(error.args[1])
        raise InputError(f"{place}: the definitions run in a circle ({loop}). Free or fix one.") from None
    return {name: expanded[name] for name in definitions}


class _Reader:
    def __init__(self, text: str, place: str, declared: Container[str], changes: bool) -> None:
        self.changes = changes
        self.text = " ".join(text.split())
        self.plain = keyboard_form(self.text, declared)
        self.place = place
        self.names: dict[str, str] = {}

    def refuse(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= _LONGEST_QUOTE else self.text[: _LONGEST_QUOTE - 3] + "..."
        return InputError(f"{self.place}: {shown!r} {cause}")

    def tree(self) -> ast.expr:
        if RAISED_POINT.search(self.text):
            raise self.refuse("has a dot between digits. Write . for a decimal point, or * for a product.")
        # Names are swapped for placeholders, so that `lambda` or `in` is a name like any other.
        source = NAME.sub(self._placeholder, self.plain).replace("^", "**")
        try:
            if "#" in source:
                raise SyntaxError
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            fix = advice.about_syntax(self.plain)
            raise self.refuse(f"is not arithmetic, or its brackets do not match. {fix}") from None

    def _placeholder(self, match: re.Match[str]) -> str:
        if match[0] in _LOGIC:
            return match[0]
        placeholder = f"_{len(self.names)}"
        self.names[placeholder] = match[0]
        return placeholder

    def _descend(self, depth: int) -> int:
        if depth >= MAX_DEPTH:
            raise self.refuse(f"is nested past the limit of {MAX_DEPTH} levels. Simplify it.")
        return depth + 1

    def condition(self, node: ast.expr, depth: int) -> Expression:
        depth = self._descend(depth)
        match node:
            case ast.BoolOp(op, parts):
                word = "and" if isinstance(op, ast.And) else "or"
                return _join(word, [self.condition(part, depth + len(parts)) for part in parts])
            case ast.UnaryOp(ast.Not(), operand):
                return Expression("not", (self.condition(operand, depth),))
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                sides = [self.arithmetic(side, depth + len(ops)) for side in (left, *rights)]
                signs = [_COMPARISONS[type(op)] for op in ops]
                return _join("and", [Expression(s, (sides[i], sides[i + 1])) for i, s in enumerate(signs)])
        raise self.refuse("is not a condition. Compare with < <= > >=, and join with and, or, not.")

    def arithmetic(self, node: ast.expr, depth: int) -> Expression:
        result = self._build(node, self._descend(depth))
        if not result.names and not math.isfinite(result.evaluate({})):
            raise self.refuse("holds a number that is too large or undefined. Correct it.")
        if result.op == "**" and not result.args[1].names and abs(result.args[1].evaluate({})) > MAX_EXPONENT:
            raise self.refuse(f"holds a power past the limit of {MAX_EXPONENT}. Correct it.")
        return result

    def _build(self, node: ast.expr, depth: int) -> Expression:
        match node:
            case ast.Constant(int() | float() as value):
                return Expression("number", number=float(value) if value < _LARGEST_NUMBER else math.inf)
            case ast.Name(placeholder) if placeholder in self.names:
                name = self.names[placeholder]
                return Expression("number", name="pi", number=math.pi) if name == "pi" else symbol(name)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.arithmetic(operand, depth)
            case ast.UnaryOp(ast.USub(), operand):
                return Expression("neg", (self.arithmetic(operand, depth),))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                sides = (self.arithmetic(left, depth), self.arithmetic(right, depth))
                return Expression(_ARITHMETIC[type(op)], sides)
            case ast.Call(ast.Name(placeholder), args, []) if placeholder in self.names:
                return self._call(self.names[placeholder], args, depth)
        raise self.refuse(f"is not arithmetic. {advice.about_syntax(self.plain)}")

    def _call(self, function: str, args: list[ast.expr], depth: int) -> Expression:
        function = "log" if function == "ln" else function
        if function == "change" and not self.changes:
            raise self.refuse("uses change(), which only a series under [observe] can. Move it there.")
        if function not in (*FUNCTIONS, "change"):
            try:
                given = [self.arithmetic(arg, depth) for arg in args]
            except InputError:  # the call is the first fault
                given = []
            raise self.refuse(advice.about_call(function, given))
        expected = 2 if function in ("min", "max") else 1
        if len(args) != expected:
            raise self.refuse(advice.about_arguments(function, len(args), expected))
        call = Expression(function, tuple(self.arithmetic(arg, depth) for arg in args))
        if function == "change" and (call.args[0].changes or not call.names):
            raise self.refuse("takes the change of a change or of a number. Write change(STATE).")
        return call


def _join(word: str, parts: list[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Expression(word, (_join(word, parts[:-1]), parts[-1]))
