"""A gradient of the equilibrium, beside one through a 300-year burn-in.

    python benchmarks/equilibrium.py

All three compute the gradient of the same outcome of `us` for every parameter.

- `direct`: hpvjax's equilibrium, differentiated implicitly.
- `ode`: the usual way. The same flows as an ODE on the same one-year cells (third-order upwind in
  age), by Diffrax's Tsit5 and its checkpointed adjoint. `ratio` is against this. Steps are fixed
  at a third of a year: adaptive ones ride the edge of stability, where the gradient overflows.
- `cohorts`: a burn-in by hpvjax's own time course, which takes only one step a year.

Each one's `error` is its gradient's distance from that on a grid four times finer.
"""

import dataclasses
import json
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import hpvjax
from hpvjax._runtime.compiling import compiled, in_64_bits
from hpvjax.disease.natural_history import flow_rate
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.cohort_course import initial_state, integrate
from hpvjax.engines.compartmental.strata import StratumProtection
from hpvjax.engines.compartmental.system import IMPORTATION
from hpvjax.engines.compartmental.time_course import starting_point

YEARS = 300
AGES = [(18, 19), *((age, age + 4) for age in range(20, 60, 5))]


def outcome(burden):
    each = [burden.prevalence(str(batch[0]), "female", AGES) for batch in burden.batches]
    return jnp.log(jnp.stack(each)).mean() + jnp.log(burden.count("cancer"))


def burden_of(system, infected, cancer):
    """From the infected as shares of everyone, by [group, sex, level, age]."""
    population = system.population
    infected = (infected / population.active)[:, :, None]
    everyone = jnp.ones_like(population.alive)[:, None]
    types = (system.disease.groups, False)
    flows = {"cancer": cancer}
    return Burden(population, *types, everyone, infected, None, flows, population.women[0], True)


def direct(model, start):
    return hpvjax.equilibrium(model)


def cohorts(model, start):
    system = model.system()
    doses = jnp.zeros((YEARS, 2, 1, len(model.population.grid.ages)))
    nobody = StratumProtection(doses, jnp.ones(1), jnp.zeros(1), jnp.ones(YEARS), {})
    screening = jax.tree.map(lambda x: jnp.broadcast_to(x, (YEARS, *x.shape)), system.screening)

    def burn_in(group):
        end = integrate(
            *initial_state(system, start, group, nobody, screening), diffrax.SaveAt(t1=True)
        )
        return end.last_step.infected[0, :, 0], end.last_step.flows["cancer"][0]

    return burden_of(system, *jax.lax.map(burn_in, jnp.arange(len(model.groups))))


def ode(model, start):
    system = model.system()
    population, partnerships = system.population, system.partnerships()
    histories, mixing = system.disease.histories, population.grid.mixing_cells

    def infected(sex, states):
        return states[np.isin(histories[sex].states, histories[sex].infected)].sum(axis=(0, 2))

    def flows(sex, states, values):
        """By [flow, level, class, age]; the flows of infection come last."""
        history, partners = (
            histories[sex],
            infected(1 - sex, states[1 - sex]) / population.active[1 - sex],
        )
        exposure = partnerships.exposure(sex, partners[:, :mixing] + IMPORTATION)
        exposure = jnp.pad(exposure, ((0, 0), (0, partners.shape[1] - mixing)))[:, None]
        rates = [flow_rate(flow, values) for flow in history.transitions]
        rates += [values[history.transmission] * exposure] * len(history.infections)
        each = zip(history.transitions + history.infections, rates, strict=True)
        return [
            (flow, rate * states[sex][history.states.index(flow.source)]) for flow, rate in each
        ]

    def change(_, states, values):
        changes = []
        for sex, history in enumerate(histories):
            padded = jnp.pad(states[sex], [(0, 0)] * 3 + [(1, 0)])
            padded = jnp.concatenate([padded, padded[..., -1:]], axis=-1)
            leaving = (-padded[..., :-2] + 5 * padded[..., 1:-1] + 2 * padded[..., 2:]) / 6
            by_state = list(-jnp.diff(leaving, prepend=0.0))
            by_state[0] += system.class_shares(sex)[:, None] * population.debuts[sex]
            for flow, moved in flows(sex, states, values):
                by_state[history.states.index(flow.source)] -= moved
                by_state[history.states.index(flow.target)] += moved
            changes.append(jnp.stack(by_state))
        return tuple(changes)

    def burn_in(group):
        values = system.values(system.disease.of_group(group))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(change),
            diffrax.Tsit5(),
            0.0,
            float(YEARS),
            1 / 3,
            tuple(states[group].transpose(3, 2, 1, 0) for states in start.states),
            values,
            max_steps=3 * YEARS + 1,
        )
        end = [states[0] for states in solution.ys]
        cancer = sum(moved for flow, moved in flows(0, end, values) if flow.outcome == "cancer")
        cancer = jnp.einsum("l,lca->a", population.level_shares[0], cancer)
        return jnp.stack([infected(sex, end[sex]) for sex in (0, 1)]), cancer

    return burden_of(system, *jax.lax.map(burn_in, jnp.arange(len(model.groups))))


def gradient_by(solver, model, start):
    """In the logarithms of the parameters."""
    values = jnp.array(list(model.parameters.values()))

    def function(logs, model, start):
        changed = dict(zip(names, values * jnp.exp(logs), strict=True))
        return outcome(solver(model.with_parameters(changed), start))

    names, gradient = list(model.parameters), compiled(jax.grad(function))
    return in_64_bits(lambda: np.asarray(gradient(jnp.zeros_like(values), model, start)))


def main():
    jax.config.update("jax_enable_x64", True)
    study = hpvjax.read_study("us")
    model = hpvjax.build_model(study)
    fine = dataclasses.replace(study, spec=study.spec.model_copy(update={"steps_per_year": 4}))
    reference = gradient_by(direct, hpvjax.build_model(fine), None)()
    # A burn-in starts away from the answer: here, where infections clear twice as fast.
    faster = {name: 2 * value for name, value in model.parameters.items() if "clearance[" in name}
    _, start = starting_point(model.with_parameters(faster))

    solvers = {direct: 30, ode: 1, cohorts: 1}
    gradients = {solver: gradient_by(solver, model, start) for solver in solvers}
    errors = {
        solver.__name__: round(
            float(np.linalg.norm(gradient() - reference) / np.linalg.norm(reference)), 4
        )
        for solver, gradient in gradients.items()
    }
    rounds = {solver.__name__: [] for solver in solvers}
    for _ in range(2):
        for solver, repeats in solvers.items():
            began = time.perf_counter()
            for _ in range(repeats):
                gradients[solver]()
            rounds[solver.__name__].append((time.perf_counter() - began) / repeats)
    seconds = {name: round(float(np.median(each)), 4) for name, each in rounds.items()}
    ratios = {"ratio": seconds["ode"], "ratio_to_cohorts": seconds["cohorts"]}
    ratios = {name: round(value / seconds["direct"]) for name, value in ratios.items()}
    print(json.dumps(ratios | {"seconds": seconds, "error": errors}))


if __name__ == "__main__":
    main()
