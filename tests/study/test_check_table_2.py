"""A short form of the script that checks the study with none of our numerics."""

import ast
import subprocess
import sys
import tomllib

import pytest
import tomli_w

import fitting
from tests.support import ROOT, TABLE

SCRIPT = ROOT / "pipelines" / "check_table_2.py"


def test_it_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text("utf-8"))))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert set(modules) <= {
        "argparse",
        "json",
        "pathlib",
        "corner",
        "emcee",
        "lmfit",
        "numpy",
        "scipy.integrate",
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fitting.FitWarning")
def test_it_agrees_with_the_study(tmp_path):
    fits = tomllib.loads((ROOT / "pipelines" / "hare-lynx.toml").read_text("utf-8"))["fits"]
    keys = ("model", "noise", "shared_sigma", "parameters")
    study = {
        "data": {"file": str(TABLE), "scale": 1000},
        "fits": {name: {key: fits[name][key] for key in keys} for name in ("refit", "free")},
    }
    study["fits"]["refit"]["steps"] = ["fit"]
    (tmp_path / "study.toml").write_text(tomli_w.dumps(study), "utf-8")
    run = fitting.run(tmp_path / "study.toml", out=tmp_path / "out", steps="fit,sample", workers=1)

    options = ["--study", tmp_path / "out", "--steps", "1000", "--corner", tmp_path / "corner.png"]
    printed = subprocess.check_output([sys.executable, SCRIPT, *options], text=True)
    of_refit, of_posterior, _ = printed.split("\n\n")

    def rows(text):
        return {line[:12].strip(): line[12:].split() for line in text.splitlines()}

    for name in ("beta_N", "kappa", "beta_P", "eta", "SSE / 1e6"):
        _, here, theirs, *errors = map(float, rows(of_refit)[name])
        assert here == pytest.approx(theirs, rel=2e-4) and errors[:1] == pytest.approx(errors[1:], rel=0.01)
    for name, marginal in run.results.fits["free"].posterior.parameters.items():
        if name in ("r", "kappa", "chi", "d", "c", "sigma"):
            here, theirs = map(float, rows(of_posterior)[name][2:4])
            assert theirs == pytest.approx(marginal.q50, rel=1e-4)
            # The short chains hold a few hundred effective draws.
            assert abs(here - theirs) < 0.3 * marginal.sd
    assert (tmp_path / "corner.png").read_bytes().startswith(b"\x89PNG")
