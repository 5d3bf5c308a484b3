"""Run the lynxfit command on one fit of a bundled study."""

import json
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.harness import ROOT, Options, Usage, lynxfit
from benchmarks.posteriors import Posterior


def fit_of(posterior: Posterior, **changes: Any) -> dict[str, Any]:
    """The bundled study, cut down to this posterior's fit."""
    study = tomllib.loads((ROOT / "pipelines" / f"{posterior.study}.toml").read_text("utf-8"))
    data = study["data"] | {"file": str(ROOT / "pipelines" / study["data"]["file"])}
    return {"seed": 1, "data": data, "fits": {posterior.fit: study["fits"][posterior.fit] | changes}}


def run_study(
    options: Options, study: dict[str, Any], steps: str, memory: bool = False
) -> tuple[Path, Usage]:
    folder = options.new_folder()
    (folder / "given.toml").write_text(tomli_w.dumps(study), "utf-8")
    out = folder / "run"
    return out, lynxfit("run", folder / "given.toml", "--steps", steps, "--out", out, memory=memory)


def fits_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "results.json").read_text("utf-8"))["fits"]


def fill_cache(options: Options) -> None:
    """Only the first command after installing compiles the kernels. `study` times that apart."""
    lynxfit("run", "stan-lynx-hare", "--steps", "fit", "--out", options.new_folder())
