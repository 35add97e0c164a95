"""The strata of vaccination in the compartmental engine, and the moves between them.

Everyone is in one stratum. The first holds the unvaccinated. The second holds those who are
vaccinated but unprotected, because the vaccine never took or has waned. Then there is one for each
kind of protection. Without vaccination, only the first need be there.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hpvjax._runtime.linear_algebra import short_sum

States = Float[Array, "state stratum class level age"]

UNVACCINATED = 0
UNPROTECTED = 1
FIRST_PROTECTED = 2
"""A campaign's `stratum` is counted from here."""


class StratumProtection(eqx.Module):
    """What a plan does to one HPV type, by stratum.

    Attributes:
        doses: The change in each stratum at each occasion of vaccination, per unvaccinated person.
        susceptibility: The factor on the force of infection in each stratum.
        waning: The rate at which each stratum loses its protection, per year.
        pressure: The factor on the force of infection in each year, from type replacement.
        vaccinated: Factors on named rates in vaccinated women, as in `System.vaccinated`.
        leaky: The strata of protection whose susceptibility may be above 0.
    """

    doses: Float[Array, "occasion sex stratum age"]
    susceptibility: Float[Array, " stratum"]
    waning: Float[Array, " stratum"]
    pressure: Float[Array, " year"]
    vaccinated: dict[str, Float[Array, " year"]]
    leaky: tuple[int, ...] = eqx.field(static=True, default=())

    @property
    def exposed(self) -> Bool[np.ndarray, "kind stratum"]:
        """Sets of strata with one susceptibility: all without protection, then each leaky one."""
        strata = np.arange(len(self.waning))
        without_protection = strata < FIRST_PROTECTED
        return np.array([without_protection, *(strata == stratum for stratum in self.leaky)])


def waned(people: States, lost: Float[Array, " stratum"]) -> States:
    """Move a share of each protected stratum to the unprotected.

    Args:
        people: The shares of people in each state.
        lost: The share of each stratum that loses its protection.

    Returns:
        The people after the move.
    """
    strata = jnp.unstack(people, axis=1)
    if len(strata) <= FIRST_PROTECTED:
        return people
    leaving = [stratum * share for stratum, share in zip(strata, lost, strict=True)]
    unprotected = sum(leaving[FIRST_PROTECTED:], strata[UNPROTECTED])
    protected = [strata[index] - leaving[index] for index in range(FIRST_PROTECTED, len(strata))]
    return jnp.stack([strata[UNVACCINATED], unprotected, *protected], axis=1)


def dosed(
    people: States, doses: Float[Array, "stratum age"], protectable: Bool[np.ndarray, " state"]
) -> States:
    """Vaccinate some of the unvaccinated. A dose does nothing to an infection already there.

    Args:
        people: The shares of people in each state.
        doses: The change in each stratum, per unvaccinated person.
        protectable: The states in which a dose can give protection. In the others it is wasted:
            the person counts as vaccinated, but is unprotected.

    Returns:
        The people after the doses.
    """
    if len(doses) <= FIRST_PROTECTED:
        return people
    by_state = doses[None]
    if not protectable.all():
        unit = np.eye(len(doses))
        wasted = doses[UNVACCINATED] * (unit[UNVACCINATED] - unit[UNPROTECTED])[:, None]
        by_state = jnp.where(protectable[:, None, None], doses, wasted)
    unvaccinated = people[:, :UNPROTECTED]
    return people + unvaccinated * by_state[:, :, None, None]


def by_status(strata: Float[Array, "stratum *shape"]) -> Float[Array, "2 *shape"]:
    """Add the strata up into two: the unvaccinated, and all of the vaccinated."""
    unvaccinated, *vaccinated = jnp.unstack(strata)
    return jnp.stack([unvaccinated, sum(vaccinated, jnp.zeros_like(unvaccinated))])


def by_stratum(
    rates: Float[Array, "*flow classes age"], split: bool, strata: int
) -> Float[Array, "*flow #stratum class age"]:
    """Give rates by screening class an axis of strata.

    Args:
        rates: By screening class. If `split`, the classes come twice: for the unvaccinated, and
            then for the vaccinated.
        split: Whether the rates differ by vaccination status.
        strata: The number of strata.

    Returns:
        The rates. If they are not `split`, the new axis has length 1.
    """
    if not split:
        return rates[..., None, :, :]
    unvaccinated, vaccinated = jnp.split(rates, 2, axis=-2)
    return jnp.stack([unvaccinated] + [vaccinated] * (strata - 1), axis=-3)


def pooled(people: Float[Array, "stratum class age"], split: bool) -> Float[Array, "classes age"]:
    """Add people up over the strata, into the screening classes that `by_stratum` starts from."""
    return jnp.concatenate(by_status(people)) if split else short_sum(people, axis=0)
