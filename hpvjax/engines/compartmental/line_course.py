"""The time course when people age at a rate, a year at a time, by Diffrax's Tsit5.

It integrates the equations of `lines` (the method of lines in age), with strata of vaccination. For
the shares x[a] of one sex's age class a in each state,

    dx[a]/dt = r[a] (D[a] x[a - 1] - x[a]) + Q[a] x[a] + W x[a] + force[a] B x[a] + S[a] x[a].

Here r is the rate of arrival from the class below, D vaccinates some of those who arrive, Q holds
the rates of the natural history and of screening, W is the waning of protection, B moves the
susceptible to infection, and S is any switching between levels of sexual activity.

Tsit5 is an explicit Runge-Kutta method of order 5. Screening and doses are constant within a year,
so the solver starts afresh with each. Sex 0 is female. A `stratum` is a state of vaccination (see
`strata`), a `class` axis is of screening classes, and a `level` is one of sexual activity.
"""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.disease.natural_history import (
    FORCE_TIMES_SUSCEPTIBLE,
    Values,
    counts_infections,
    outcome_flows,
)
from hpvjax.engines.compartmental.burden import Snapshot
from hpvjax.engines.compartmental.equilibrium import SteadyState
from hpvjax.engines.compartmental.lines import Equations
from hpvjax.engines.compartmental.strata import (
    States,
    StratumProtection,
    by_status,
    by_stratum,
    dosed,
    pooled,
    waned,
)
from hpvjax.engines.compartmental.system import IMPORTATION, System
from hpvjax.population.mixing import Partnerships
from hpvjax.programmes.screening import Screening

LEAST_STEPS = 4
"""The fewest time steps in a year."""

MOST_STEPS = 1024
"""The most time steps in a year."""

STABLE = 2.5
"""The most that a step times the fastest rate may be. Tsit5 is stable up to 3.5."""


class _Year(eqx.Module):
    """The differential equations of one HPV type, with one year's screening and vaccination.

    Attributes:
        system: The model's system.
        partnerships: Who has new partners among whom.
        protection: What the plan's vaccination does to this type.
        values: The values that the flows read, for this type and year.
        generators: Each sex's matrix Q, of rates per year.
        doses: The change in each stratum, per unvaccinated person who passes into a class of age.
        pressure: The factor on the force of infection, from type replacement.
    """

    system: System
    partnerships: Partnerships
    protection: StratumProtection
    values: Values
    generators: tuple[Float[Array, "to_state from_state #stratum class 1 age"], ...]
    doses: Float[Array, "sex stratum age"]
    pressure: Float[Array, ""]

    def equations(self, sex: int) -> Equations:
        """The states and flows of one sex."""
        return Equations(self.system.disease.histories[sex])

    def infected(self, sex: int, states: States) -> Float[Array, "stratum level age"]:
        """Add up one sex's infected states, over its screening classes."""
        equations = self.equations(sex)
        rows = np.flatnonzero(equations.among(equations.history.infected))
        return short_sum(sum((states[row] for row in rows[1:]), states[rows[0]]), axis=1)

    def force(self, sex: int, people: tuple[States, ...]) -> Float[Array, "level age"]:
        """The force of infection on the unprotected of one sex, per year."""
        population = self.system.population
        other = 1 - sex
        infected = short_sum(self.infected(other, people[other]), axis=0)
        prevalence = infected / population.active[other]
        # Older cells start no partnerships, so they are left out here and get a force of 0.
        cells = population.grid.mixing_cells
        exposure = self.partnerships.exposure(sex, prevalence[:, :cells] + IMPORTATION)
        transmission = self.pressure * self.values[self.equations(sex).history.transmission]
        return transmission * jnp.pad(exposure, ((0, 0), (0, prevalence.shape[1] - cells)))

    def change(self, sex: int, people: tuple[States, ...]) -> States:
        """The derivative in time of one sex's states, per year, term by term as above."""
        states = people[sex]
        equations = self.equations(sex)
        population = self.system.population
        # People enter the youngest class in the first state, unvaccinated.
        at_entry = np.zeros((*states.shape[:2], 1, states.shape[3], 1))
        at_entry[0, 0] = 1
        newborn = at_entry * self.system.class_shares(sex)[:, None, None]
        below = jnp.concatenate([newborn, states[..., :-1]], axis=-1)
        arriving = dosed(below, self.doses[sex], equations.protectable)
        change = population.renewal[sex] * (arriving - states)
        change += short_sum(self.generators[sex] * states, axis=1)
        # `waned` is linear, so with rates in place of shares this difference is a rate too.
        change += waned(states, self.protection.waning) - states
        force = self.protection.susceptibility[:, None, None, None] * self.force(sex, people)
        # Each route of infection draws on one susceptible state, at which `source` is 1.
        for moves, source in zip(equations.infection.T, equations.susceptible, strict=True):
            change += moves[:, None, None, None, None] * force * states[source.argmax()]
        if population.switching is not None:
            rates = population.switching[sex].transpose(1, 2, 0)
            debuted = equations.among(equations.history.states)[:, None, None, None, None]
            change += debuted * short_sum(rates * states[..., None, :, :], axis=-2)
        return change

    def fastest(self, people: tuple[States, ...]) -> Float[Array, ""]:
        """A bound on the rates per year, with room for the force of infection to grow by half."""
        population = self.system.population
        leaving = jnp.maximum(*(-generator.min() for generator in self.generators))
        force = jnp.maximum(*(self.force(sex, people).max() for sex in (0, 1)))
        switching = 0.0 if population.switching is None else -2 * population.switching.min()
        others = 2 * population.renewal.max() + switching + self.protection.waning.max()
        return leaving + 1.5 * force + others

    def snapshot(self, people: tuple[States, ...]) -> Snapshot:
        """Read the results from both sexes' states."""
        levels = self.system.population.level_shares
        equations = self.equations(0)
        # The axes are s: state, v: stratum, c: screening class, l: level and a: age.
        everyone = [jnp.einsum("svcla,l->va", people[sex], levels[sex]) for sex in (0, 1)]
        counted = {
            state: people[0][equations.states.index(state)] for state in equations.history.counted
        }
        if counts_infections(equations.history):
            susceptible = jnp.tensordot(equations.susceptible.sum(axis=0), people[0], 1)
            force = self.protection.susceptibility[:, None, None, None] * self.force(0, people)
            counted[FORCE_TIMES_SUSCEPTIBLE] = force * susceptible
        split = bool(self.protection.vaccinated)
        occupancy = {
            state: pooled(jnp.einsum("vcla,l->vca", women, levels[0]), split)
            for state, women in counted.items()
        }
        return Snapshot(
            infected=jnp.stack([by_status(self.infected(sex, people[sex])) for sex in (0, 1)]),
            force=jnp.stack([self.force(sex, people) for sex in (0, 1)]),
            flows=outcome_flows(equations.history, self.values, occupancy),
            status_shares=jnp.stack([by_status(strata) for strata in everyone]),
        )


def _change(time: object, people: tuple[States, ...], year: _Year) -> tuple[States, ...]:
    return tuple(year.change(sex, people) for sex in (0, 1))


class _EvenSteps(diffrax.AbstractStepSizeController):
    """A fixed number of steps a year. Diffrax's own would check each by a call to the host."""

    steps: Float[Array, ""]

    def wrap(self, direction: Any) -> "_EvenSteps":
        return self

    def init(self, terms: Any, t0: Any, *_: Any, **__: Any) -> tuple:
        return 1 / self.steps, jnp.ones_like(self.steps)

    def adapt_step_size(self, t0: Any, t1: Any, *others: Any, **_: Any) -> tuple:
        # The controller's state, which comes last, is the number of the step just taken.
        next_step = others[-1] + 1
        next_end = next_step / self.steps
        keep_step = True
        made_jump = False
        return keep_step, t1, next_end, made_jump, next_step, diffrax.RESULTS.successful


def _integrate_half_year(
    people: tuple[States, ...], year: _Year, steps: Array
) -> tuple[States, ...]:
    """Integrate for half a year, with so many `steps` a year."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(_change),
        diffrax.Tsit5(),
        t0=0.0,
        t1=0.5,
        dt0=None,
        y0=people,
        args=year,
        stepsize_controller=_EvenSteps(steps),
        max_steps=MOST_STEPS // 2 + 1,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=LEAST_STEPS),
        throw=False,
    )
    return tuple(saved[0] for saved in solution.ys)


def follow_lines(
    system: System,
    steady: SteadyState,
    group: Array,
    protection: StratumProtection,
    screening: Screening,
) -> Snapshot:
    """Follow one HPV type through a plan.

    Args:
        system: The model's system.
        steady: Its equilibrium, for every group of types.
        group: The index of this type's group.
        protection: What the plan's vaccination does to this type.
        screening: The plan's screening, with a leading axis of years.

    Returns:
        The results at the middle of each year. They are NaN if the rates are too fast to integrate.
    """
    of_type = system.disease.of_group(group)
    partnerships = system.partnerships()
    histories = system.disease.histories
    strata = len(protection.waning)

    def generator(sex: int, values: Values) -> Array:
        # If some rates differ in vaccinated women, each screening class comes twice.
        split = sex == 0 and bool(protection.vaccinated)
        classes = len(system.class_shares(sex)) * (2 if split else 1)
        by_class = Equations(histories[sex]).generator(system, sex, values, classes)
        return by_stratum(by_class, split, strata)[..., None, :]

    def advance(people: tuple[States, ...], settings: tuple) -> tuple[tuple, Snapshot]:
        doses, screening, pressure, vaccinated = settings
        on_ageing, on_1_january = doses
        values = system.values(of_type, screening, vaccinated)
        generators = tuple(generator(sex, values) for sex in (0, 1))
        year = _Year(system, partnerships, protection, values, generators, on_ageing, pressure)
        people = tuple(
            dosed(states, on_1_january[sex], year.equations(sex).protectable)
            for sex, states in enumerate(people)
        )
        # Adaptive steps would ride the edge of stability near an equilibrium, where the gradient
        # overflows, and would leave the likelihood rough.
        steps_in_half = jnp.ceil(jax.lax.stop_gradient(year.fastest(people)) / STABLE / 2)
        steps = jnp.clip(2 * jnp.nan_to_num(steps_in_half), LEAST_STEPS, MOST_STEPS)

        def half_year(people: tuple[States, ...], _: None) -> tuple[tuple, tuple]:
            later = _integrate_half_year(people, year, steps)
            return later, later

        _, halves = jax.lax.scan(half_year, people, length=2)
        # States are shares of people, so a value this large means that the solution has blown up.
        stable = jnp.maximum(*(jnp.abs(states).max() for states in halves)) < 1e3
        by_sex = [jnp.where(stable, states, jnp.nan) for states in halves]
        middle, end = zip(*by_sex, strict=True)
        return end, year.snapshot(middle)

    unvaccinated = np.eye(strata)[0]
    start = tuple(
        jnp.einsum("acls,v->svcla", states[group], unvaccinated) for states in steady.states
    )
    # Each year has two occasions of vaccination. See `schedule.line_chances`.
    doses = protection.doses.reshape(-1, 2, *protection.doses.shape[1:])
    settings = (doses, screening, protection.pressure, protection.vaccinated)
    _, snapshots = jax.lax.scan(advance, start, settings)
    return snapshots
