"""Results as differentiable functions of one vector of inputs."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.compiling import compiled, compiled_with_static_first
from hpvjax.analysis.economics.resources import DoseCounter, Tally, Valuation, tally_of
from hpvjax.calibration.problem import Problem, predictors_of
from hpvjax.engines.compartmental.engine import Equilibrium
from hpvjax.engines.compartmental.equilibrium import SteadyState, burden_at, steady_states
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.compartmental.time_course import follow_plan, starting_point
from hpvjax.models.base import CompartmentalModel
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.measuring import beyond_noise
from hpvjax.outcomes.readings import ASR, BENEFIT, Reading, default_prevalence, read
from hpvjax.programmes.plan import Plan, Planner, baseline_plan
from hpvjax.programmes.settings import Setting, plan_with_steps
from hpvjax.schema.study import Study
from hpvjax.schema.terms import parse_types

BEFORE = "before_scenarios"
Inputs = Float[ArrayLike, " input"]


@compiled
def _model_at(model: CompartmentalModel, values: Float[Array, " parameter"]) -> CompartmentalModel:
    return model.with_parameters(dict(zip(sorted(model.parameters), values, strict=True)))


@compiled
def _start_near(
    model: CompartmentalModel, values: Array, near: SteadyState
) -> tuple[System, SteadyState]:
    system = _model_at(model, values).system()
    return system, steady_states(system, near.infected)


@compiled
def _spliced(
    model: CompartmentalModel, values: Array, base: SteadyState, other: SteadyState, group: Array
) -> tuple[System, SteadyState]:
    steady = jax.tree.map(lambda a, b: a.at[group].set(b[group]), base, other)
    return _model_at(model, values).system(), steady


@compiled_with_static_first
def _split(ends: tuple[int, ...], inputs: Array) -> list[Array]:
    return jnp.split(inputs, ends)


@compiled_with_static_first
def _fitted(whom: Series, problem: Problem, system: System, steady: SteadyState) -> Array:
    burden, fitted = burden_at(system, steady), problem.burdens_from(system, steady)
    cancer = [burden.standardised_rate("cancer")] if "cancer" in burden.flows else []
    fit = problem.log_likelihood(predictors_of(fitted))
    return jnp.stack([burden.share_infected(whom)[0], *cancer, fit])


@compiled
def changes(
    valuation: Valuation, doses: DoseCounter, start: Equilibrium, now: tuple, usual: tuple
) -> Tally:
    """From a plan and its burden, and those of no scenario."""
    baseline = tally_of(valuation, doses, start, *usual)
    return beyond_noise(tally_of(valuation, doses, start, *now) - baseline, baseline)


@compiled_with_static_first
def _read_all(readings: tuple[Reading, ...], now: tuple, usual: tuple, valuing: tuple) -> Array:
    def one(reading: Reading) -> Array:
        if reading.series.outcome != BENEFIT:
            return read(reading, now[0].years.start, now[1], usual[1])
        valuation, numbers, *rest = valuing
        valuation = dataclasses.replace(valuation, numbers=numbers)
        return valuation.net_benefit(changes(valuation, *rest, now, usual))

    return jnp.stack([one(reading) for reading in readings])


_moved = compiled_with_static_first(plan_with_steps)


class Response:
    """Of the equilibrium and the fit, to the parameters."""

    name, settings = BEFORE, tuple[Setting, ...]()

    def __init__(self, study: Study, model: CompartmentalModel) -> None:
        self.model, self.parameters = model, sorted(model.parameters)
        self.usual = {name: float(value) for name, value in model.parameters.items()}
        self.whom, self.problem = default_prevalence(study), Problem.of(study, model)
        self.outcomes = ["prevalence", *[ASR] * study.spec.has_cancer, "log_likelihood"]
        self.inputs = list(self.parameters)

    def point(self, draw: Mapping[str, float]) -> Float[np.ndarray, " input"]:
        return np.array([draw.get(name, self.usual[name]) for name in self.parameters])

    def sizes(self, point: np.ndarray) -> Float[np.ndarray, " input"]:
        """The inputs' own values."""
        return point

    def start(self, parameters: Inputs) -> tuple[System, SteadyState]:
        return starting_point(_model_at(self.model, parameters))

    def __call__(self, inputs: Inputs, seed: int | None = None) -> Float[Array, " outcome"]:
        return self.after(self.start(inputs), inputs)

    def after(self, start: tuple[System, SteadyState], inputs: Inputs) -> Array:
        return _fitted(self.whom, self.problem, *start)

    def one_at_a_time(
        self, base: np.ndarray, other: np.ndarray, swapped: Sequence[str]
    ) -> Float[np.ndarray, "swapped+2 outcome"]:
        """At both points, and then at the first with each of these parameters of the second.

        Groups of types are independent, so one solve serves a parameter of each.
        """
        count, names = len(self.parameters), np.array(self.inputs)
        start = self.start(base[:count])
        results = {}
        kinds = {name: "".join(name.partition("[")[:2]) for name in swapped}
        for kind in dict.fromkeys(kinds.values()):
            alike = [name for name in swapped if kinds[name] == kind]
            joint = np.where(np.isin(names, alike), other, base)
            solved = _start_near(self.model, joint[:count], start[1])
            for name in alike:
                point, own = np.where(names == name, other, base), solved
                if name != kind:
                    group = np.int32(self.model.groups.index(parse_types(name[len(kind) : -1])))
                    own = _spliced(self.model, point[:count], start[1], solved[1], group)
                results[name] = self.after(own, point)
        return np.array([self.after(start, base), self(other), *map(results.get, swapped)])


class ScenarioResponse(Response):
    """Of a scenario's results: to the parameters, a step in each setting, and any valuation."""

    def __init__(
        self,
        study: Study,
        model: CompartmentalModel,
        planner: Planner,
        settings: Sequence[Setting],
        readings: Sequence[Reading],
        valuing: tuple[Valuation, DoseCounter] | None,
    ) -> None:
        super().__init__(study, model)
        self.name, self.planner, self.valuing = planner.scenario.name, planner, valuing
        self.settings, self.readings = tuple(settings), tuple(readings)
        self.plain = baseline_plan(study.spec, study.spec.projection.years)
        self.outcomes = [reading.name for reading in readings]
        self.numbers = np.asarray(valuing[0].numbers if valuing else [])
        self.inputs += [each.name for each in settings] + (valuing[0].names if valuing else [])
        self.ends = (len(self.parameters), len(self.parameters) + len(settings))

    def point(self, draw: Mapping[str, float]) -> Float[np.ndarray, " input"]:
        return np.concatenate([super().point(draw), np.zeros(len(self.settings)), self.numbers])

    def sizes(self, point: np.ndarray) -> Float[np.ndarray, " input"]:
        stated = [each.value for each in self.settings]
        return point + np.pad(stated, (self.ends[0], len(self.numbers)))

    def plan(self, steps: Inputs, seed: int | None = None) -> Plan:
        """With a seed, any observed uptake is drawn."""
        planner = self.planner
        plan = planner.estimate if seed is None else planner.draw(np.random.default_rng(seed))
        return _moved(self.settings, plan, steps)

    def under(self, start: tuple[System, SteadyState], plan: Plan, numbers: Inputs) -> Array:
        now, usual = ((each, follow_plan(*start, each)) for each in (plan, self.plain))
        valuing = (
            (self.valuing[0], numbers, self.valuing[1], Equilibrium(*start)) if self.valuing else ()
        )
        return _read_all(self.readings, now, usual, valuing)

    def __call__(self, inputs: Inputs, seed: int | None = None) -> Float[Array, " outcome"]:
        parameters, steps, numbers = _split(self.ends, inputs)
        return self.under(self.start(parameters), self.plan(steps, seed), numbers)

    def after(self, start: tuple[System, SteadyState], inputs: Inputs) -> Array:
        _, steps, numbers = _split(self.ends, inputs)
        return self.under(start, self.plan(steps), numbers)
