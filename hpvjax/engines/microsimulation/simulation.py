"""The microsimulation of Bogaards et al. 2011: the lives of women of one birth cohort.

Each woman has one Markov chain for each HPV type, a level of sexual activity, and perhaps a
vaccination and screening visits. `simulation_step` takes the women through one time step.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, UInt32

from hpvjax.engines.microsimulation.sampling import cumulative_limits, search
from hpvjax.engines.microsimulation.simulation_state import (
    LifelongTraits,
    SamplingTables,
    SimulatedWomen,
)
from hpvjax.engines.microsimulation.simulation_step import (
    TYPE_OCCASIONS,
    WOMAN_OCCASIONS,
    SimulationStep,
)


def simulate_lives(
    tables: SamplingTables,
    key: PRNGKeyArray,
    numbers: Int[Array, " woman"],
    counted: Bool[Array, " woman"],
    record: bool,
) -> tuple:
    """Simulate women from age 10 to the end of their lives.

    Args:
        tables: The probabilities of their birth cohort.
        key: The random key of the run.
        numbers: Each woman's number. With the key, it decides all her random numbers.
        counted: Which women to count. The others only fill the batch to a fixed size.
        record: Whether to return every woman's life, in place of counts.

    Returns:
        The number of women who are never and ever vaccinated, and their `TALLIES` by [step,
        status, tally]. With `record`, their `LifelongTraits`, and `SimulatedWomen` at every step.
    """
    steps = len(tables.activity)
    types = len(tables.disease.infections)
    women_key, time_key = jax.random.split(key)

    def bits_for_woman(number: Array) -> UInt32[Array, " 4"]:
        return jax.random.bits(jax.random.fold_in(women_key, number), (4,), np.uint32)

    traits = _draw_traits(tables, jax.vmap(bits_for_woman)(numbers).T)
    occasions_in_step = len(WOMAN_OCCASIONS) + len(TYPE_OCCASIONS) * types
    occasion_keys = jax.random.bits(time_key, (steps, occasions_in_step), np.uint32)
    ever_vaccinated = traits.dose_step < steps
    has_status = jnp.stack([counted & ~ever_vaccinated, counted & ever_vaccinated])

    def take_step(
        women: SimulatedWomen, inputs: tuple[Array, Array]
    ) -> tuple[SimulatedWomen, SimulatedWomen | Array]:
        index, keys = inputs
        type_keys = keys[len(WOMAN_OCCASIONS) :].reshape(-1, types)
        occasions = dict(zip(WOMAN_OCCASIONS, keys[: len(WOMAN_OCCASIONS)], strict=True))
        occasions |= dict(zip(TYPE_OCCASIONS, type_keys, strict=True))
        women, tallies = SimulationStep(tables, traits, index, occasions, has_status).take(women)
        return women, women if record else tallies

    inputs = (jnp.arange(steps, dtype=np.int32), occasion_keys)
    _, by_step = jax.lax.scan(take_step, _at_age_ten(tables, len(numbers)), inputs)
    if record:
        return traits, by_step
    return has_status.sum(axis=1), by_step


def _at_age_ten(tables: SamplingTables, women: int) -> SimulatedWomen:
    """Girls who are well, susceptible, unprotected, and yet to debut."""
    by_type = jnp.zeros((len(tables.disease.infections), women), np.int32)
    zeros = by_type[0]
    return SimulatedWomen(
        states=by_type.astype(np.int16),
        # With no vaccination an empty array is carried, which costs nothing.
        protected_until=by_type if tables.disease.vaccines.strata else by_type[:0],
        worst=zeros,
        health=zeros,
        level=zeros,
        care=zeros,
        path=zeros,
    )


def _draw_traits(tables: SamplingTables, bits: UInt32[Array, "4 woman"]) -> LifelongTraits:
    """Draw each woman's screening class, and when and by which campaign she is vaccinated."""
    key = bits[:2]
    class_bits = bits[2]
    dose_bits = bits[3]
    doses = tables.exposure.doses
    steps, campaigns = doses.shape
    screening_class = search(cumulative_limits(tables.disease.classes), 0, class_bits)
    if not campaigns:
        never = jnp.full_like(screening_class, steps)
        return LifelongTraits(key, screening_class, dose_step=never, campaign=never)
    # One draw picks among every step and campaign. Its last option is to have no dose at all.
    unvaccinated = jnp.cumprod(jnp.append(1, 1 - doses.sum(axis=1)))
    probabilities = jnp.append(doses * unvaccinated[:-1, None], unvaccinated[-1])
    dose_step, campaign = jnp.divmod(
        search(cumulative_limits(probabilities), 0, dose_bits), campaigns
    )
    return LifelongTraits(key, screening_class, dose_step, campaign)
