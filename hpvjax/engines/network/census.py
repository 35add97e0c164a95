"""Counting people in the middle of a year."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from hpvjax.engines.network.bits import type_bits
from hpvjax.engines.network.state import Agents, Individuals
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.terms import SEXES, Types


class Questions(NamedTuple):
    """Some `Subgroup`s of one sex, in numbers."""

    types: UInt32[Array, " who"]
    limits: Int[Array, "who 6"]


def questions_of(asked: Sequence[Subgroup], types: Types) -> tuple[Questions, ...]:
    """For each sex."""
    bits = dict(zip(types, type_bits(len(types)).tolist(), strict=True))

    def of(own: list[Subgroup]) -> Questions:
        masks = np.array([sum(bits[hpv] for hpv in who.types) for who in own], np.uint32)
        limits = [(*w.past_year, *w.lifetime, w.unvaccinated, w.partnered) for w in own]
        return Questions(jnp.asarray(masks), jnp.asarray(np.array(limits, np.int32).reshape(-1, 6)))

    return tuple(of([who for who in asked if who.sex == sex]) for sex in SEXES)


def count(people: Agents, questions: tuple[Questions, ...]) -> Int[Array, "who age"]:
    """Women's questions come first.

    A step infects and then clears, so prevalence is a little high before its clearance and a little
    low after. Half of the people are seen at each moment.
    """

    def of(who: Individuals, asked: Questions) -> Array:
        seen = jnp.where(np.arange(who.alive.shape[1]) % 2, who.infected, who.earlier)
        past_year, lifetime = who.partners & 0xFFFF, who.partners >> 16

        def one(types: Array, limits: Array) -> Array:
            meets = who.alive & (((seen & types) != 0) | (types == 0))
            meets &= (limits[0] <= past_year) & (past_year <= limits[1])
            meets &= (limits[2] <= lifetime) & (lifetime <= limits[3])
            meets &= (limits[4] * who.campaign == 0) & ((who.partner >= 0) | (limits[5] == 0))
            return meets.sum(axis=1, dtype=np.int32)

        return jax.lax.map(lambda each: one(*each), asked)

    return jnp.vstack([of(*each) for each in zip(people[:2], questions, strict=True)])


def restart_past_year(people: Agents) -> Agents:
    """A stable partner is the first of the coming year's."""
    women, men = (
        who._replace(partners=(who.partners & ~0xFFFF) + (who.partner >= 0)) for who in people[:2]
    )
    return people._replace(women=women, men=men)
