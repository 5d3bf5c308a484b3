"""Whether a forecast beats the naive ones."""

from collections.abc import Iterator

from fitting.report.estimates.statements import main_fit
from fitting.report.finding import Finding
from fitting.report.text import called, count, decimals, known, level_words, percent
from fitting.results.run import Results
from fitting.results.uncertainty import Validation

MODEL = "model"  # its key among a validation's scores


def findings(results: Results) -> Iterator[Finding]:
    """One forecast that beats the baselines; those that do not are among the warnings."""
    main = main_fit(results)
    for name in sorted(results.paged_fits, key=lambda name: name != main):
        forecast = results.fits[name].forecast
        if forecast and forecast.validation and not baseline_wins(forecast.validation):
            scope = f"In fit {called(name)}: " if name != main else ""
            short = ""
            if MODEL in forecast.validation.scores:
                whose = "its forecasts" if name == main else f"the forecasts of fit {called(name)}"
                short = f"On held-out data, {whose} beat the naive ones."
            yield Finding(scope + forecast_verdict(forecast.validation), short=short)
            return


def baseline_wins(validation: Validation) -> bool:
    return (
        validation.winner != MODEL and validation.winner in validation.scores and MODEL in validation.scores
    )


def forecast_verdict(validation: Validation) -> str:
    origins = len(set(validation.origins) - set(validation.failed_origins))
    if MODEL not in validation.scores or not origins:
        return "No forecast could be scored against held-out data."
    baselines = {
        n: s.relative_crps for n, s in validation.scores.items() if n != MODEL and known(s.relative_crps)
    }
    start = f"On held-out data ({count(origins, 'forecast origin')}),"
    if baseline_wins(validation):
        ratio = baselines.get(validation.winner)
        gain = f": its error (CRPS) is {percent(1 - ratio)} lower" if known(ratio) and ratio < 1 else ""
        text = f"{start} the naive baseline “{validation.winner}” beats the model{gain}."
    elif baselines:
        name = min(baselines, key=lambda n: baselines[n])
        text = (
            f"{start} the model beats the naive baselines: the error (CRPS) of the best of them, “{name}”, "
            f"is {decimals(baselines[name], 2)} times the model’s."
        )
    else:
        text = f"{start} no baseline could be scored against the model."
    coverage = validation.scores[MODEL].shown_coverage
    level = level_words(coverage.level)
    held = f" The model’s {level} intervals held {percent(coverage.share)} of those values."
    return text + (held if known(coverage.share) else "")
