"""Clearance that slows with the time since infection (Baussano et al. 2013)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import maximise

OPEN_FROM = 30.0
"""Infections of more years than this share one class, with the mean rate of the next 30."""

FLOOR = 1e-12
"""Prevents division by zero, where the rate has decayed to nothing or does not decay."""

NODES = 12
"""The number of points in the Gauss-Legendre quadrature within a class."""


class Clearance(eqx.Module):
    """The rate of clearance `a exp(-b t^c)`, after `t` years of infection (the paper's equation 1).

    Each attribute is one number, or has one for each group of HPV types.

    Attributes:
        initial: `a`, the rate of a new infection, per year.
        decay: `b`. At 0 the rate is constant.
        shape: `c`. At 1 the rate falls exponentially.
    """

    initial: Float[Array, " *group"]
    decay: Float[Array, " *group"]
    shape: Float[Array, " *group"]

    def rate(self, years: Float[ArrayLike, "*duration"]) -> Float[Array, "..."]:
        """The rate per year after so many years. Any axis of groups comes first."""
        new_axes = (..., *(None for _ in range(np.ndim(years))))
        exponent = -self.decay[new_axes] * jnp.asarray(years) ** self.shape[new_axes]
        return self.initial[new_axes] * jnp.exp(exponent)

    def by_class(
        self, classes: int
    ) -> tuple[Float[Array, "*group class"], Float[Array, "*group class"]]:
        """Turn the time since infection into classes that are left at constant rates.

        This is the method of lines with upwinding, which is first order. But with `H` the
        cumulative rate over a class and `T` the mean time spent in it, the rates here are
        `(1 - exp(-H)) / T` and `exp(-H) / T`. They give the exact probability of outlasting each
        class, and the exact mean time in it of infections that will clear. So the share who never
        clear is right, and a constant rate is reproduced without error.

        Args:
            classes: The number of classes. `class_edges` says where they start.

        Returns:
            The rate of clearing from each class, and the rate of passing to the next, per year.
        """
        edges = np.append(class_edges(classes), 2 * OPEN_FROM)
        starts = edges[:-1, None]
        widths = np.diff(edges)[:, None]
        # Gauss's nodes are squared, to crowd them where `t^c` is steep and most infections are.
        gauss_nodes, gauss_weights = np.polynomial.legendre.leggauss(NODES)
        nodes = ((gauss_nodes + 1) / 2) ** 2
        weights = gauss_weights * (gauss_nodes + 1) / 2

        # The cumulative rate from the start of each class to each node, and to the class's end.
        spans = widths * np.append(nodes, 1)
        rates = self.rate(starts[..., None] + spans[..., None] * nodes) + FLOOR
        cumulative = spans * (rates @ weights)
        to_node = cumulative[..., :-1]
        to_end = cumulative[..., -1]

        # The same from the start of each class for ever. The far tail is taken as exponential.
        tail_decay = self.decay * self.shape * edges[-1] ** (self.shape - 1)
        in_tail = self.rate(edges[-1:]) / (tail_decay[..., None] + FLOOR)
        for_ever = jnp.cumsum(to_end[..., ::-1], axis=-1)[..., ::-1] + in_tail

        time_at_node = jnp.exp(-to_node) * weights * widths
        will_clear = -jnp.expm1(to_node - for_ever[..., None]) / -jnp.expm1(-for_ever[..., None])
        # The open class is never left, so all of its time counts.
        mean_time = (time_at_node * will_clear.at[..., -1, :].set(1.0)).sum(axis=-1)
        return -jnp.expm1(-to_end) / mean_time, jnp.exp(-to_end) / mean_time


def class_edges(classes: int) -> Float[np.ndarray, " class"]:
    """The years since infection at which each class starts. They widen as the rate flattens."""
    return 0.5 * ((1 + OPEN_FROM / 0.5) ** np.linspace(0, 1, classes) - 1)


def fit_clearance(
    years: Float[np.ndarray, " duration"], rates: Float[np.ndarray, "group duration"]
) -> Clearance:
    """Fit `a exp(-b t)` to each row of rates, by least squares.

    Args:
        years: The times since infection at which the rates were measured.
        rates: The rates of clearance, per year.
    """
    start = np.log([rates[:, 0], np.full(len(rates), 0.5)]).ravel()
    maximum = maximise(_negative_squared_error, start, (years, rates))
    return _exponential_clearance(jnp.asarray(maximum.estimate))


def _exponential_clearance(log_parameters: Array) -> Clearance:
    initial, decay = jnp.exp(log_parameters).reshape(2, -1)
    return Clearance(initial, decay, shape=jnp.ones(()))


def _negative_squared_error(log_parameters: Array, data: tuple[Array, Array]) -> Array:
    """Scaled up, so that the optimiser's tolerance on the gradient is a tight one."""
    years, rates = data
    return -1e3 * ((_exponential_clearance(log_parameters).rate(years) - rates) ** 2).sum()
