"""Clearance that slows with the time since infection (Baussano et al. 2013)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import maximise

OPEN_FROM = 30.0
"""Years. Longer infections share one class, with the mean rate of the next 30."""

FLOOR = 1e-12
"""For a rate that has decayed to nothing, or does not decay."""

NODES = 12
"""Of the quadrature within a class."""


class Clearance(eqx.Module):
    """The rate `a exp(-b t^c)` per year, after `t` years. The fields may have an axis of types."""

    initial: Float[Array, " *group"]
    decay: Float[Array, " *group"]
    shape: Float[Array, " *group"]

    def rate(self, years: Float[ArrayLike, "*duration"]) -> Float[Array, "..."]:
        """By [group, duration]."""
        fields, spread = (self.initial, self.decay, self.shape), (..., *[None] * np.ndim(years))
        initial, decay, shape = (each[spread] for each in fields)
        return initial * jnp.exp(-decay * jnp.asarray(years) ** shape)

    def by_class(
        self, classes: int
    ) -> tuple[Float[Array, "*group class"], Float[Array, "*group class"]]:
        """The rates of clearing, and of passing to the next class, by the method of lines.

        This is upwinding, and first order. But its rates give the exact chance of outlasting each
        class, and the exact mean time in it of infections that will clear. So the share who never
        clear is right, and a constant rate is reproduced without error.
        """
        edges = np.append(class_edges(classes), 2 * OPEN_FROM)
        starts, widths = edges[:-1, None], np.diff(edges)[:, None]
        # Gauss's nodes are squared, to crowd them where `t^c` is steep and most infections are.
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        nodes, weights = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2
        spans = widths * np.append(nodes, 1)
        rates = self.rate(starts[..., None] + spans[..., None] * nodes) + FLOOR
        hazards = spans * (rates @ weights)
        so_far, whole = hazards[..., :-1], hazards[..., -1]
        slope = self.decay * self.shape * edges[-1] ** (self.shape - 1)
        beyond = self.rate(edges[-1:]) / (slope[..., None] + FLOOR)
        to_come = jnp.cumsum(whole[..., ::-1], axis=-1)[..., ::-1] + beyond
        staying = jnp.exp(-so_far) * weights * widths
        clearing = -jnp.expm1(so_far - to_come[..., None]) / -jnp.expm1(-to_come[..., None])
        # The open class is never left, so all of its time counts.
        time = (staying * clearing.at[..., -1, :].set(1.0)).sum(axis=-1)
        return -jnp.expm1(-whole) / time, jnp.exp(-whole) / time


def class_edges(classes: int) -> Float[np.ndarray, " class"]:
    """Where each class starts. They widen with duration, as the rate flattens."""
    return 0.5 * ((1 + OPEN_FROM / 0.5) ** np.linspace(0, 1, classes) - 1)


def fit_clearance(
    years: Float[np.ndarray, " duration"], rates: Float[np.ndarray, "group duration"]
) -> Clearance:
    """Plain exponentials through each row of rates, by least squares."""
    start = np.log([rates[:, 0], np.full(len(rates), 0.5)]).ravel()
    return _exponentials(jnp.asarray(maximise(_closeness, start, (years, rates)).estimate))


def _exponentials(logs: Array) -> Clearance:
    initial, decay = jnp.exp(logs).reshape(2, -1)
    return Clearance(initial, decay, jnp.ones(()))


def _closeness(logs: Array, data: tuple[Array, Array]) -> Array:
    return -1e3 * ((_exponentials(logs).rate(data[0]) - data[1]) ** 2).sum()
