"""A study's results as differentiable functions of one vector of inputs.

Sensitivity analysis and the searches for a programme need gradients, and values at many nearby
points. A response gives them one function to call. Its inputs are the model's parameters in
alphabetical order, then a step in each of a scenario's settings, and then the numbers of any costs.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.compiling import compiled, compiled_with_static_first
from hpvjax.analysis.economics.resources import DoseCounter, Valuation, tally_of
from hpvjax.calibration.problem import Problem, predictors_of
from hpvjax.engines.base import Course
from hpvjax.engines.compartmental.engine import Equilibrium
from hpvjax.engines.compartmental.equilibrium import SteadyState, burden_at, steady_states
from hpvjax.engines.compartmental.time_course import starting_point
from hpvjax.models.base import CompartmentalModel
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.measuring import beyond_noise
from hpvjax.outcomes.readings import ASR, BENEFIT, Reading, default_prevalence, read
from hpvjax.programmes.plan import Plan, Planner, baseline_plan
from hpvjax.programmes.settings import Setting, plan_with_steps
from hpvjax.schema.study import Study
from hpvjax.schema.terms import parse_types

BEFORE = "before_scenarios"
"""What the tables of sensitivity call the equilibrium, in their column `scenario`."""

Inputs = Float[ArrayLike, " input"]


class Response:
    """Prevalence, cancer incidence and the log-likelihood at equilibrium, given the parameters.

    Attributes:
        name: What the tables call it, in their column `scenario`.
        parameters: The names of the model's parameters, fitted or fixed.
        settings: The settings of a scenario that are among the inputs. Here there are none.
        inputs: The name of each input.
        outcomes: The name of each result.
        usual: The value of each parameter in the model that it was made from.
        prevalence: Whose prevalence is among the results.
    """

    name = BEFORE
    settings: tuple[Setting, ...] = ()

    def __init__(self, study: Study, model: CompartmentalModel) -> None:
        self.model = model
        self.problem = Problem.of(study, model)
        self.parameters = sorted(model.parameters)
        self.inputs = list(self.parameters)
        self.usual = {name: float(value) for name, value in model.parameters.items()}
        self.prevalence = default_prevalence(study)
        self.outcomes = ["prevalence", "log_likelihood"]
        if study.spec.has_cancer:
            self.outcomes.insert(1, ASR)

    def point(self, draw: Mapping[str, float]) -> Float[np.ndarray, " input"]:
        """The inputs at a draw. A parameter that it lacks, being fixed, keeps its value."""
        return np.array([draw.get(name, self.usual[name]) for name in self.parameters])

    def sizes(self, point: np.ndarray) -> Float[np.ndarray, " input"]:
        """The inputs' own values at a point, by which a derivative becomes an elasticity."""
        return point

    def start(self, parameters: Inputs) -> Equilibrium:
        """Solve for the equilibrium at these values of the parameters."""
        return Equilibrium(*starting_point(_model_at(self.model, parameters)))

    def __call__(self, inputs: Inputs, seed: int | None = None) -> Float[Array, " outcome"]:
        """The results at these inputs. The `seed` matters only to a scenario."""
        return self.after(self.start(inputs), inputs)

    def after(self, start: Equilibrium, inputs: Inputs) -> Float[Array, " outcome"]:
        """The results at these inputs, given the equilibrium that belongs to them."""
        return _results_at_equilibrium(self.prevalence, self.problem, start)

    def one_at_a_time(
        self, base: np.ndarray, other: np.ndarray, swapped: Sequence[str]
    ) -> Float[np.ndarray, "swapped+2 outcome"]:
        """The results at two points, and then at the first with each parameter of the second.

        Groups of types are independent. So one solve with a parameter changed in all groups serves
        for each group, whose part of that solution is put into the solution at `base`.

        Args:
            base: The first point.
            other: The second point.
            swapped: The names of the parameters to take from the second, one at a time.
        """
        count = len(self.parameters)
        names = np.array(self.inputs)
        at_base = self.start(base[:count])

        families: dict[tuple[str, bool], list[str]] = {}
        for name in swapped:
            plain_name, bracket, _ = name.partition("[")
            families.setdefault((plain_name, bool(bracket)), []).append(name)

        results = {}
        for (_, is_by_group), family in families.items():
            all_changed = np.where(np.isin(names, family), other, base)
            solved = _solve_near(self.model, all_changed[:count], at_base.steady)
            for name in family:
                point = np.where(names == name, other, base)
                start = solved
                if is_by_group:
                    types = parse_types(name.partition("[")[2].removesuffix("]"))
                    group = np.int32(self.model.groups.index(types))
                    start = _spliced(
                        self.model, point[:count], at_base.steady, solved.steady, group
                    )
                results[name] = self.after(start, point)
        at_both = [self.after(at_base, base), self(other)]
        return np.array([*at_both, *(results[name] for name in swapped)])


class Valuing(NamedTuple):
    """What is needed to put a value on one scenario."""

    valuation: Valuation
    doses: DoseCounter


class ScenarioResponse(Response):
    """Results of a scenario, given the parameters, a step in each setting, and any costs.

    Args:
        study: The study.
        model: Its model.
        planner: Makes the scenario's plan.
        settings: Those of the scenario that are among the inputs.
        readings: The results.
        valuing: Needed if the net benefit is among them.

    Attributes:
        numbers: Those of the valuation, which are the last inputs.
        ends: Where the parameters end among the inputs, and where the settings do.
    """

    def __init__(
        self,
        study: Study,
        model: CompartmentalModel,
        planner: Planner,
        settings: Sequence[Setting],
        readings: Sequence[Reading],
        valuing: Valuing | None,
    ) -> None:
        super().__init__(study, model)
        self.name = planner.scenario.name
        self.planner = planner
        self.valuing = valuing
        self.settings = tuple(settings)
        self.readings = tuple(readings)
        self.no_scenario = baseline_plan(study.spec, study.spec.projection.years)
        self.outcomes = [reading.name for reading in readings]
        self.inputs += [setting.name for setting in settings]
        self.ends = (len(self.parameters), len(self.inputs))
        self.numbers = np.zeros(0)
        if valuing is not None:
            self.numbers = np.asarray(valuing.valuation.numbers)
            self.inputs += valuing.valuation.names

    def point(self, draw: Mapping[str, float]) -> Float[np.ndarray, " input"]:
        """The inputs at a draw, with the settings and the costs as they are stated."""
        no_steps = np.zeros(len(self.settings))
        return np.concatenate([super().point(draw), no_steps, self.numbers])

    def sizes(self, point: np.ndarray) -> Float[np.ndarray, " input"]:
        """The inputs' own values. That of a setting is its stated value plus its step."""
        stated = [setting.value for setting in self.settings]
        return point + np.pad(stated, (len(self.parameters), len(self.numbers)))

    def plan(self, steps: Inputs, seed: int | None = None) -> Plan:
        """The plan with a step added to each setting. With a seed, any observed uptake is drawn."""
        if seed is None:
            stated = self.planner.estimate
        else:
            stated = self.planner.draw(np.random.default_rng(seed))
        return _plan_with_steps(self.settings, stated, steps)

    def under(self, start: Equilibrium, plan: Plan, numbers: Inputs) -> Float[Array, " outcome"]:
        """The results of following a plan from an equilibrium, valued at these numbers.

        Args:
            start: The model's equilibrium, at the parameters in question.
            plan: The scenario's plan, from the method `plan`.
            numbers: Values in place of the attribute `numbers`. Without a valuation they are not
                read.
        """
        scenario = Course(plan, start.follow(plan))
        unchanged = Course(self.no_scenario, start.follow(self.no_scenario))
        # The equilibrium is passed only where it is read, which spares its gradient elsewhere.
        to_value = None if self.valuing is None else (self.valuing, numbers, start)
        return _read_all(self.readings, scenario, unchanged, to_value)

    def __call__(self, inputs: Inputs, seed: int | None = None) -> Float[Array, " outcome"]:
        """The results at these inputs. With a seed, any observed uptake is drawn."""
        parameters, steps, numbers = _split(self.ends, inputs)
        return self.under(self.start(parameters), self.plan(steps, seed), numbers)

    def after(self, start: Equilibrium, inputs: Inputs) -> Float[Array, " outcome"]:
        """The results at these inputs, given the equilibrium that belongs to them."""
        _, steps, numbers = _split(self.ends, inputs)
        return self.under(start, self.plan(steps), numbers)


_plan_with_steps = compiled_with_static_first(plan_with_steps)


@compiled
def _model_at(model: CompartmentalModel, values: Float[Array, " parameter"]) -> CompartmentalModel:
    return model.with_parameters(dict(zip(sorted(model.parameters), values, strict=True)))


@compiled
def _solve_near(model: CompartmentalModel, values: Array, near: SteadyState) -> Equilibrium:
    """The equilibrium at these parameters, sought from one at others."""
    system = _model_at(model, values).system()
    return Equilibrium(system, steady_states(system, near.infected))


@compiled
def _spliced(
    model: CompartmentalModel, values: Array, base: SteadyState, other: SteadyState, group: Array
) -> Equilibrium:
    """The steady state `base`, with one group of types as in `other`."""
    steady = jax.tree.map(lambda kept, new: kept.at[group].set(new[group]), base, other)
    return Equilibrium(_model_at(model, values).system(), steady)


@compiled_with_static_first
def _split(ends: tuple[int, ...], inputs: Array) -> list[Array]:
    return jnp.split(inputs, ends)


@compiled_with_static_first
def _results_at_equilibrium(prevalence: Series, problem: Problem, start: Equilibrium) -> Array:
    burden = burden_at(*start)
    results = [burden.share_infected(prevalence)[0]]
    if "cancer" in burden.flows:
        results.append(burden.standardised_rate("cancer"))
    results.append(problem.log_likelihood(predictors_of(problem.burdens_from(*start))))
    return jnp.stack(results)


@compiled_with_static_first
def _read_all(
    readings: tuple[Reading, ...],
    scenario: Course,
    unchanged: Course,
    to_value: tuple[Valuing, Array, Equilibrium] | None,
) -> Float[Array, " outcome"]:
    def net_benefit() -> Array:
        assert to_value is not None, "A net benefit needs costs."
        valuing, numbers, start = to_value
        valuation = dataclasses.replace(valuing.valuation, numbers=numbers)
        without = tally_of(valuation, valuing.doses, start, unchanged.plan, unchanged.burden)
        under = tally_of(valuation, valuing.doses, start, scenario.plan, scenario.burden)
        # Noise is judged on the total, since dropping it item by item would make the total rough.
        return beyond_noise(valuation.net_benefit(under - without), valuation.net_benefit(without))

    results = []
    for reading in readings:
        if reading.series.outcome == BENEFIT:
            results.append(net_benefit())
        else:
            first_year = scenario.plan.years.start
            results.append(read(reading, first_year, scenario.burden, unchanged.burden))
    return jnp.stack(results)
