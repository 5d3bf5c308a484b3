"""Typeset mathematics must mean what was typed."""

import random

import pytest

from fitting.models import parse
from fitting.report.document import Equation
from fitting.report.render.html import mathml
from fitting.report.render.layout import equation_lines, inline

FORMS = {
    "fraction": "(({})/({}))",
    "power": "{}**({})",
    "subscript": "{}_{}",
    "root": "sqrt({})",
    "bars": "abs({})",
    "brackets": "({})",
    "space": "*",
}


def as_read(box):
    """The arithmetic that a reader sees: only visible brackets, bars and raised positions group."""
    parts = [as_read(part) for part in box.parts]
    if box.kind in FORMS:
        return FORMS[box.kind].format(*parts)
    return "".join(parts) or box.text.replace("·", "*").replace("×", "*")


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "x_y", "2", "1.5", "3e-7"])
    form = rng.choice(["({}+{})", "({}-{})", "({}*{})", "({}/{})", "(-{})", "({}**2)", "(a**-{})", "abs({})"])
    return form.format(*(random_expression(rng, rng.randrange(depth)) for _ in range(2)))


def test_what_is_shown_has_the_value_of_what_was_typed():
    rng, values = random.Random(1), {"a": 1.3, "b": 0.7, "x_y": 2.1}
    for _ in range(500):
        typed = random_expression(rng, 4)
        if inline(typed).kind == "word":  # a constant part is undefined, so the parser refuses it
            continue
        displayed = "".join(as_read(right) for _, right in equation_lines(Equation("z", typed)))
        for shown in (as_read(inline(typed)), displayed.removeprefix("=")):
            expected = pytest.approx(parse(typed).evaluate(values), nan_ok=True)
            assert parse(shown).evaluate(values) == expected, (typed, shown)


def test_a_rate_is_set_with_fractions_greek_letters_and_subscripts():
    ((left, right),) = equation_lines(Equation("P_S", "beta_P*P/(1 + chi)", "rate"))
    assert mathml(left).startswith("<mfrac>")
    assert "<mfrac><mrow><msub><mi>β</mi><mi>P</mi></msub>" in mathml(right)
    assert "(" not in mathml(right)


def test_a_long_sum_is_broken_into_lines():
    assert len(equation_lines(Equation("N", " + ".join(["a*b*N*P"] * 20), "rate"))) > 1


def test_what_is_not_arithmetic_stays_text():
    assert mathml(inline("<b>")) == "<mtext>&lt;b&gt;</mtext>"
