import math

import pytest

from fitting.report.names import split_symbol
from fitting.report.text import code, interval, listing, maths, number, percent, plain, spans


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0, "0"),
        (0.56823, "0.568"),
        (-2.8323e-5, "−2.83e-5"),
        (986415, "986,000"),
        (999999, "1e6"),
        (100, "100"),
        (None, "–"),
        (math.nan, "–"),
        (math.inf, "∞"),
    ],
)
def test_numbers_have_three_significant_figures(value, shown):
    assert plain(number(value)) == shown


def test_an_interval_tells_its_ends_apart_and_shows_open_ones():
    assert interval(1000.21, 1000.34) == "1,000.21 to 1,000.34"
    assert [interval(None, 2), interval(2, math.inf), interval(None, None)] == [
        "below 2",
        "above 2",
        "no limit",
    ]


def test_a_share_is_not_rounded_to_none_or_all():
    shown = [percent(share).replace("\u00a0", " ") for share in (0, 1e-5, 0.045, 0.22, 0.996, 0.99999, 1)]
    assert shown == ["0 %", "under 0.1 %", "4.5 %", "22 %", "99.6 %", "over 99.9 %", "100 %"]


def test_long_lists_are_cut_short():
    assert listing("abc") == "a, b and c"
    assert listing("abcdef", most=2) == "a, b and 4 more"


def test_marks_survive_any_content_and_control_characters_do_not():
    text = f"a\x1b[2J\n{code(maths('x'))}\x00"
    assert [kind for kind, content in spans(text) if content] == ["text", "code"]
    assert plain(text).isprintable()


def test_names_become_letters_and_subscripts():
    names = ("beta_P", "N0", "sigma_prey", "lambda", "growth_rate", "ar1")
    assert list(map(split_symbol, names)) == [
        ("β", "P"),
        ("N", "0"),
        ("σ", "prey"),
        ("λ", ""),
        ("growth_rate", ""),
        ("ar1", ""),
    ]
