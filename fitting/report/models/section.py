"""The equations, and how each fit treats each parameter."""

import re
from collections.abc import Mapping

from fitting.report import appendices
from fitting.report.document import (
    AppendixPart,
    Block,
    Bullets,
    Cell,
    Equation,
    Equations,
    Paragraph,
    Section,
    Table,
)
from fitting.report.estimates.statements import main_fit, start_time
from fitting.report.models.statements import prior_in_words
from fitting.report.names import dated, series_label
from fitting.report.samples import Draws
from fitting.report.text import (
    called,
    code,
    count,
    interval,
    known,
    lines,
    listing,
    maths,
    moment,
    number,
    reference,
    sentence,
)
from fitting.results.run import Data, Fit, Results

STOCHASTIC = (
    f"the states follow these stochastic differential equations (in Itô’s sense), where each {maths('W')} is "
    f"a Wiener process and each {maths('tau')} the size of the noise:"
)


def _by_model(results: Results) -> list[dict[str, Fit]]:
    groups: dict[str, dict[str, Fit]] = {}
    for name, fit in results.fits.items():
        groups.setdefault(fit.model.model_dump_json(), {})[name] = fit
    return list(groups.values())


def section(results: Results, _: Draws) -> Section:
    groups = _by_model(results)
    blocks: list[Block] = []
    described = [f"{called(name)}: {sentence(fit.about)}" for name, fit in results.fits.items() if fit.about]
    if described:
        keys = "; ".join(f"{code(name)} is {called(name)}" for name, fit in results.fits.items() if fit.title)
        blocks += [Paragraph(f"The study makes {count(len(results.fits), 'fit')}."), Bullets(described)]
        if keys:
            blocks.append(AppendixPart(appendices.PRIORS, [Paragraph(f"In the run’s files, {keys}.")]))
    main = main_fit(results)
    for fits in groups:
        shown = len(groups) <= 2 or main in fits
        section = _model(results.data, fits)
        blocks.append(section if shown else AppendixPart(appendices.PRIORS, [section]))
        blocks.append(AppendixPart(appendices.PRIORS, [parameter_table(fits)]))
    return Section("Models" if len(groups) > 1 else "The model", blocks)


def _model(data: Data, fits: Mapping[str, Fit]) -> Section:
    model = next(iter(fits.values())).model
    equations = [Equation(state, rate, "rate") for state, rate in model.equations.items()]
    equations += [Equation(name, body) for name, body in model.define.items()]
    equations += [Equation(state, start, "start") for state, start in model.initial.items()]
    labelled = ((body, series_label(data, name)) for name, body in model.observe.items())
    observed = [f"{maths(body)} is {label}" for body, label in labelled if body != label]
    noises: dict[str, list[str]] = {}
    for name, fit in fits.items():
        noises.setdefault(fit.noise.about, []).append(name)
    text = f"Here {listing(observed)}." if observed else ""
    for about, names in noises.items():
        subject, verb = ("Fits", "assume") if len(names) > 1 else ("Fit", "assumes")
        text += f" {subject} {listing(map(called, names))} {verb} {sentence(about)}"
    starts: dict[float, list[str]] = {}
    for name, fit in fits.items():
        starts.setdefault(start_time(data, fit), []).append(name)
    when = []
    for time, names in starts.items():
        scope = f" in {listing(map(called, names))}" if len(starts) > 1 else ""
        when.append(moment(time) + dated(data, time) + scope)
    if any(len(set(fit.starts.values())) > 1 for fit in fits.values()):
        text += (
            f" The initial values hold at each experiment’s start, as {reference('experiments')} gives it."
        )
    else:
        text += f" The initial values hold at {'day' if data.origin else data.time_label} {listing(when)}."
    for timing, changes in model.events:
        text += (
            f" An event {timing} sets "
            f"{listing(f'{maths(state)} to {maths(body)}' for state, body in changes.items())}."
        )
    for note in dict.fromkeys(note for fit in fits.values() for note in fit.notes):
        names = [name for name, fit in fits.items() if note in fit.notes]
        text += (" " if len(names) == len(fits) else f" For {listing(map(called, names))}: ") + sentence(note)
    if model.source:
        text += f" Source: {sentence(model.source)}"
    text += f" The parameters and priors are in {reference(f'parameters {next(iter(fits))}')}."
    blocks: list[Block] = [Equations(equations), Paragraph(text.lstrip()), *_with_process_noise(fits)]
    return Section(
        code(model.name) + (f": {model.title}" if model.title not in ("", model.name) else ""), blocks
    )


def _with_process_noise(fits: Mapping[str, Fit]) -> list[Block]:
    noisy = {name: fit for name, fit in fits.items() if fit.noise.process_noise}
    if not noisy:
        return []
    fit = next(iter(noisy.values()))
    scope = f", in {listing(map(called, noisy))}," if len(noisy) < len(fits) else ","
    return [Paragraph(f"With process noise{scope} {STOCHASTIC}"), stochastic_equations(fit)]


def stochastic_equations(fit: Fit) -> Equations:
    taus = {state: fit.noise.taus.get(state, f"tau_{state}") for state in fit.model.equations}
    return Equations(
        [Equation(state, rate, "rate", taus[state]) for state, rate in fit.model.equations.items()]
    )


def parameter_table(fits: Mapping[str, Fit]) -> Table:
    rows: list[list[Cell]] = []
    for parameter in dict.fromkeys(
        info.copy_of or name for fit in fits.values() for name, info in fit.parameters.items()
    ):
        users: dict[str, list[str]] = {}  # each fit that has the parameter, and its copies there
        for name, fit in fits.items():
            own = [key for key, info in fit.parameters.items() if parameter in (key, info.copy_of)]
            if own:
                users[name] = own
        treatments: dict[str, list[str]] = {}
        for name, own in users.items():
            treatments.setdefault(_treatments(fits[name], parameter, own), []).append(name)
        cell = lines(
            text if len(names) == len(fits) else f"{text} in {', '.join(map(code, names))}"
            for text, names in treatments.items()
        )
        infos = [fits[name].parameters[own[0]] for name, own in users.items()]
        units = " or ".join(dict.fromkeys(info.unit or "none" for info in infos))
        rows.append([maths(parameter), infos[0].about, "" if units == "none" else units, cell])
    records: list[dict[str, Cell]] = [
        {"fit": name, "parameter": parameter}
        | info.model_dump()
        | {"default_prior": str(info.default_prior).lower()}
        for name, fit in fits.items()
        for parameter, info in fit.parameters.items()
    ]
    first, fit = next(iter(fits.items()))
    caption = f"Parameters of {code(fit.model.name)}."
    if any(map(_sampled, fits.values())):
        caption += (
            " Priors are cut off at a parameter’s range. The best fit keeps to that range, but uses a "
            "prior only where it integrates over one."
        )
    if any("†" in str(row[-1]) for row in rows):
        caption += " † marks a default prior, scaled to the data rather than taken from outside knowledge."
    header = ["Symbol", "Meaning", "Unit", "Value, prior or definition"]
    return Table(f"parameters {first}", caption, header, rows, "llll", records)


def _sampled(fit: Fit) -> bool:
    return fit.posterior is not None or "sample" in fit.errors


def _treatments(fit: Fit, stem: str, names: list[str]) -> str:
    """Of a parameter and its copies. Copies that are treated alike, but for their numbers, are one entry."""
    if names == [stem]:
        return _treatment(fit, stem)
    kinds: dict[str, list[str]] = {}
    for name in names:
        info = fit.parameters[name]
        pooled = (
            stem in fit.variation
            and fit.variation[stem].spread
            and name in fit.variation[stem].copies.values()
        )
        text = (
            f"{fit.variation[stem].spread} about it, with sd {maths(stem + '_sd')}"
            if pooled
            else _treatment(fit, name)
        )
        kinds.setdefault(text if info.owner else "", []).append(info.owner)
    parts = [_treatment(fit, stem)] if kinds.pop("", None) else []
    alike: dict[str, list[str]] = {}
    for text in kinds:
        alike.setdefault(re.sub(r"[\d.,−]+|\ufdd0p-?\d+\ufdd1", "", text), []).append(text)
    for texts in alike.values():
        owners = [owner for text in texts for owner in kinds[text]]
        if texts[2:]:
            parts.append(f"for each of {len(owners)}, as for {owners[0]}: {texts[0]}")
        else:
            parts += [
                f"for {listing(kinds[text]) if len(kinds[text]) < 4 else f'each of {len(kinds[text])}'}: "
                f"{text}"
                for text in texts
            ]
    return "; ".join(parts)


def _treatment(fit: Fit, name: str) -> str:
    info = fit.parameters[name]
    if info.role == "derived":
        return maths(info.expr) if info.expr else "derived"
    prior = prior_in_words(info.prior)
    if info.default_prior:
        prior += "†"
    if info.role == "integrated":
        return f"integrated over {prior}"
    if info.role == "fixed":
        estimate = fit.least_squares.parameters.get(name) if fit.least_squares else None
        return f"held at {number(estimate.value, 5)}" if estimate else "held"
    text = prior if _sampled(fit) and info.prior else "free"
    stated = known(info.min) and known(info.max) and f"(min={info.min:.4g}, max={info.max:.4g})" in info.prior
    if (info.min == 0 and not known(info.max)) or (stated and text != "free"):
        return text
    return f"{text}, range {interval(info.min, info.max).replace('no limit', 'unlimited')}"
