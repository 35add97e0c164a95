"""Counting the people in subgroups. This happens in the middle of each simulated year."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from hpvjax.engines.network.bits import bits_where, count_by_type, type_bits
from hpvjax.engines.network.state import NO_CANCER, PAST_YEAR_MASK, Agents, Cervix, Individuals
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.terms import SEXES, Types


class Questions(NamedTuple):
    """The `Subgroup`s of one sex that a census counts, as arrays.

    Attributes:
        types: The HPV types, as bits, of which a member has at least one. With none, infection does
            not matter.
        past_year: The fewest and the most partners that a member had in the past year.
        lifetime: The fewest and the most partners that a member has had in life.
        unvaccinated: Whether only those who have had no vaccine are members.
        partnered: Whether only those in a stable partnership are members.
    """

    types: UInt32[Array, "*subgroup"]
    past_year: Int[Array, "*subgroup 2"]
    lifetime: Int[Array, "*subgroup 2"]
    unvaccinated: Bool[Array, "*subgroup"]
    partnered: Bool[Array, "*subgroup"]


def questions_of(subgroups: Sequence[Subgroup], types: Types) -> tuple[Questions, ...]:
    """Turn subgroups into arrays for `count_subgroups`.

    Args:
        subgroups: Whom to count. The counts have women's subgroups first, and then men's, each in
            the order given here.
        types: The model's HPV types.

    Returns:
        The questions for women, and those for men.
    """
    bit_by_type = dict(zip(types, type_bits(len(types)).tolist(), strict=True))

    def for_sex(sex: str) -> Questions:
        groups = [group for group in subgroups if group.sex == sex]
        type_sets = [sum(bit_by_type[hpv] for hpv in group.types) for group in groups]
        past_year = np.array([group.past_year for group in groups], np.int32).reshape(-1, 2)
        lifetime = np.array([group.lifetime for group in groups], np.int32).reshape(-1, 2)
        return Questions(
            types=jnp.asarray(np.array(type_sets, np.uint32)),
            past_year=jnp.asarray(past_year),
            lifetime=jnp.asarray(lifetime),
            unvaccinated=jnp.asarray(np.array([group.unvaccinated for group in groups], bool)),
            partnered=jnp.asarray(np.array([group.partnered for group in groups], bool)),
        )

    return tuple(for_sex(sex) for sex in SEXES)


def count_subgroups(people: Agents, questions: tuple[Questions, ...]) -> Int[Array, "subgroup age"]:
    """The number of living people of each age in each subgroup. Women's subgroups come first."""
    by_sex = zip(people.sexes, questions, strict=True)
    return jnp.vstack([_count_in_sex(individuals, asked) for individuals, asked in by_sex])


def _count_in_sex(people: Individuals, questions: Questions) -> Int[Array, "subgroup age"]:
    # A step infects and then clears, so prevalence is a little too high before its clearance and a
    # little too low after. Seeing every other slot at each moment cancels the two errors.
    is_odd_slot = np.arange(people.alive.shape[1]) % 2
    infected = jnp.where(is_odd_slot, people.infected, people.infected_before_clearance)
    past_year = people.past_year_partners
    lifetime = people.lifetime_partners

    def count(question: Questions) -> Int[Array, " age"]:
        is_member = people.alive & (((infected & question.types) != 0) | (question.types == 0))
        is_member &= _is_within(past_year, question.past_year)
        is_member &= _is_within(lifetime, question.lifetime)
        is_member &= (people.campaign == 0) | ~question.unvaccinated
        is_member &= people.has_partner | ~question.partnered
        return is_member.sum(axis=1, dtype=np.int32)

    return jax.lax.map(count, questions)


def _is_within(count: Int[Array, "age slot"], limits: Int[Array, " 2"]) -> Bool[Array, "age slot"]:
    fewest, most = limits
    return (fewest <= count) & (count <= most)


def count_lesions(before: Cervix, after: Cervix, type_count: int) -> Int[Array, "grade type age"]:
    """The number of women of each age who have CIN1, CIN2 and CIN3 from each HPV type.

    A woman with cancer, or without a cervix, has no such lesion.

    Args:
        before: The women as they come to a round of the clinic.
        after: The same women after that round.
        type_count: The number of HPV types.
    """
    # A round treats half a year's lesions at once, so there are too many before it and too few
    # after. Seeing every other slot at each moment cancels the two errors.
    is_odd_slot = np.arange(after.present.shape[1]) % 2
    cervix = jax.tree.map(lambda old, new: jnp.where(is_odd_slot, new, old), before, after)
    can_have_lesion = cervix.present & (cervix.stage == NO_CANCER)
    at_least_cin1, at_least_cin2, cin3 = cervix.lesions
    by_grade = jnp.stack([at_least_cin1 & ~at_least_cin2, at_least_cin2 & ~cin3, cin3])
    return jax.lax.map(
        lambda types: count_by_type(bits_where(can_have_lesion, types), type_count), by_grade
    )


def restart_past_year(people: Agents) -> Agents:
    """Start counting the partners of the year to the next census. A stable partner is the first."""

    def restart(individuals: Individuals) -> Individuals:
        lifetime_only = individuals.partner_counts & ~PAST_YEAR_MASK
        return individuals._replace(partner_counts=lifetime_only + individuals.has_partner)

    return people._replace(women=restart(people.women), men=restart(people.men))
