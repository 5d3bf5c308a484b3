"""Which fit ranks best."""

from collections.abc import Iterator

from fitting.report.adequacy import failed_checks
from fitting.report.finding import Finding, Rank
from fitting.report.text import called, decimals, known, listing
from fitting.results.run import Results
from fitting.results.uncertainty import Ranked, Ranking

_CRITERIA = {
    "PSIS-LOO": "leave-one-out prediction (PSIS-LOO)",
    "leave-future-out": "leave-future-out prediction",
}
PREDICTIVE = tuple(_CRITERIA)


def has_failed(ranking: Ranking) -> bool:
    """Does its order rest on draws that cannot be trusted? There is then a warning, and no finding."""
    return ranking.criterion in PREDICTIVE and not all(row.converged and row.reliable for row in ranking.rows)


def findings(results: Results) -> Iterator[Finding]:
    for ranking in results.comparison:
        if len(ranking.rows) > 1 and not has_failed(ranking):
            models = {results.fits[row.fit].model.name for row in ranking.rows if row.fit in results.fits}
            contest = len(models) == len(ranking.rows)  # rather than variants of one model
            tied = [called(row.fit) for row in ranking.rows if row.tied_with_best or row is ranking.rows[0]]
            short = (
                f"Fits {listing(tied, most=3)} cannot be told apart."
                if tied[1:]
                else f"Fit {tied[0]} predicts the data best{_margin(ranking, ranking.rows[1])}."
            )
            yield Finding(
                ranking_verdict(ranking) + checks_on_the_first(results, ranking),
                rank=Rank.CONTEST if contest else Rank.NORMAL,
                short=short,
            )


def checks_on_the_first(results: Results, ranking: Ranking) -> str:
    """A fit can rank first and still fail its checks. Empty, or sentences with a space before them."""
    first = ranking.rows[0].fit
    faults = failed_checks(results.data, results.fits[first]) if first in results.fits else []
    if not faults or has_failed(ranking):
        return ""
    text = f" The first, {called(first)}, gives {listing(faults)}."
    if results.recommended:
        text += (
            f" The recommendation of {called(results.recommended)} rests on the checks, and not on this "
            "order."
        )
    return text


def ranking_verdict(ranking: Ranking) -> str:
    best, *others = ranking.rows
    if not others:
        return f"Fit {called(best.fit)} has no other to be compared with."
    if has_failed(ranking):
        return f"The comparison by {_CRITERIA[ranking.criterion]} failed, so its order is not to be trusted."
    tied = [best, *(row for row in others if row.tied_with_best)]
    worse = [row for row in others if not row.tied_with_best]
    if len(tied) == 1:
        margin = _margin(ranking, worse[0])
        rival = f"the next, {called(worse[0].fit)}" if worse[1:] else called(worse[0].fit)
        return (
            f"By {_CRITERIA.get(ranking.criterion, ranking.criterion)}, {called(best.fit)} ranks first, "
            f"ahead of {rival}{margin}."
        )
    who = listing(called(row.fit) for row in tied) if worse or len(tied) == 2 else f"the {len(tied)} fits"
    text = f"By {_CRITERIA.get(ranking.criterion, ranking.criterion)}, {who} cannot be told apart"
    if worse:
        text += f"; {listing(called(row.fit) for row in worse)} {'do' if worse[1:] else 'does'} worse"
    simplest, runner_up, *_ = sorted(tied, key=lambda row: row.parameters)
    if simplest.parameters < runner_up.parameters:
        text += f". Of those that tie, {called(simplest.fit)} has the fewest parameters"
    return text + "."


def _margin(ranking: Ranking, row: Ranked) -> str:
    gap = {"AICc": row.delta_aicc, "BIC": row.delta_bic}.get(ranking.criterion, row.delta_elpd)
    error = f"\u00a0±\u00a0{decimals(row.delta_se)}" if ranking.criterion in PREDICTIVE else ""
    return f" (by {decimals(gap)}{error})" if known(gap) else ""
