"""One level for every interval and band, against the closed forms of a straight line's regression."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitting
from fitting.errors import InputError
from tests.support import line_data

pytestmark = pytest.mark.filterwarnings("ignore::fitting.FitWarning")

LINE = {"equations": {"x": "slope"}, "parameters": {"slope": {"min": -np.inf}, "x0": {"min": -np.inf}}}
SIGMA = 2.0
(SERIES,) = line_data().series
COUNTS = pd.DataFrame({"time": SERIES.times, "x": SERIES.values})


@pytest.mark.slow
def test_every_interval_and_label_follows_the_level(tmp_path):
    """With sigma known, the slope is normal with variance sigma**2 / sum((t - mean t)**2)."""
    options = {"noise": "normal", "parameters": {"sigma_x": SIGMA}, "ess": 4000, "refits": 2000}
    fit = fitting.fit(COUNTS, LINE, level=0.8, steps="all", out=tmp_path, **options).results.fits["model"]
    slope = stats.linregress(SERIES.times, SERIES.values).slope
    error = SIGMA / np.sqrt(np.sum((SERIES.times - SERIES.times.mean()) ** 2))
    exact = stats.norm(slope, error).interval(0.8)
    for found, tolerance in (
        (fit.least_squares.parameters["slope"], 0.01),
        (fit.profiles["slope"], 0.01),
        (fit.bootstrap["parametric"].intervals["slope"], 0.15),
        (fit.posterior.parameters["slope"].at_level, 0.15),
    ):
        assert (found.lower, found.upper) == pytest.approx(exact, abs=tolerance * error)

    band = fit.posterior.bands.credible["x"]
    ratio = np.subtract(band.at_level.upper, band.at_level.lower) / np.subtract(band.upper, band.lower)
    assert ratio.mean() == pytest.approx(stats.norm.ppf(0.9) / stats.norm.ppf(0.95), rel=0.08)

    pages = [tmp_path / "report.html", *(tmp_path / "figures").iterdir()]
    text = " ".join(page.read_text("utf-8") for page in pages)
    levels = re.findall(r"(\d+)\s% (?:\w+ )?(?:intervals?|credible|predictive|coverage|level)", text)
    assert set(levels) == {"80"}
    assert fitting.load_run(tmp_path).results.level == 0.8
    assert "level = 0.8" in (tmp_path / "study.toml").read_text("utf-8")


def test_a_level_in_percent_is_refused_with_the_share_to_give():
    with pytest.raises(InputError, match=r"level.*such as 0\.9 for 90 %"):
        fitting.fit(COUNTS, LINE, level=95)


def test_two_fits_cannot_have_different_levels(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("[data]\nfile = 'a.csv'\n[fits.a]\nlevel = 0.9\n[fits.b]\nlevel = 0.8\n")
    with pytest.raises(InputError, match="one level for all its fits"):
        fitting.run(study)
