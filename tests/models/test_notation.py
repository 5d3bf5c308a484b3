"""Equations as they are written on paper."""

import pytest

from fitting.errors import InputError
from fitting.models import parse, parse_model
from fitting.report.render.layout import inline


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("a·N – b×N⋅P", "a*N - b*N*P"),
        ("—a − b‐c ÷ d∕e", "-a - b-c / d/e"),
        ("a\u00a0∗\u202fN\u200b", "a*N"),
        ("N² + K⁻¹·(a + N)¹⁰ - Nⁿ", "N^2 + K^-1*(a + N)^10 - N^n"),
        ("3.2×10⁻⁵ + 2·10³ + 1e−3 + N²·3", "3.2*10^-5 + 2*10^3 + 1e-3 + N^2*3"),
        ("½·√(N)＋１", "(1/2)*sqrt(N) + 1"),
    ],
)
def test_signs_are_what_they_look_like(pasted, typed):
    assert parse(pasted) == parse(typed)
    assert inline(pasted) == inline(typed)


def test_pasted_comparisons():
    assert parse("0 ≤ a", condition=True) == parse("0 <= a", condition=True)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('N = "r*N*(1 - N(t - tau)/K)"', "Delays are not supported. A chain of stages"),
        ('N = "N(t–1)"', "Delays"),
        ('N = "N[t-1]"', "Delays"),
        ('N = "delay(N, 2)"', "Delays"),
        ('N = "r*N(t)"', "write just N"),
        ('N = "N(0)"', "N0"),
        ('N = "log10(N)"', "log(x)/log(10)"),
        ('N = "log(N, 2)"', "log(x)/log(b)"),
        ('N = "sinh(N)"', "(exp(x) - exp(-x))/2"),
        ('N = "atan(N - 1)"', "The functions are"),
        ('N = "f(N)"', "[define]"),
        ('N = "sin²(t)"', "sin(x)**2"),
        ('N = "log N"', "log(x)"),
        ('N = "0·5*N"', "decimal point"),
        ('N = "0,5*N"', "decimal point"),
        ('N = "dN/dt = r*N"', "right side"),
        ('N = "r*N"\nP = "c*dN/dt"', "right side of the equation of N"),
        *((f'"{key}" = "r*N"', 'N = "..."') for key in ("dN/dt", "dNdt", "dN_dt", "dN", "N'", "N(t)")),
    ],
)
def test_no_fix_would_give_another_model(line, advice):
    with pytest.raises(InputError) as error:
        parse_model(f"[equations]\n{line}", "m")
    assert advice in str(error.value)
    assert not any(wrong in str(error.value) for wrong in ("Did you mean", "multiply", "*(...)", "2*N"))


def test_a_missing_product_sign_is_pointed_out():
    with pytest.raises(InputError, match=r"If r is a factor, write r\*"):
        parse("r(1 - N/K)")


def test_names_that_only_look_like_derivatives():
    model = parse_model('[equations]\nN = "-dN*N"\ndead = "dN*N"', "m")
    assert "dN" in model.parameters


def test_a_declared_name_keeps_its_superscript():
    """By hand: 5*3 - 3**2."""
    model = parse_model('[equations]\nN = "σ²*N - N²"\n[parameters]\n"σ²" = {}', "own")
    assert model.equations["N"].evaluate({"σ²": 5, "N": 3}) == 6
