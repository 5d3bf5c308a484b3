"""The design of a set of feeding trials, in words."""

from fitting.report.names import duration
from fitting.report.text import count, number
from fitting.results.run import Data
from fitting.results.trials import DURATION, OFFERED, PREDATORS


def input_values(data: Data, name: str) -> list[float]:
    """Its distinct values, in order."""
    tables = [one.inputs for one in data.experiments.values()] or [data.inputs]
    return sorted({value for inputs in tables for value in inputs[name].values})


def _span(values: list[float]) -> str:
    return number(values[0], 4) if len(values) == 1 else f"{number(values[0], 4)} to {number(values[-1], 4)}"


def _trials(data: Data) -> str:
    return count(sum(len(series.values) for series in data.series.values()), "feeding trial")


def subtitle_of_trials(data: Data) -> str:
    assert data.trials
    prey = "replaced" if data.trials.replaced else "not replaced"
    return f"{_trials(data)} with {_span(input_values(data, OFFERED))} prey, {prey}"


def design_in_words(data: Data) -> str:
    assert data.trials
    offered, predators = input_values(data, OFFERED), input_values(data, PREDATORS)
    text = _trials(data)
    if data.trials.has_duration:
        text += f" of {duration(data, _span(input_values(data, DURATION)))}"
    noun = "predator" if predators == [1] else "predators"
    text += f", with {_span(predators)} {noun} and {_span(offered)} prey"
    if offered[1:]:
        text += f" ({len(offered)} densities)"
    return f"{text}, which were {'' if data.trials.replaced else 'not '}replaced as they were eaten"
