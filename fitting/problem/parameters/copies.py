"""Which copy of each quantity each experiment uses: the study's, its level's or its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fitting.errors import InputError, did_you_mean
from fitting.models import Expression
from fitting.models.expression import symbol
from fitting.problem.experiment import Experiment
from fitting.problem.parameters.free import Pool
from fitting.problem.parameters.roles import Roles, Specs
from fitting.problem.spec import ParameterSpec, copy_name

_FEWEST_POOLED = 3  # two copies have no more to tell than a median and an sd would take from them


def split_name(name: str) -> tuple[str, str]:
    base, bracket, owner = name.partition("[")
    return (base.strip(), owner[:-1]) if bracket and owner.endswith("]") else (name, "")


class Copies:
    """`roles` are those of one experiment, and `self.roles` those of them all."""

    def __init__(
        self,
        roles: Roles,
        entries: Specs,
        initial: Sequence[str],
        experiments: Sequence[Experiment],
        place: str,
    ) -> None:
        self._experiments = experiments
        self._place = place
        self.owners: dict[str, list[str]] = {}  # for each experiment; empty for the study
        self.per: dict[str, str] = {}
        self.pools: dict[str, Pool] = {}
        # For each pooled copy's standard score, the copy's name and owner.
        self.latent: dict[str, tuple[str, str]] = {}
        self.roles = Roles({}, {}, {}, {}, {})
        # For each experiment, its copy of each quantity in terms of what is free or fixed.
        self.forms: list[dict[str, Expression]] = [{} for _ in experiments]
        for name in [*roles.free, *roles.fixed]:
            self._add(name, roles, entries.get(name) or ParameterSpec(), name in initial)
        for name, formula in roles.tied.items():
            self._add_formula(name, formula, self.roles.tied, roles.limits.get(name))
        for name, formula in roles.reported.items():
            self._add_formula(name, formula, self.roles.reported, roles.limits.get(name))

    def names(self, name: str) -> list[str]:
        """For each experiment."""
        return [copy_name(name, owner) for owner in self.owners[name]]

    def name(self, name: str, experiment: int) -> str:
        return copy_name(name, self.owners[name][experiment])

    def users(self, name: str, owner: str) -> frozenset[int]:
        return frozenset(index for index, one in enumerate(self.owners[name]) if one == owner)

    def _labels(self, name: str, per: str) -> list[str]:
        """The owner of each experiment's copy."""
        if per == "experiment" and len(self._experiments) > 1:
            return [one.name for one in self._experiments]
        if per in ("study", "experiment"):
            return [""] * len(self._experiments)
        for one in self._experiments:
            if not one.data.levels.get(per):
                where = (
                    f"experiment '{one.name}' has no value in it"
                    if per in one.data.levels
                    else "there is no such column"
                )
                raise InputError(
                    f"{self._place}.{name}.per: '{per}': {where}. Give study, experiment, or a column that "
                    "classes every experiment."
                )
        return [one.data.levels[per] for one in self._experiments]

    def _owners(self, name: str, labels: Sequence[str]) -> list[str]:
        """An experiment that holds its own value owns it. A level may have the same name, as 1 often is."""
        pairs = list(zip(labels, self._experiments, strict=True))
        levels = {label for label, one in pairs if name not in one.held}
        owners = []
        for label, one in pairs:
            if name not in one.held:
                owners.append(label)
            elif one.name in levels:
                owners.append(f"experiment {one.name}")
            else:
                owners.append(one.name)
        return owners

    def _add(self, name: str, roles: Roles, entry: ParameterSpec, is_initial: bool) -> None:
        per = entry.per or ("experiment" if entry.spread or is_initial else "study")
        labels = self._labels(name, per if name in roles.free or entry.spread else "study")
        pairs = list(zip(labels, self._experiments, strict=True))
        self.per[name] = per
        self.owners[name] = self._owners(name, labels)
        used = dict.fromkeys(label for label, one in pairs if name not in one.held)
        if entry.spread:
            pooled, keys = self._pool(name, roles, entry, list(used)), [name]
        else:
            pooled, keys = {}, [copy_name(name, label) for label in used]
        for key in keys:
            if name in roles.free:
                self.roles.free[key] = roles.free[name]
            else:
                self.roles.fixed[key] = roles.fixed[name]
        for forms, key, one in zip(self.forms, self.names(name), self._experiments, strict=True):
            if name in one.held:
                self.roles.fixed[key] = one.held[name]
            forms[name] = pooled.get(key) or symbol(key)

    def _pool(
        self, name: str, roles: Roles, entry: ParameterSpec, labels: list[str]
    ) -> dict[str, Expression]:
        """Each copy as median * exp(sd * score) or median + sd * score, with a standard normal score.

        That is the non-centred form of Papaspiliopoulos, Roberts and Sköld (2007), "A general framework for
        the parametrization of hierarchical models".
        """
        if len(labels) < _FEWEST_POOLED:
            what = "experiments" if entry.per in (None, "experiment") else f"levels of {entry.per}"
            raise InputError(
                f"{self._place}.{name}.spread: it needs at least {_FEWEST_POOLED} {what}, and there "
                f"{'is 1' if len(labels) == 1 else f'are {len(labels)}'}. Leave out spread to give each its "
                "own value."
            )
        pool = self.pools[name] = Pool(name, f"{name}_sd", entry.spread == "lognormal")
        declared = roles.free.get(name)
        pooled = {}
        for label in labels:
            key, score = copy_name(name, label), copy_name(f"{name} score", label)
            self.latent[score] = (name, label)
            shift = Expression("*", (symbol(pool.sd), symbol(score)))
            if pool.logarithmic:
                pooled[key] = Expression("*", (symbol(name), Expression("exp", (shift,))))
            else:
                pooled[key] = Expression("+", (symbol(name), shift))
            # A lognormal copy is positive of itself.
            if declared and not (pool.logarithmic and (declared.min, declared.max) == (0, math.inf)):
                self.roles.limits[key] = (declared.min, declared.max)
        self.roles.tied.update(pooled)
        return pooled

    def _add_formula(
        self,
        name: str,
        formula: Expression,
        copies: dict[str, Expression],
        limits: tuple[float, float] | None,
    ) -> None:
        """Its copies are named as those of one of its parts, if they divide the experiments alike."""
        forms = [formula.substitute(own) for own in self.forms]
        alike = (
            self.owners[part] for part in formula.names if len(set(self.owners[part])) == len(set(forms))
        )
        if len(set(forms)) == 1:
            labels = [""] * len(forms)
        else:
            labels = next(alike, [one.name for one in self._experiments])
        self.owners[name] = self._owners(name, labels)
        for key, form, one, own in zip(self.names(name), forms, self._experiments, self.forms, strict=True):
            if name in one.held:
                self.roles.fixed[key] = one.held[name]
                own[name] = symbol(key)
                continue
            own[name] = form
            copies[key] = form
            if limits:
                self.roles.limits[key] = limits


def own_entries(
    entries: Specs, experiments: Sequence[Experiment], whole_study: bool
) -> tuple[dict[str, ParameterSpec], dict[str, ParameterSpec], list[Experiment]]:
    """The entries for whole parameters, and for single copies. A number for one experiment is held by it.

    A name in brackets is first of all a level, if the parameter has a copy for each, as the results name it.
    In a part of a study, which may lack that level, the experiments hold their numbers already.
    """
    whole, single = {}, {}
    by_name = {one.name: one for one in experiments}
    for key, entry in entries.items():
        name, owner = split_name(key)
        column = entries[name].per if name in entries else None
        is_level = any(one.data.levels.get(column or "") == owner for one in experiments)
        if not owner:
            whole[key] = entry
        elif whole_study and entry.value is not None and owner in by_name and not is_level:
            by_name[owner] = replace(by_name[owner], held={**by_name[owner].held, name: entry.value})
        else:
            single[copy_name(name, owner)] = entry
    return whole, single, list(by_name.values())


def check_single(single: Mapping[str, ParameterSpec], copies: Copies, place: str) -> None:
    for key, entry in single.items():
        name, owner = split_name(key)
        if name not in copies.owners:
            raise InputError(
                f"{place}.{key}: there is no parameter '{name}'. {did_you_mean(name, copies.owners)}"
            )
        known = dict.fromkeys(filter(None, copies.owners[name]))
        if owner not in known:
            fix = did_you_mean(owner, known) if known else f"It is shared; give {name} a per."
            raise InputError(f"{place}.{key}: {name} has no experiment or level '{owner}'. {fix}")
        if key not in copies.roles.free or entry.expr or entry.per or entry.spread:
            raise InputError(
                f"{place}.{key}: only a copy that is fitted on its own can have an entry: a number, or "
                f"start, min, max and prior. Give the rest to {name}."
            )
