"""Strata of vaccination, and moves between them.

People are in one of these strata: unvaccinated; vaccinated but unprotected, because the vaccine
never took or has waned; and one for each kind of protection. Without vaccination, only the first
need be there.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hpvjax._runtime.linear_algebra import short_sum

States = Float[Array, "state stratum class level age"]


class StratumProtection(eqx.Module):
    """What a plan does to one type."""

    doses: Float[Array, "occasion sex stratum age"]
    """The change in each stratum, per person unvaccinated."""
    susceptibility: Float[Array, " stratum"]
    waning: Float[Array, " stratum"]
    """The rate at which protection is lost, per year."""
    pressure: Float[Array, " year"]
    """The factor on the force of infection."""
    vaccinated: dict[str, Float[Array, " year"]]
    """As in `System.vaccinated`."""
    leaky: tuple[int, ...] = eqx.field(static=True, default=())
    """The strata of protection whose susceptibility is not nought."""

    @property
    def exposed(self) -> Bool[np.ndarray, "kind stratum"]:
        """The strata that share one susceptibility: the unprotected, and then each leaky one."""
        strata = np.arange(len(self.waning))
        return np.array([strata < 2, *(strata == each for each in self.leaky)])


def waned(people: States, lost: Float[Array, " stratum"]) -> States:
    """With these shares of each stratum moved to the unprotected."""
    strata = jnp.unstack(people, axis=1)
    if len(strata) <= 2:
        return people
    moved = [share * part for share, part in zip(strata, lost, strict=True)][2:]
    kept = (share - part for share, part in zip(strata[2:], moved, strict=True))
    return jnp.stack([strata[0], sum(moved, strata[1]), *kept], axis=1)


def dosed(
    people: States, doses: Float[Array, "stratum age"], protectable: Bool[np.ndarray, " state"]
) -> States:
    """A dose does nothing to an infection already there, and is wasted outside `protectable`."""
    if len(doses) <= 2:
        return people
    by_state = doses[None]
    if not protectable.all():
        wasted = doses[0] * (np.eye(len(doses))[0] - np.eye(len(doses))[1])[:, None]
        by_state = jnp.where(protectable[:, None, None], doses, wasted)
    return people + people[:, :1] * by_state[:, :, None, None]


def by_status(strata: Float[Array, "stratum *shape"]) -> Float[Array, "2 *shape"]:
    """The unvaccinated, and the vaccinated."""
    return jnp.stack([strata[0], sum(jnp.unstack(strata)[1:], jnp.zeros_like(strata[0]))])


def by_stratum(
    rates: Float[Array, "*flow classes age"], split: bool, strata: int
) -> Float[Array, "*flow #stratum class age"]:
    """From classes that are `split` by vaccination status, or not."""
    if not split:
        return rates[..., None, :, :]
    unvaccinated, vaccinated = jnp.split(rates, 2, axis=-2)
    return jnp.stack([unvaccinated, *[vaccinated] * (strata - 1)], axis=-3)


def pooled(people: Float[Array, "stratum class age"], split: bool) -> Float[Array, "classes age"]:
    """The reverse of `by_stratum`, for people."""
    return jnp.concatenate(by_status(people)) if split else short_sum(people, axis=0)
