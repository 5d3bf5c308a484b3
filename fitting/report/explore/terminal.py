"""An exploration in a few lines of plain text."""

from fitting.report.explore.statements import across_the_set, interaction_and_noise, supported_set
from fitting.report.text import decimals, plain, printable
from fitting.results.run import Results

_MOST_ROWS = 6  # the full fit and its warnings share the screen


def exploration_lines(results: Results, verbose: bool) -> list[str]:
    """The supported candidates, or every one if `verbose`, and then the conclusions."""
    found = results.explore
    if found is None:
        return []
    shown = found.candidates if verbose else found.supported[:_MOST_ROWS]
    width = max(len("Candidate"), *(len(printable(one.name)) for one in shown))
    lines = [f"{'Candidate':<{width}}  {'Weight':>6}  {'nll':>9}"]
    for one in shown:
        row = f"{printable(one.name):<{width}}  {one.weight:6.3f}  {plain(decimals(one.nll, 2)):>9}"
        lines.append(f"{row}  supported" if one.supported else row)
    if len(found.supported) > len(shown):
        lines.append(f"and {len(found.supported) - len(shown)} more")
    note = "A weight charges for each parameter, and an nll does not."
    lines.append(f"{note} These are the Gaussian filter's nlls." if found.process_noise else note)
    if not verbose:  # which prints every finding later
        texts = (supported_set(found), interaction_and_noise(found), across_the_set(found))
        lines += [plain(text) for text in texts if text]
    return [*lines, ""]
