import pytest

from fitting.report.estimates.figures import Intervals, draw_intervals, draw_profiles
from fitting.report.estimates.statements import intervals
from fitting.report.estimates.tables import estimate_blocks
from fitting.report.text import plain
from tests.report import synthetic as made

OLDER = {"complete": False}
NEWER = OLDER | {"verdict": "not_followed", "lower_followed": True, "upper_followed": False}


@pytest.mark.parametrize("stored", [OLDER, NEWER])
def test_a_side_that_was_not_followed_is_never_called_open(stored):
    results = made.results({"one": made.fit(profiles={"K": made.profile(3e5, "lower_only") | stored})})
    fit = results.fits["one"]
    found = fit.profiles["K"]
    assert (found.verdict, found.lower_followed, found.upper_followed) == ("not_followed", True, False)
    sentences, *_, table, figure = estimate_blocks(results.data, "one", fit)
    assert "could not be followed up" in plain(sentences.text) and "only a" not in sentences.text
    assert "could not be followed up" in str(table.rows)
    assert "question mark" in figure.caption and "no limit" not in figure.caption
    for drawn in (
        draw_profiles({"K": found}, 1.92),
        draw_intervals([Intervals("K", 3e5, intervals(fit, "K"))]),
    ):
        assert [text.get_text() for text in drawn.axes[0].texts] == ["?"]
