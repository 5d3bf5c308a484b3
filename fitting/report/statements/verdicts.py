"""Which fit ranks best, and whether a forecast beats the naive ones."""

from fitting.report.text import code, count, decimals, known, listing, percent
from fitting.results.uncertainty import Ranked, Ranking, Validation

_CRITERIA = {"PSIS-LOO": "leave-one-out prediction (PSIS-LOO)"}
MODEL = "model"  # its key among a validation's scores


def ranking_verdict(ranking: Ranking) -> str:
    best, *others = ranking.rows
    if not others:
        return f"Fit {code(best.fit)} has no other to be compared with."
    tied = [best, *(row for row in others if row.tied_with_best)]
    worse = [row for row in others if not row.tied_with_best]
    if len(tied) == 1:
        margin = _margin(ranking, worse[0])
        rival = f"the next, {code(worse[0].fit)}" if worse[1:] else code(worse[0].fit)
        return (
            f"By {_CRITERIA.get(ranking.criterion, ranking.criterion)}, {code(best.fit)} is the best fit, "
            f"ahead of {rival}{margin}."
        )
    who = listing(code(row.fit) for row in tied) if worse or len(tied) == 2 else f"the {len(tied)} fits"
    text = f"By {_CRITERIA.get(ranking.criterion, ranking.criterion)}, {who} cannot be told apart"
    if worse:
        text += f"; {listing(code(row.fit) for row in worse)} {'do' if worse[1:] else 'does'} worse"
    simplest, runner_up, *_ = sorted(tied, key=lambda row: row.parameters)
    if simplest.parameters < runner_up.parameters:
        text += f". Of those that tie, {code(simplest.fit)} has the fewest parameters"
    return text + "."


def _margin(ranking: Ranking, row: Ranked) -> str:
    gap = {"PSIS-LOO": row.delta_elpd, "AICc": row.delta_aicc, "BIC": row.delta_bic}[ranking.criterion]
    error = f"\u00a0±\u00a0{decimals(row.delta_se)}" if ranking.criterion == "PSIS-LOO" else ""
    return f" (by {decimals(gap)}{error})" if known(gap) else ""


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
    coverage = validation.scores[MODEL].coverage
    held = f" The model’s 90\u00a0% intervals held {percent(coverage)} of those values."
    return text + (held if known(coverage) else "")
