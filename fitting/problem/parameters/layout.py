"""From a model, its experiments and a study's entries to the space that methods move in."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import Model, Parameter
from fitting.problem.experiment import Experiment
from fitting.problem.observed import Observed
from fitting.problem.parameters.blocks import choose_blocks
from fitting.problem.parameters.copies import Copies, check_single, split_name
from fitting.problem.parameters.free import Free, Role, Scale, known_size, make_free
from fitting.problem.parameters.priors import Prior
from fitting.problem.parameters.roles import Specs, assign_roles, checked_range
from fitting.problem.parameters.scales import (
    Quantity,
    Scales,
    model_quantities,
    noise_parameter,
    process_parameter,
)
from fitting.problem.parameters.space import Space
from fitting.problem.processes.interface import Process, RandomProcess
from fitting.problem.spec import ParameterSpec


class Layout:
    """Every named quantity of a fit, which of them are free, and whose each is."""

    def __init__(
        self,
        model: Model,
        entries: Specs,
        experiments: Sequence[Experiment],
        observed: Sequence[Observed],
        place: str,
        process: type[Process],
    ) -> None:
        self._filtered = issubclass(process, RandomProcess)  # its likelihood follows the counts
        self._model, self._observed, self._place = model, observed, f"{place}.parameters"
        series = tuple(one.series for one in observed)
        self.quantities = model_quantities(model, replace(experiments[0].data, series=series))
        self._noise_scales: dict[str, Scale] = {}
        for short in dict.fromkeys(short for one in observed for short in one.names):
            for name in dict.fromkeys(one.names[short] for one in observed if short in one.names):
                self._claim(name, "the noise")
                served = [one for one in observed if one.names.get(short) == name]
                found = noise_parameter(served[0].parameters[short], [one.series for one in served])
                self.quantities[name], self._noise_scales[name] = found
        self._process_parameters = process.noise_parameters(model)
        for name, parameter in self._process_parameters.items():
            self._claim(name, "the process noise")
            self.quantities[name] = process_parameter(parameter, model, experiments[0].data)
        spreads = {f"{name}_sd": name for name, entry in entries.items() if entry.spread}
        self._spread_entries = {key: entries.get(key) or ParameterSpec() for key in spreads}
        self._entries = {key: entry for key, entry in entries.items() if key not in spreads}
        self._varied: dict[str, float] = {}  # the usual size of what each experiment holds at its own value
        experiments = self._hold(experiments)
        self._roles = assign_roles(model, self.quantities, self._entries, self._place)
        initial = [name for name, quantity in self.quantities.items() if quantity.kind == "initial"]
        self.copies = Copies(self._roles, self._entries, initial, experiments, self._place)
        for key, name in spreads.items():
            self._claim(key, f"the spread of {name}")
            own, logarithmic = (
                self.quantities.get(name) or Quantity(Parameter()),
                self.copies.pools[name].logarithmic,
            )
            about = Parameter(about=f"sd of {'log ' * logarithmic}{name} among its copies")
            self.quantities[key] = (
                Quantity(about) if logarithmic else replace(own, declared=about, kind="model")
            )

    def _claim(self, name: str, claimant: str) -> None:
        if name in self.quantities:
            raise InputError(f"{self._place}: {claimant} needs the name '{name}'. Rename it in the model.")

    def _hold(self, experiments: Sequence[Experiment]) -> list[Experiment]:
        """Check what experiments hold. What all hold alike, the study holds."""
        alike = set()
        for name in dict.fromkeys(
            name for one in experiments for name in one.held if name not in self._model.inputs
        ):
            values = [one.held[name] for one in experiments if name in one.held]
            entry, known = self._entries.get(name) or ParameterSpec(), [*self.quantities, *self._entries]
            if name not in known or name in self._model.derived:
                raise InputError(
                    f"{self._place}: an experiment sets '{name}', which is no parameter. "
                    f"{did_you_mean(name, known)}"
                )
            declared = self.quantities[name].declared if name in self.quantities else Parameter(min=-math.inf)
            for value in values:
                checked_range(declared, ParameterSpec(value=value), f"{self._place}: set.{name}", True)
            if len(values) == len(experiments) and entry.expr is None:
                self._entries[name] = ParameterSpec(value=values[0])
                if len(set(values)) == 1:
                    alike.add(name)
                else:
                    self._varied[name] = float(np.mean(np.abs(values)))
        return [
            replace(one, held={k: x for k, x in one.held.items() if k not in alike}) for one in experiments
        ]

    def holds_a_start(self, experiment: Experiment) -> bool:
        held = {name for name, value in experiment.held.items() if value or not experiment.absent}
        starts = (one.substitute(self._roles.replacements) for one in self._model.initial.values())
        return any(set(start.names) <= {*held, *self._model.inputs} for start in starts)

    def space(
        self, experiments: Sequence[Experiment], single: Specs, period: float, whole: bool, trial: bool
    ) -> tuple[Space, dict[str, float], list[int]]:
        """With the natural size of each state, and each experiment's block. `single` are copies' entries."""
        copies, roles = self.copies, self.copies.roles
        if whole:
            check_single(single, copies, self._place)
        model, scales, noise_scales = self._scales(experiments, period)
        of_model = {name for expression in model.expressions for name in expression.names}
        free, users, fixed = [], [], dict(roles.fixed)
        for key, declared in roles.free.items():
            name, owner = split_name(key)
            entry, own = self._entries.get(name) or ParameterSpec(), single.get(key) or ParameterSpec()
            entry = entry.model_copy(update=own.model_dump(exclude_none=True))
            low, high = checked_range(declared, own, f"{self._place}.{key}", True)
            if own.value is not None:
                fixed[key] = own.value
                continue
            users.append(
                copies.users(name, owner) if name not in copies.pools else frozenset(range(len(experiments)))
            )
            scale, quantity = noise_scales.get(name) or scales.of(name, users[-1]), self.quantities.get(name)
            scale = replace(scale, powers={k: x for k, x in scale.powers.items() if k in roles.free})
            role: Role = "initial" if quantity and quantity.kind == "initial" else "rate"
            role = "time" if scale.time_parameter else role if name in of_model else "noise"
            made = make_free(key, replace(declared, min=low, max=high), scale, entry, f"{self._place}.{name}")
            free.append(
                replace(
                    made,
                    role=role,
                    noise_only=role == "noise" and not self._filtered,
                    stem=name,
                    owner=owner,
                    dimension=quantity.dimension if quantity else (),
                )
            )
        for name, pool in copies.pools.items():
            if name not in of_model:
                raise InputError(
                    f"{self._place}.{name}.spread: only a parameter of the model can have one. Use per alone."
                )
            if (value := self._spread_entries[pool.sd].value) is not None:
                fixed[pool.sd] = value
            else:
                free.append(self._spread(name, abs(fixed[name]) if name in fixed else scales.of(name).size))
                users.append(frozenset(range(len(experiments))))
        integrated = self._integrated(free, users) if self._filtered else []
        integrated = [p for p in integrated if p.first_value or not trial]
        users = [group for p, group in zip(free, users, strict=True) if p not in integrated]
        free = [p for p in free if p not in integrated]
        fixed |= {p.name: math.exp(p.normal_approximation()[0]) for p in integrated}
        latent = range(len(free), len(free) + len(copies.latent))
        for key, (name, owner) in copies.latent.items():
            standard = Free(key, -math.inf, math.inf, 1.0, False, Prior("normal", (0.0, 1.0)), False)
            free.append(
                replace(standard, role="latent", stem=f"{name} score", owner=owner, pool=copies.pools[name])
            )
            users.append(copies.users(name, owner))
        own_blocks, blocks = choose_blocks(users, latent, len(experiments))
        free = [replace(p, block=block) for p, block in zip(free, own_blocks, strict=True)]
        space = Space(free, fixed, roles.tied, roles.reported, roles.limits, integrated)
        last = space.blocks.count - 1  # those after it have nothing of their own
        return (
            space,
            {state: scales.of(state).size for state in model.states},
            [min(one, last) for one in blocks],
        )

    def _integrated(self, free: list[Free], users: list[frozenset[int]]) -> list[Free]:
        """The initial values that belong to one experiment and do nothing else.

        Any other stays a parameter.
        """
        starting = set(self._model.initial_parameters) - {
            n for one in self._model.observe.values() for n in one.names
        }
        ties = self._roles.tied.items()
        starting -= {
            name
            for key, tie in ties
            if key not in starting or (key in self._roles.limits and self._roles.limits[key] != (0, math.inf))
            for name in tie.names
        }
        return [
            p
            for p, group in zip(free, users, strict=True)
            if p.stem in starting and len(group) == 1 and p.logarithmic and p.size > 0
        ]

    def _spread(self, name: str, size: float) -> Free:
        pool, key = self.copies.pools[name], f"{self._place}.{name}_sd"
        size, entry = 1.0 if pool.logarithmic else size or 1.0, self._spread_entries[pool.sd]
        low, high = checked_range(Parameter(), entry, key, True)
        if low < 0 or entry.expr or entry.per or entry.spread:
            raise InputError(f"{key}: give it a number, or start, min, max and prior, none below 0.")
        made = make_free(pool.sd, Parameter(min=low, max=high), Scale(0.3 * size), entry, key)
        prior = Prior("halfnormal", (max(size, 2 * low),)) if made.default_prior else made.prior
        return replace(made, role="spread", prior=prior, dimension=self.quantities[pool.sd].dimension)

    def _scales(
        self, experiments: Sequence[Experiment], period: float
    ) -> tuple[Model, Scales, dict[str, Scale]]:
        """With the model in terms of what is free or differs between experiments, and the noise's scales."""
        roles, noise_scales = self._roles, self._noise_scales
        if self._filtered:  # a sigma may then be 0 without the data being exact
            noise_scales = {name: replace(scale, data_range=0.0) for name, scale in noise_scales.items()}
        for name, parameter in self._process_parameters.items():
            size = parameter.size / (period / (2 * math.pi)) ** -parameter.time_power
            noise_scales = noise_scales | {name: Scale(size, parameter.spread)}
        given = self._varied | {
            name: float(
                np.mean(np.abs(np.concatenate([x[1] for one in experiments if (x := one.input(name))])))
            )
            for name in self._model.inputs
        }
        given = {name: size or 1.0 for name, size in given.items()}
        given |= {name: abs(roles.fixed[name]) or 1.0 for name in self.copies.pools if name in roles.fixed}
        own = {name: declared for name, declared in roles.free.items() if name not in noise_scales}
        replacements = replace(
            roles, fixed={k: x for k, x in roles.fixed.items() if k not in given}
        ).replacements
        model = self._model.in_terms_of(replacements, own | dict.fromkeys(given, Parameter()))
        targets = {replacements[n]: s.size for n, s in noise_scales.items() if n in roles.tied}
        given |= {name: scale.size for name, scale in noise_scales.items()}
        series = [one.series for one in self._observed]
        scales, hints = Scales(model, series, experiments, period, given, targets), {}
        for name, declared in roles.free.items():
            scale, entry = (
                noise_scales.get(name) or scales.of(name),
                self._entries.get(name) or ParameterSpec(),
            )
            if not scale.time_parameter and (size := known_size(scale.size, declared, entry)):
                hints[name] = size
        if hints:
            scales = Scales(model, series, experiments, period, given | hints, targets)
        return (
            model,
            scales,
            {n: replace(scale, size=hints.get(n, scale.size)) for n, scale in noise_scales.items()},
        )
