"""Natural histories with numbers on their flows."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.schema.natural_history import Flow, NaturalHistory
from hpvjax.schema.terms import Types

T = TypeVar("T")
Values = Mapping[str, ArrayLike]
"""The values that rates are written in: numbers, or arrays over [screening class, age]."""


class Disease(eqx.Module):
    """HPV types that spread independently. The members of a group share their values."""

    histories: tuple[NaturalHistory, NaturalHistory] = eqx.field(static=True)
    groups: tuple[Types, ...] = eqx.field(static=True)
    values: dict[str, Float[Array, ""] | Float[Array, " group"]]
    """One number where all groups share it."""
    pooled: bool = eqx.field(static=True, default=False)
    """Whether a group is one infection, and not one for each member."""

    def group_of(self, hpv: int) -> int:
        return next(index for index, group in enumerate(self.groups) if hpv in group)

    def of_group(self, index: int | Array) -> dict[str, Float[Array, ""]]:
        return {name: value[index] if value.ndim else value for name, value in self.values.items()}

    def for_each_group(self, function: Callable[..., T], *more: Array | None) -> T:
        """Vectorise over groups. What follows from shared values alone is computed once."""
        axes = {name: 0 if value.ndim else None for name, value in self.values.items()}
        return jax.vmap(function, (axes, *[0] * len(more)), axis_size=len(self.groups))(
            self.values, *more
        )


def flow_rate(flow: Flow, values: Values) -> Array:
    """The flow's rate per year."""
    rate = jnp.ones(())
    for name, complement in flow.factors:
        if name not in values:
            raise ValueError(
                f"The flow {flow.source} -> {flow.target} needs a value for '{name}'. "
                f"There are values for: {', '.join(values)}."
            )
        rate = rate * (1 - values[name] if complement else values[name])
    return rate


def is_constant(flow: Flow, values: Values) -> bool:
    """Whether the flow has one rate for everyone."""
    return all(np.ndim(values.get(name, 0)) == 0 for name, _ in flow.factors)


def sources(flows: Iterable[Flow], states: tuple[str, ...]) -> Float[np.ndarray, "state flow"]:
    """One where the flow leaves the state."""
    return np.array([[flow.source == state for flow in flows] for state in states], float)


def targets(flows: Iterable[Flow], states: tuple[str, ...]) -> Float[np.ndarray, "state flow"]:
    """One where the flow enters the state."""
    return np.array([[flow.target == state for flow in flows] for state in states], float)


def outcome_flows(
    history: NaturalHistory, values: Values, occupancy: dict[str, Float[Array, "class age"]]
) -> dict[str, Float[Array, " age"]]:
    """Each named outcome's rate per person, from the mean share of people in each state."""
    totals: dict[str, Array] = {}
    for flow in history.transitions:
        if flow.outcome is not None:
            moved = (flow_rate(flow, values) * occupancy[flow.source]).sum(axis=0)
            totals[flow.outcome] = totals.get(flow.outcome, 0.0) + moved
    return totals
