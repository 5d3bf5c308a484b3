"""How fits treat their parameters, and how two fits differ."""

import re

from fitting.report.names import symbols
from fitting.report.text import number
from fitting.results.run import Fit


def prior_in_words(text: str) -> str:
    """ "lognormal(median=3e5, sigma=1)" as "lognormal(median 300,000, sigma 1)"."""
    return re.sub(r"=(-?\d[\d.]*(?:e[-+]?\d+)?)", lambda match: f"\u00a0{number(float(match[1]), 12)}", text)


def differences(before: Fit, after: Fit) -> list[str]:
    """Each assumption that `after` changes, as a phrase such as "lognormal errors"."""
    found = []
    if before.model != after.model:
        found.append(f"the model “{after.model.title}”")
    both = [
        name for name, info in after.parameters.items() if name in before.parameters and info.kind != "noise"
    ]
    was_held = {name: before.parameters[name].role == "fixed" for name in both}
    is_held = {name: after.parameters[name].role == "fixed" for name in both}
    freed = [name for name in both if was_held[name] and not is_held[name]]
    held = [name for name in both if is_held[name] and not was_held[name]]
    if freed:
        found.append(f"{symbols(freed)} estimated")
    if held:
        found.append(f"{symbols(held)} held")
    if (before.noise.name, before.noise.series) != (after.noise.name, after.noise.series):
        found.append(f"{after.noise.name.replace('_', ' ')} errors")
    if before.noise.shared_sigma != after.noise.shared_sigma:
        found.append(
            "one error size for all series" if after.noise.shared_sigma else "an error size for each series"
        )
    if before.noise.ar1 != after.noise.ar1:
        found.append("AR(1) errors" if after.noise.ar1 else "independent errors")
    if before.noise.process_noise != after.noise.process_noise:
        found.append("process noise" if after.noise.process_noise else "no process noise")
    other_prior = [
        name
        for name in both
        if name not in (*freed, *held) and _own_prior(before, name) != _own_prior(after, name)
    ]
    if other_prior and before.posterior and after.posterior:
        found.append(f"another prior for {symbols(other_prior)}")
    return found


def _own_prior(fit: Fit, name: str) -> str:
    info = fit.parameters[name]
    return "" if info.default_prior else info.prior
