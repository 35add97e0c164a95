"""Events: the flows that vary with age, class or year, such as screening and hysterectomy.

They are applied as jumps where two cells of age meet, with half a step of the rate on either side.
The jumps are accurate to second order in the step, and their probabilities lie between 0 and 1
however high the rates.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from hpvjax.disease.natural_history import Values, flow_rate
from hpvjax.engines.compartmental.people import Transfers, add_to, for_all_levels, total
from hpvjax.schema.natural_history import Flow


def rates_by_source(flows: Sequence[Flow], values: Values) -> dict[str, dict[str, Array]]:
    """The rate per year from each state to each other, with parallel flows added up."""
    rates: dict[str, dict[str, Array]] = {}
    for flow in flows:
        rate = for_all_levels(flow_rate(flow, values))
        add_to(rates.setdefault(flow.source, {}), flow.target, rate)
    return rates


def jumps(events: Sequence[Flow], before: Values, during: Values, step: float) -> Transfers:
    """The share of each state who are in each other after the events where two cells meet.

    Args:
        events: The flows.
        before: The values that they read in the step before, when people were one cell younger.
        during: Those in the step that begins.
        step: The width of a cell, in years.

    Returns:
        The shares, by target and then by source. A state that no event touches is left out.
    """
    read = {name for flow in events for name, _ in flow.factors}
    earlier = rates_by_source(events, {name: _a_cell_younger(before[name]) for name in read})
    single = {}
    for source, rates in rates_by_source(events, during).items():
        hazards = {
            target: (earlier[source][target] + rate) * (step / 2) for target, rate in rates.items()
        }
        whole = total(hazards.values())
        # To third order each probability is h / (1 + h / 2), which gives the exact mean time in a
        # state.
        growth = 1 + whole * (0.5 + 0.25 * whole)
        per_hazard = growth / (1 + whole * growth)
        single[source] = {target: hazard * per_hazard for target, hazard in hazards.items()}

    shares: Transfers = {}

    def add(source: str, target: str, share: Array) -> None:
        add_to(shares.setdefault(target, {}), source, share)

    for source, probabilities in single.items():
        add(source, source, 1 - total(probabilities.values()))
        for middle, probability in probabilities.items():
            # Someone moved by one event is, on average, exposed to the next for half the time.
            onward = single.get(middle, {})
            for target, next_probability in onward.items():
                add(source, target, probability * (next_probability / 2))
            if onward:
                probability = probability * (1 - total(onward.values()) / 2)
            add(source, middle, probability)
    return shares


def _a_cell_younger(value: ArrayLike) -> ArrayLike:
    """A value by age, as it is in the cell below. Nobody enters the first cell from one below."""
    if np.shape(value)[-1:] in ((), (1,)):
        return value
    by_age = jnp.asarray(value)
    return jnp.concatenate([by_age[..., :1], by_age[..., :-1]], axis=-1)
