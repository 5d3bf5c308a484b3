"""The parser. Expected values are those of the same arithmetic in Python, or worked by hand."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitting.errors import InputError
from fitting.models import parse

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
VALUES = {"N": 1.5, "lambda": 0.25, "E": 2.0, "I": 3.0, "gamma": 0.7, "β": 1.25, "in": 4.0}


def combine(parts):
    """Pairs of a text and the value that it should have."""
    return st.one_of(
        st.builds(lambda a, b: (f"({a[0]} + {b[0]})", a[1] + b[1]), parts, parts),
        st.builds(lambda a, b: (f"({a[0]}-{b[0]})", a[1] - b[1]), parts, parts),
        st.builds(lambda a, b: (f"{a[0]}*{b[0]}", a[1] * b[1]), parts, parts),
        st.builds(lambda a, b: (f"{a[0]}/(1 + ({b[0]})^2)", a[1] / (1 + b[1] ** 2)), parts, parts),
        st.builds(lambda a: (f"-sin({a[0]})", -math.sin(a[1])), parts),
        st.builds(lambda a, b: (f"max({a[0]}, {b[0]})", max(a[1], b[1])), parts, parts),
    )


leaves = st.sampled_from([*VALUES.items(), ("2", 2.0), ("1e-1", 0.1), (".5", 0.5), ("pi", math.pi)])


@seeded
@given(st.recursive(leaves, combine, max_leaves=10))
def test_arithmetic_has_its_value(case):
    text, value = case
    assert parse(text).evaluate(VALUES) == pytest.approx(value, rel=1e-9, abs=1e-9)


@seeded
@given(st.text("Nx_19e.+-*/^()[]{},:'\"\\ <=#@\x00λ", max_size=14) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    try:
        expression = parse(text, "here")
    except InputError as error:
        assert str(error).startswith("here: ")
    else:
        assert all(name in text for name in expression.names)


@pytest.mark.parametrize(
    ("text", "value"), [("2*3^2", 18), ("-2**2", -4), ("2^3^2", 512), ("8/4/2", 1), ("ln(exp(2))", 2)]
)
def test_precedence(text, value):
    assert parse(text).evaluate({}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("N.real", "not arithmetic"),
        ("N[0]", "not arithmetic"),
        ("N if N else 1", "not arithmetic"),
        ("N > 1", "not arithmetic"),
        ("2N", "2\\*N"),
        ("N # - P", "not arithmetic"),
        ("1j", "not arithmetic"),
        ("", "not arithmetic"),
        ("epx(N)", "Did you mean 'exp'"),
        ("min(N)", "takes 2"),
        ("9**9**9", "too large"),
        ("N**9**9", "power past the limit"),
        ("1/0", "undefined"),
        ("9" * 400, "too large"),
        ("N+" * 3000 + "N", "limit of 4000"),
        ("-" * 500 + "N", "limit of 100 levels"),
        ("(" * 500 + "N" + ")" * 500, "brackets"),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_conditions():
    condition = parse("0 < a <= 2 and not a*b > 3", condition=True)
    assert [bool(condition.evaluate({"a": a, "b": 2})) for a in (-1, 1, 2, 3)] == [False, True, False, False]
