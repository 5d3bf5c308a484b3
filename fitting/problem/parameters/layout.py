"""From a model, its experiments and a study's entries to the space that methods move in."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitting.errors import InputError, did_you_mean
from fitting.models import Model, Parameter
from fitting.problem.experiment import Experiment
from fitting.problem.observed import Observed
from fitting.problem.parameters.blocks import choose_blocks
from fitting.problem.parameters.copies import Copies, check_single, split_name
from fitting.problem.parameters.effects import acting_copies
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

_USUAL_SPREAD = 0.3  # of pooled copies, relative to their size: where the search for their sd begins


class _Parameters:
    """The free and fixed parameters, as they are gathered."""

    def __init__(self, fixed: Mapping[str, float]) -> None:
        self.fixed = dict(fixed)
        self.free: list[Free] = []
        self.users: dict[str, frozenset[int]] = {}  # the experiments that use each free one

    def add(self, free: Free, users: Iterable[int]) -> None:
        self.free.append(free)
        self.users[free.name] = frozenset(users)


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
        known_sizes: Mapping[str, float],
    ) -> None:
        """`known_sizes` overrule the natural sizes that the equations give."""
        self._known_sizes = known_sizes
        self._model = model
        self._observed = observed
        self._place = f"{place}.parameters"
        self._everyone = range(len(experiments))
        self._filtered = issubclass(process, RandomProcess)  # its likelihood follows the counts
        series = tuple(one.series for one in observed)
        self.quantities = model_quantities(model, replace(experiments[0].data, series=series))
        self._noise_scales = self._add_observation_noise()
        self._process_parameters = process.noise_parameters(model)
        for name, parameter in self._process_parameters.items():
            self._claim(name, "the process noise")
            self.quantities[name] = process_parameter(parameter, model, experiments[0].data)

        spreads = [f"{name}_sd" for name, entry in entries.items() if entry.spread]
        self._spread_entries = {key: entries.get(key) or ParameterSpec() for key in spreads}
        self._entries = {key: entry for key, entry in entries.items() if key not in spreads}
        self._varied: dict[str, float] = {}  # the usual size of what each experiment holds at its own value
        experiments = self._hold(experiments)
        self._roles = assign_roles(model, self.quantities, self._entries, self._place)
        initial = [name for name, quantity in self.quantities.items() if quantity.kind == "initial"]
        self.copies = Copies(self._roles, self._entries, initial, experiments, self._place)
        self.acting: set[str] = set()  # the copies that can affect the counts, once `space` has been made
        for key in spreads:
            self._add_spread_quantity(key.removesuffix("_sd"))

    def _add_observation_noise(self) -> dict[str, Scale]:
        """Name the parameters of the observation noise, and give their scales."""
        scales = {}
        for short in dict.fromkeys(short for one in self._observed for short in one.names):
            for name in dict.fromkeys(one.names[short] for one in self._observed if short in one.names):
                self._claim(name, "the noise")
                served = [one for one in self._observed if one.names.get(short) == name]
                found = noise_parameter(served[0].parameters[short], [one.series for one in served])
                self.quantities[name], scales[name] = found
        return scales

    def _add_spread_quantity(self, name: str) -> None:
        pool = self.copies.pools[name]
        self._claim(pool.sd, f"the spread of {name}")
        if pool.logarithmic:
            self.quantities[pool.sd] = Quantity(Parameter(about=f"sd of log {name} among its copies"))
        else:  # it has the unit of the copies
            declared = Parameter(about=f"sd of {name} among its copies")
            own = self.quantities.get(name) or Quantity(Parameter())
            self.quantities[pool.sd] = replace(own, declared=declared, kind="model")

    def _entry(self, name: str) -> ParameterSpec:
        return self._entries.get(name) or ParameterSpec()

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
            known = [*self.quantities, *self._entries]
            if name not in known or name in self._model.derived:
                raise InputError(
                    f"{self._place}: an experiment sets '{name}', which is no parameter. "
                    f"{did_you_mean(name, known)}"
                )
            declared = self.quantities[name].declared if name in self.quantities else Parameter(min=-math.inf)
            for value in values:
                checked_range(declared, ParameterSpec(value=value), f"{self._place}: set.{name}", True)
            if len(values) == len(experiments) and self._entry(name).expr is None:
                self._entries[name] = ParameterSpec(value=values[0])
                if len(set(values)) == 1:
                    alike.add(name)
                else:
                    self._varied[name] = float(np.mean(np.abs(values)))
        return [
            replace(one, held={k: x for k, x in one.held.items() if k not in alike}) for one in experiments
        ]

    def space(
        self, experiments: Sequence[Experiment], single: Specs, period: float, whole: bool
    ) -> tuple[Space, dict[str, float], list[int]]:
        """With the natural size of each state, and each experiment's block. `single` are copies' entries."""
        if whole:
            check_single(single, self.copies, self._place)
        roles = self.copies.roles
        model, scales, noise_scales = self._scales(experiments, period)
        of_model = {name for expression in model.expressions for name in expression.names}

        found = _Parameters(roles.fixed)
        for key in roles.free:
            self._add_copy(found, key, single.get(key) or ParameterSpec(), scales, noise_scales, of_model)
        for name in self.copies.pools:
            self._add_spread(found, name, scales, of_model)
        integrated = self._integrate_out(found) if self._filtered else []
        latent = self._add_scores(found)

        users = [found.users[p.name] for p in found.free]
        of_parameter, of_experiment = choose_blocks(users, latent, len(experiments))
        self.acting = acting_copies(
            self._model, experiments, self._observed, self._process_parameters, self.copies, found.fixed
        )
        free = [
            replace(p, block=block, acts=p.name in self.acting)
            for p, block in zip(found.free, of_parameter, strict=True)
        ]
        space = Space(free, found.fixed, roles.tied, roles.reported, roles.limits, integrated)
        last = space.blocks.count - 1  # those after it have nothing of their own
        state_sizes = {state: scales.of(state).size for state in model.states}
        return space, state_sizes, [min(block, last) for block in of_experiment]

    def _add_copy(
        self,
        found: _Parameters,
        key: str,
        own: ParameterSpec,
        scales: Scales,
        noise_scales: Mapping[str, Scale],
        of_model: set[str],
    ) -> None:
        """One copy of a parameter that the study leaves free. Its `own` entry may still fix it."""
        name, owner = split_name(key)
        free_copies = self.copies.roles.free
        low, high = checked_range(free_copies[key], own, f"{self._place}.{key}", True)
        if own.value is not None:
            found.fixed[key] = own.value
            return
        users = self._everyone if name in self.copies.pools else self.copies.users(name, owner)
        scale = noise_scales.get(name) or scales.of(name, frozenset(users))
        scale = replace(scale, powers={k: x for k, x in scale.powers.items() if k in free_copies})
        if name in self._known_sizes:
            scale = replace(scale, size=self._known_sizes[name], powers={})
        quantity = self.quantities.get(name) or Quantity(Parameter())
        role: Role
        if scale.time_parameter:
            role = "time"
        elif name not in of_model:
            role = "noise"
        elif quantity.kind == "initial":
            role = "initial"
        else:
            role = "rate"
        entry = self._entry(name).model_copy(update=own.model_dump(exclude_none=True))
        declared = replace(free_copies[key], min=low, max=high)
        free = replace(
            make_free(key, declared, scale, entry, f"{self._place}.{name}"),
            role=role,
            noise_only=role == "noise" and not self._filtered,
            stem=name,
            owner=owner,
            dimension=quantity.dimension,
        )
        found.add(free, users)

    def _add_spread(self, found: _Parameters, name: str, scales: Scales, of_model: set[str]) -> None:
        """The sd of a parameter's pooled copies."""
        if name not in of_model:
            raise InputError(
                f"{self._place}.{name}.spread: only a parameter of the model can have one. Use per alone."
            )
        pool = self.copies.pools[name]
        entry = self._spread_entries[pool.sd]
        if entry.value is not None:
            found.fixed[pool.sd] = entry.value
            return
        if pool.logarithmic:
            size = 1.0
        elif name in found.fixed:
            size = abs(found.fixed[name]) or 1.0
        else:
            size = scales.of(name).size
        key = f"{self._place}.{pool.sd}"
        low, high = checked_range(Parameter(), entry, key, True)
        if low < 0 or entry.expr or entry.per or entry.spread:
            raise InputError(f"{key}: give it a number, or start, min, max and prior, none below 0.")
        free = make_free(pool.sd, Parameter(min=low, max=high), Scale(_USUAL_SPREAD * size), entry, key)
        prior = Prior("halfnormal", (max(size, 2 * low),)) if free.default_prior else free.prior
        dimension = self.quantities[pool.sd].dimension
        found.add(replace(free, role="spread", prior=prior, dimension=dimension), self._everyone)

    def _integrate_out(self, found: _Parameters) -> list[Free]:
        """Leave to the filter the initial values that belong to one experiment and do nothing else."""
        in_series = {name for body in self._model.observe.values() for name in body.names}
        starting = set(self._model.initial_parameters) - in_series
        for key, tie in list(self._roles.tied.items()):
            has_limits = self._roles.limits.get(key, (0, math.inf)) != (0, math.inf)
            if key not in self._model.initial_parameters or key in in_series or has_limits:
                starting -= set(tie.names)
        integrated = [
            p
            for p in found.free
            if p.stem in starting and len(found.users[p.name]) == 1 and p.logarithmic and p.size > 0
        ]
        found.free = [p for p in found.free if p not in integrated]
        found.fixed |= {p.name: math.exp(p.normal_approximation()[0]) for p in integrated}
        return integrated

    def _add_scores(self, found: _Parameters) -> range:
        """The standard scores of the pooled copies. Gives their places among the free parameters."""
        first = len(found.free)
        for key, (name, owner) in self.copies.latent.items():
            score = Free(
                key,
                low=-math.inf,
                high=math.inf,
                size=1.0,
                logarithmic=False,
                prior=Prior("normal", (0.0, 1.0)),
                default_prior=False,
                role="latent",
                stem=f"{name} score",
                owner=owner,
                pool=self.copies.pools[name],
            )
            found.add(score, self.copies.users(name, owner))
        return range(first, len(found.free))

    def _scales(
        self, experiments: Sequence[Experiment], period: float
    ) -> tuple[Model, Scales, dict[str, Scale]]:
        """With the model in terms of what is free or differs between experiments, and the noise's scales."""
        roles = self._roles
        noise_scales = self._all_noise_scales(period)
        given = self._given_sizes(experiments)
        own = {name: declared for name, declared in roles.free.items() if name not in noise_scales}
        constants = {name: value for name, value in roles.fixed.items() if name not in given}
        replacements = replace(roles, fixed=constants).replacements
        model = self._model.in_terms_of(replacements, own | dict.fromkeys(given, Parameter()))
        targets = {replacements[name]: one.size for name, one in noise_scales.items() if name in roles.tied}
        given |= {name: scale.size for name, scale in noise_scales.items()}
        series = [one.series for one in self._observed]
        scales = Scales(model, series, experiments, period, given, targets)

        # Where the user's start or bounds overrule a natural size, the others must be balanced against it.
        overruled = {}
        for name, declared in roles.free.items():
            scale = noise_scales.get(name) or scales.of(name)
            size = None if scale.time_parameter else known_size(scale.size, declared, self._entry(name))
            if size:
                overruled[name] = size
        if overruled:
            scales = Scales(model, series, experiments, period, given | overruled, targets)
        noise_scales = {n: replace(one, size=overruled.get(n, one.size)) for n, one in noise_scales.items()}
        return model, scales, noise_scales

    def _all_noise_scales(self, period: float) -> dict[str, Scale]:
        """Of the observation noise and the process noise."""
        scales = dict(self._noise_scales)
        if self._filtered:  # a sigma may then be 0 without the data being exact
            scales = {name: replace(scale, data_range=0.0) for name, scale in scales.items()}
        for name, parameter in self._process_parameters.items():
            size = parameter.size / (period / (2 * math.pi)) ** -parameter.time_power
            scales[name] = Scale(size, parameter.spread)
        return scales

    def _given_sizes(self, experiments: Sequence[Experiment]) -> dict[str, float]:
        """Of what is known but has no single value: conditions, inputs, and pools with a fixed median."""
        sizes = dict(self._varied)
        for name in self._model.inputs:
            known = filter(None, (one.input(name) for one in experiments))
            sizes[name] = float(np.mean(np.abs(np.concatenate([values for _, values in known]))))
        sizes |= {
            name: abs(self._roles.fixed[name]) for name in self.copies.pools if name in self._roles.fixed
        }
        return {name: size or 1.0 for name, size in sizes.items()}
