"""From a model's natural histories to the probabilities of moving between states in a time step.

This is done once for each parameter set, before any year is simulated.

The flows give the generator `Q` of a Markov chain, for each age and kind of HPV type. The
probabilities for a step of `h` years are `P = exp(h Q)`. This is exact for any step, so an
infection can pass through several states in one.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.linear_algebra import exponentials
from hpvjax.disease.natural_history import Values, flow_rate, sources, targets
from hpvjax.engines.network.ladder import CIN3, IMMUNE, INFECTED, SUSCEPTIBLE, Ladder
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.rates import Biology
from hpvjax.engines.network.state import AGES
from hpvjax.schema.terms import SEXES

_ROUNDING_ERROR = 1e-12
"""A probability below this is what is left of `1 - 1`. It is set to exactly 0."""


def build_biology(
    model: AbstractNetworkModel, weekly_acts: Float[Array, ""], casual_acts: Float[Array, ""]
) -> Biology:
    """The probabilities of transmission and progression, from the model's histories and values.

    Args:
        model: The model.
        weekly_acts: The sex acts a week in a stable partnership.
        casual_acts: The sex acts in a casual partnership.
    """
    steps_per_year = model.settings.steps_per_year
    kind_count = len(model.kinds)
    per_act = []
    courses = []
    immunity_loss: list[Array | None] = []
    cin3_persistence = None
    for sex, history in zip(SEXES, model.histories, strict=True):
        ladder = Ladder.from_history(history, sex)
        values = model.values(sex)
        moves = _step_probabilities(ladder, values, kind_count, steps_per_year)
        per_act.append(jnp.broadcast_to(values[history.transmission], (kind_count,)))

        # Moves that cannot happen are left out, so that the simulation spends no time on them.
        sources_end = CIN3 + 1 if ladder.can_leave(CIN3) else CIN3
        course = _at_least(moves[..., INFECTED:sources_end, :])
        courses.append(course[..., model.kind_index].astype(np.float32))
        if ladder.can_leave(IMMUNE):
            immunity_loss.append(moves[:, model.kind_index, IMMUNE, SUSCEPTIBLE].astype(np.float32))
        else:
            immunity_loss.append(None)
        if ladder.can_leave(CIN3):
            half_year = jnp.linalg.matrix_power(moves, steps_per_year // 2)
            cin3_persistence = half_year[:, model.kind_index, CIN3, CIN3]
    return Biology(
        per_act=jnp.stack(per_act)[:, model.kind_index],
        weekly_acts=weekly_acts,
        casual_acts=casual_acts,
        courses=tuple(courses),
        immunity_loss=tuple(immunity_loss),
        cin3_persistence=cin3_persistence,
    )


def _step_probabilities(
    ladder: Ladder, values: Values, kind_count: int, steps_per_year: int
) -> Float[Array, "age kind source target"]:
    """The probability of moving from each rung to each other in a time step."""
    shape = (len(AGES), kind_count)
    by_flow = [jnp.broadcast_to(flow_rate(flow, values), shape) for flow in ladder.flows]
    rates = jnp.array(by_flow).reshape(len(by_flow), *shape)
    leaves = sources(ladder.flows, ladder.states)
    enters = targets(ladder.flows, ladder.states)
    generator = jnp.einsum("sf,tf,fak->akst", leaves, enters - leaves, rates)
    exponential, *_ = exponentials(generator / steps_per_year)
    return exponential


def _at_least(
    moves: Float[Array, "age kind source target"],
) -> Float[Array, "source rung age kind"]:
    """The probability of ending on at least each rung above the lowest."""
    at_least = 1 - jnp.cumsum(moves, axis=-1)[..., :-1]
    return jnp.where(at_least < _ROUNDING_ERROR, 0, at_least).transpose(2, 3, 0, 1)
