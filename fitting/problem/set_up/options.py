"""Options of a fit that would do nothing."""

from collections.abc import Iterator

from fitting.problem.builder import ProblemBuilder
from fitting.results.diagnostics import Diagnostic


def without_effect(option: str, cause: str, remedy: str = "Leave it out.") -> Diagnostic:
    """`cause` follows the words "has no effect"."""
    return Diagnostic(
        code="option_without_effect",
        severity="set_up",
        message=f"The option {option} has no effect{cause}.",
        remedy=remedy,
        names=[option],
    )


def idle_options(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    spec, observed = builder.spec, builder.observed
    if spec.shared_sigma and not any(one.names for one in observed):
        yield without_effect("shared_sigma", ", since this noise has no size to fit")
    if not any(one.limits.detection for one in observed):
        yield from _below_the_limit(builder)
    named = spec.noise if isinstance(spec.noise, dict) else {}
    for name, family in named.items():
        # On the command line, a family for all the other series is written out for each of them.
        if not any(name == one.series.name or family == one.family.name for one in observed):
            yield without_effect("noise", f" on {name}, which has no counts", "Name its column, or drop it.")
    counted = {one.series.name for one in observed}
    for name in spec.change_over:
        if name not in counted:
            yield without_effect("change_over", f" on {name}, which has no counts")
    yield from _idle_entries(builder)


def _idle_entries(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    for name, entry in builder.spec.parameters.items():
        key = f"parameters.{name}"
        if entry.value is not None and entry.per not in (None, "study") and not entry.spread:
            remedy = f"Drop it, or fix one copy alone, as {name}[NAME]."
            yield without_effect(f"{key}.per", f", since {name} is fixed", remedy)
        is_replaced = name in builder.source.parameters and name not in builder.model.parameters
        for bound in ("min", "max"):
            if is_replaced and getattr(entry, bound) is not None:
                remedy = "Use the functions min() and max() in the expr."
                yield without_effect(f"{key}.{bound}", " on an expr that changes with time", remedy)
        held = {one.held.get(name) for one in builder.experiments}
        if None not in held and entry.value not in held:
            yield without_effect(key, ", since every experiment sets its own value")


def limit_on_some_series(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    """One detection limit serves all series, but censors only those that have undetected counts."""
    if any(one.limits.detection for one in builder.observed):
        yield from _below_the_limit(builder)


def _below_the_limit(builder: ProblemBuilder) -> Iterator[Diagnostic]:
    limit = builder.spec.detection_limit
    if limit is None:
        return
    for one in builder.observed:
        lower = (one.series.values < limit) & (one.series.censored == 0)
        if lower.any() and not one.limits.detection:
            yield without_effect(
                "detection_limit",
                f" on {one.series.name}, which has lower values but none that is marked as undetected",
                f"If they were not measured, write them as <{limit:.10g}.",
            )
