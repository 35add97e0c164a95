"""One birth cohort of a model: expected, simulated, or told woman by woman."""

import itertools
import operator
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Int

from hpvjax._runtime.batching import batched_map, cores
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import compiled
from hpvjax._runtime.hardware import current_hardware
from hpvjax.engines.compartmental.system import AbstractModel, System
from hpvjax.engines.compartmental.time_course import follow_transmission, starting_point
from hpvjax.engines.microsimulation.expected_values import expected_lifetimes
from hpvjax.engines.microsimulation.histories import events_of
from hpvjax.engines.microsimulation.lifetimes import Lifetimes
from hpvjax.engines.microsimulation.simulation import Dice, live
from hpvjax.engines.microsimulation.tables import CohortExposure, DiseaseTables, lay_out_women
from hpvjax.programmes.plan import Plan
from hpvjax.schema.sections import MAX_SEED
from hpvjax.schema.terms import LAST_PARTNER_AGE

CHUNK = 4096
"""The most women simulated together. The results do not depend on it."""

PARCEL = 25 * CHUNK
"""The most that go to a worker of a cluster at a time."""

MAX_WOMEN = 2**31

sampling_tables = compiled(Dice.of)


def expect_cohort(
    model: AbstractModel, plan: Plan | None = None, born: int | None = None
) -> Lifetimes:
    """The expectation of `simulate_cohort`, by its deterministic twin. It accepts `grad`."""
    return eqx.filter_jit(expected_lifetimes)(*lay_out_cohort(model, plan, born))


def simulate_cohort(
    model: AbstractModel,
    plan: Plan | None = None,
    born: int | None = None,
    *,
    women: int = 100_000,
    runs: int = 1,
    seed: int = 0,
) -> Lifetimes:
    """Simulate `women` born in a year, `runs` times over, on all cores.

    With no plan they live at the model's equilibrium. Results have a leading axis of runs. Under
    one seed, each woman has the same luck in every scenario.
    """
    _check(seed, women=women, runs=runs)
    dice, parts, hardware = _dice(model, plan, born), -(-cores() // runs), current_hardware()
    if hardware.client is not None or hardware.devices:
        parts = -(-women // (CHUNK if hardware.client is None else PARCEL))
    ends = np.linspace(0, women, parts + 1).astype(int).tolist()
    jobs = itertools.product(range(runs), itertools.starmap(range, itertools.pairwise(ends)))
    counts = batched_map(lambda job: run_on_worker(count_women, dice, seed, *job), jobs)
    shares, tallies = (
        jnp.asarray(np.reshape(each, (runs, parts, *each[0].shape)).sum(axis=1) / women)
        for each in zip(*counts, strict=True)
    )
    return Lifetimes(dice.course.steps_per_year, shares, tallies)


def cohort_histories(
    model: AbstractModel,
    plan: Plan | None = None,
    born: int | None = None,
    *,
    women: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Each event in the lives of the first `women` of `simulate_cohort`'s first run."""
    _check(seed, women=women)
    dice = _dice(model, plan, born)
    chunks = _chunks(dice, seed, 0, range(women), record=True)
    tables = (events_of(dice.course, born, lives, range(n, women)) for n, (born, lives) in chunks)
    return pd.concat(tables, ignore_index=True)


def count_women(dice: Dice, seed: int, run: int, numbers: range) -> list[Int[np.ndarray, "..."]]:
    """The women of each status, and their tallies. Whole numbers add up alike in any order."""
    totals = [np.zeros((), np.int64)] * 2
    for _, chunk in _chunks(dice, seed, run, numbers, record=False):
        totals = list(map(operator.add, totals, map(np.asarray, chunk)))
    return totals


def _chunks(dice: Dice, seed: int, run: int, numbers: range, record: bool) -> Iterator[tuple]:
    """Each with its first woman's number. Few sizes are used, as each needs compiling."""
    size = CHUNK // 8 if record or len(numbers) <= CHUNK // 4 else CHUNK
    for first in numbers[::size] or [numbers.stop]:
        which = np.array([seed, run, first, numbers.stop], np.uint32)
        yield first, _live(dice, which, size, record)


def _live_chunk(dice: Dice, which: Array, size: int, record: bool) -> tuple:
    seed, run, first, end = which
    key = jax.random.wrap_key_data(jnp.stack([seed, run]), impl="threefry2x32")
    numbers = first + jnp.arange(size, dtype=np.uint32)
    return live(dice, key, numbers, numbers < end, record)


_live = compiled(_live_chunk, static=(2, 3), kind="wide")


def _check(seed: int, **counts: int) -> None:
    for name, value in ({"seed": seed} | counts).items():
        least, most = (0, MAX_SEED) if name == "seed" else (1, MAX_WOMEN)
        if not (isinstance(value, int | np.integer) and least <= value <= most):
            raise ValueError(f"`{name}` must be a whole number, {least} to {most}; got {value!r}.")


def _dice(model: AbstractModel, plan: Plan | None, born: int | None) -> Dice:
    course, life = lay_out_cohort(model, plan, born)
    if not (np.isfinite(life.attack).all() and (np.asarray(course.moves) > -1e-9).all()):
        raise ValueError("The model cannot be solved at these parameters. Check their units.")
    return sampling_tables(course, life)


def lay_out_cohort(
    model: AbstractModel, plan: Plan | None, born: int | None
) -> tuple[DiseaseTables, CohortExposure]:
    if (plan is None) != (born is None):
        raise ValueError("Give both a plan and a year of birth, or neither for the equilibrium.")
    if plan is not None and born is not None and born + LAST_PARTNER_AGE > plan.years[-1]:
        problem = f"Those born in {born} have new partners until {born + LAST_PARTNER_AGE}"
        raise ValueError(f"{problem}, but the plan ends in {plan.years[-1]}. Project until then.")
    system, steady = starting_point(model)
    if system.cohort is None:
        raise ValueError("This model has no individual women. Add a [cohort] to its study.")
    if plan is None or born is None:
        return life_of(system, steady.force[:, 0], None, None, 0)
    during = follow_transmission(system, steady, plan).force[:, :, 0]
    return life_of(system, steady.force[:, 0], plan, during, born - plan.years.start + 1)


@compiled
def life_of(
    system: System, before: Array, plan: Plan | None, during: Array | None, born: Array
) -> tuple[DiseaseTables, CohortExposure]:
    """`born` is counted from the year before the plan."""
    course, era = lay_out_women(system, before, plan, during)
    return course, era.born(born)
