"""Clearance that slows with the time since infection (Baussano et al. 2013)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import maximise

OPEN_FROM = 30.0
"""Years. Longer infections share one class, with the mean rate of the next 30."""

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
        class and the exact mean time in it, so a constant rate is reproduced without error.
        """
        edges = np.append(class_edges(classes), 2 * OPEN_FROM)
        starts, widths = edges[:-1, None], np.diff(edges)[:, None]
        # Gauss's nodes are squared, to crowd them where `t^c` is steep and most infections are.
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        nodes, weights = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2
        spans = widths * np.append(nodes, 1)
        hazards = spans * (self.rate(starts[..., None] + spans[..., None] * nodes) @ weights)
        time = jnp.exp(-hazards[..., :-1]) * weights * widths
        clears = (time * self.rate(starts + widths * nodes)).sum(axis=-1)
        return clears / time.sum(axis=-1), jnp.exp(-hazards[..., -1]) / time.sum(axis=-1)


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
