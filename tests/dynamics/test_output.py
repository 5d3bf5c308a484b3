"""Dynamics as JSON, as text, as figures and in the report.

The equilibria, periods, Hopf points and the bound on epsilon are those of test_papers.py, rounded. The
share of draws that cycle is about 1/3, since K is lognormal with a width of 0.3 and the Hopf point is 0.41
widths above its median. The period of about 20 at K = 5e5 is that of the cycle whose stiff counterpart
SciPy closes in test_general.py.
"""

import io
import json
import subprocess
import sys

import pytest

from fitting.dynamics import fit_dynamics
from fitting.report.document import Figure, Paragraph, Table, walk
from fitting.report.dynamics.figures import dynamics_figure
from fitting.report.dynamics.section import section
from fitting.report.dynamics.statements import findings
from fitting.report.dynamics.terminal import describe
from fitting.report.style import to_svg
from fitting.report.text import plain
from fitting.results.dynamics import Dynamics, FitDynamics
from tests.dynamics.cases import LIU, TABLE_2, model, run
from tests.dynamics.test_posterior import SIZES, START, scatter
from tests.report import synthetic

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scanned():
    return run("chang_shim", ("alpha", 0.5, 5), alpha=4, beta=1, gamma=-0.5)


def fitted(name="limit", draws=200, **changes):
    best = model(name).with_defaults(TABLE_2 | START | changes)
    return fit_dynamics(model(name), best, scatter(best, draws, K=0.3) if draws else None, SIZES, 1)


def test_json(scanned):
    summary = json.loads(scanned.summary_json())
    assert set(summary["equilibria"][0]) == {"state", "stable", "kind", "eigenvalues"}
    assert set(summary["cycles"][0]) == {"period", "min", "max", "stable", "multipliers"}
    assert [point["kind"] for point in summary["bifurcations"]] == ["transcritical", "hopf"]
    assert not {"portrait", "diagram"} & set(summary)
    assert Dynamics.model_validate_json(scanned.model_dump_json()) == scanned
    stored = fitted(chi=0, K=float("inf"), draws=0).model_dump_json()
    assert FitDynamics.model_validate_json(stored).model_dump_json() == stored


def test_text(scanned):
    text = describe(scanned)
    for words in (
        "N = 1, P = 1.5: unstable focus",
        "stable, period 18.4363",
        "alpha = 3: supercritical Hopf",
    ):
        assert words in text
    check = "import sys, fitting.report.dynamics.terminal; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_figures(scanned):
    cases = {
        "supercritical Hopf": scanned,
        "basin of (93.44, 85.36)": run("liu", **LIU, phi="180*sin(N/12.5) + 200"),
        "stable node": run("N = N*(1 - N)"),
    }
    for entry, dynamics in cases.items():
        figure = dynamics_figure(dynamics)
        figure.savefig(io.BytesIO(), format="png", dpi=40)
        assert entry in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_report_speaks_of_one_fit_and_of_epsilon():
    fits = {
        "bare": synthetic.fit(dynamics=fitted(draws=0, chi=0, K=3e14)),
        "sampled": synthetic.fit(dynamics=fitted(), posterior=synthetic.posterior(converged=False)),
        "fast": synthetic.fit(dynamics=fitted("epsilon", 0)),
    }
    results = synthetic.results(fits)
    outcome, epsilon = (finding.text for finding in findings(results))
    for words in (
        "'sampled' settles",
        "9.2 years",
        "of about the data’s period in",
        "unlike any in the data (median period 17",
        "has not converged",
    ):
        assert words in outcome
    assert "Assumption 2.2 holds for epsilon below 0.0111" in epsilon
    blocks = list(walk(section(results, {}).blocks))
    assert "passes 343,000" in " ".join(plain(b.text) for b in blocks if isinstance(b, Paragraph))
    assert [b.name for b in blocks if isinstance(b, Table)] == [
        "coexistence sampled",
        "outcomes",
        "conditions",
    ]
    assert [b"Hopf point" in to_svg(b.draw) for b in blocks if isinstance(b, Figure)] == [True]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"K": 1e4}, "loses its predators"),
        ({"K": 3e14}, "reaches no cycle"),
        ({"K": 5e5}, "limit cycle of 20"),
    ],
)
def test_each_outcome_has_its_sentence(changes, words):
    results = synthetic.results({"one": synthetic.fit(dynamics=fitted(draws=0, **changes))})
    assert words in findings(results)[0].text
    assert words in plain(section(results, {}).blocks[0].text)


def test_a_posterior_that_disagrees_is_mentioned():
    fits = {name: synthetic.fit(dynamics=fitted(draws=20, K=K)) for name, K in (("poor", 1e5), ("rich", 2e6))}
    text = findings(synthetic.results(fits))[0].text
    assert (
        "So does every posterior draw. Those of fit 'rich' give sustained cycles, of any period, in 100"
        in text
    )
