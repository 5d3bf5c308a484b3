"""The title of a report whose study gives none."""

from collections.abc import Iterable

from fitting.results.run import Fit

_LONGEST_MODEL_TITLE = 60  # characters; a longer one would take the title to a third line


def default_title(fits: Iterable[Fit], data_name: str) -> str:
    models = {fit.model.name: fit.model for fit in fits}
    if len(models) > 1:
        return f"{len(models)} models fitted to {data_name}"
    (model,) = models.values()
    if model.title != model.name and len(model.title) <= _LONGEST_MODEL_TITLE:
        return f"{model.title}: a fit to {data_name}"
    if model.name == "model":  # one that was given as a dict
        return f"A model fitted to {data_name}"
    return f"The {model.name} model, fitted to {data_name}"
