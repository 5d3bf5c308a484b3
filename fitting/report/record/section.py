"""What is needed to repeat the run."""

from fitting.report.data.section import observations_table
from fitting.report.document import Bullets, Section
from fitting.report.samples import Draws
from fitting.report.text import code, listing
from fitting.results.run import Results


def section(results: Results, _: Draws) -> Section:
    items = [
        f"To repeat the run, from inside its folder: {code(results.command)}",
        f"Seed: {results.seed}.",
        f"Data: {code(results.data.file)}, with SHA-256 checksum {code(results.data.sha256)}",
        f"Steps run: {listing(map(code, results.steps)) or 'none'}.",
    ]
    if results.other_steps:
        items.append(
            f"Steps not run: {listing(map(code, results.other_steps))}. Add them with {code('--steps')}."
        )
    versions = ", ".join(f"{name}\u00a0{version}" for name, version in results.versions.items())
    items.append(f"Versions: {versions or 'not recorded'}.")
    items.append(
        f"Every table is in {code('tables/')} at full precision, and every figure in {code('figures/')}."
    )
    if len(results.paged_fits) < len(results.fits):
        items.append(
            f"Fits that have no pages here have their tables there too, and {code('run.plot')} draws their "
            "figures, from Python."
        )
    return Section("Repeating this run", [Bullets(items), *observations_table(results.data)])
