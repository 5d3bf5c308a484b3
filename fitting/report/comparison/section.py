"""Which fit to believe."""

from functools import partial

from fitting.report import appendices
from fitting.report.comparison.figures import draw_ranking
from fitting.report.comparison.statements import PREDICTIVE, ranking_verdict
from fitting.report.document import AppendixPart, Block, Cell, Figure, Paragraph, Section, Table
from fitting.report.names import titles
from fitting.report.samples import Draws
from fitting.report.text import MISSING, called, decimals, known, listing, strong
from fitting.results.run import Results
from fitting.results.uncertainty import Ranked, Ranking

_MEASURES = {
    "density": "densities",
    "counts": "probabilities of counts",
    "censored density": "censored densities",
}


def section(results: Results, _: Draws) -> Section:
    rankings = [ranking for ranking in results.comparison if ranking.rows]
    blocks: list[Block] = []
    if len(rankings) > 1:
        kinds = listing(_MEASURES[ranking.measure] for ranking in rankings)
        blocks.append(
            Paragraph(f"The likelihoods are {kinds}. These cannot be compared, so each kind is ranked alone.")
        )
    elif all(len(ranking.rows) == 1 for ranking in rankings):
        return Section("Comparison", [])
    for position, ranking in enumerate(rankings, 1):
        blocks += _ranking(results, ranking, f"comparison {position}" if len(rankings) > 1 else "comparison")
    return Section("Comparison", blocks)


def _ranking(results: Results, ranking: Ranking, name: str) -> list[Block]:
    text = ranking_verdict(ranking)
    if len(ranking.rows) == 1:
        return [Paragraph(text)]
    leaders = {
        "AICc": [row.fit for row in ranking.rows if row.delta_aicc == 0],
        "BIC": [row.fit for row in ranking.rows if row.delta_bic == 0],
    }
    for criterion, fits in leaders.items():
        if fits and ranking.rows[0].fit not in fits:
            text += f" {criterion} would put {called(fits[0])} first."
    with_ar1 = {results.fits[row.fit].noise.ar1 for row in ranking.rows if row.fit in results.fits}
    if ranking.criterion == "PSIS-LOO" and len(with_ar1) > 1:
        text += (
            " With AR(1) errors, a left-out observation is predicted with the help of its neighbours, so a "
            "lead of such a fit speaks for its errors and not for its equations."
        )
    if ranking.criterion == "leave-future-out":
        text += (
            " Some of these fits have serially dependent errors, which leave-one-out would flatter. So "
            f"leave-future-out cross-validation predicted each of the last {ranking.predicted} observations "
            "from earlier ones alone"
        )
        noisy = any(
            results.fits[row.fit].noise.process_noise for row in ranking.rows if row.fit in results.fits
        )
        text += ", under process noise by the Gaussian filter." if noisy else "."
    text += " A ranking says which fit predicts these data best, not that any of them is right."
    blocks: list[Block] = [Paragraph(text), _table(ranking, name)]
    if ranking.criterion in PREDICTIVE and len(ranking.rows) > 2:
        rows = [
            (titles(results).get(row.fit, row.fit), row.delta_elpd, row.delta_se, row.tied_with_best)
            for row in ranking.rows
        ]
        caption = (
            "How far each fit’s predictive score is below the best, ± one standard error of that difference."
        )
        draw = partial(draw_ranking, rows, "Δelpd (log predictive density)")
        blocks.append(AppendixPart(appendices.FITS, [Figure(f"{name} plot", caption, draw)]))
    return blocks


def _table(ranking: Ranking, name: str) -> Table:
    loo = any(known(row.elpd_loo) for row in ranking.rows)
    header = ["Fit", "Free", "nll", "ΔAICc", "Weight", "ΔBIC"]
    caption = (
        f"Fits ranked by {ranking.criterion}. Δ is the distance from the best by that measure; the weight "
        "is AICc’s."
    )
    if loo:
        header += ["elpd ± s.e.", "Δelpd ± s.e."]
    with_k = any(known(row.max_pareto_k) for row in ranking.rows)
    if with_k:
        header.append("Largest k")
        caption += (
            " The elpd is the leave-one-out log predictive density (PSIS-LOO), unreliable for observations "
            "whose Pareto k is above 0.7; their number is in brackets."
        )
    elif loo:
        caption += " The elpd is the log predictive density."
    rows = [_row(row, loo, with_k, position) for position, row in enumerate(ranking.rows)]
    records = [
        {k: str(v).lower() if isinstance(v, bool) else v for k, v in row.model_dump().items()}
        for row in ranking.rows
    ]
    return Table(name, caption, [*header, "Verdict"], rows, records=records)


def _row(row: Ranked, loo: bool, with_k: bool, position: int) -> list[Cell]:
    cells: list[Cell] = [called(row.fit), row.parameters, decimals(row.nll), decimals(row.delta_aicc)]
    cells += [decimals(row.aicc_weight, 2), decimals(row.delta_bic)]
    verdict = "tied" if row.tied_with_best else "worse"
    if position == 0:
        verdict = "first"
    if loo:
        cells += [_with_error(row.elpd_loo, row.elpd_se), _with_error(row.delta_elpd, row.delta_se)]
        if with_k:
            unreliable = f" ({row.high_pareto_k})" if row.high_pareto_k else ""
            cells.append(decimals(row.max_pareto_k, 2) + unreliable)
        if known(row.elpd_loo) and not row.converged:
            verdict += f", {strong('not converged')}"
    return [*cells, verdict]


def _with_error(value: float, error: float) -> str:
    if not known(value):
        return MISSING
    return f"{decimals(value)} ± {decimals(error)}" if error > 0 else decimals(value)
