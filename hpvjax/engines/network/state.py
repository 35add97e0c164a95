"""The people in the network: the state that every part of a simulated year reads and updates.

Each sex is a table with a row for each year of age, and a slot in that row for each person. A
person who dies leaves an empty slot. Everyone has their birthday on 1 January, when the rows move
down by one. Within a row, people are sorted by their level of sexual activity, so that the men of
one age and level are next to each other.

A field of type `UInt32` is a set of HPV types, with one bit for each type (see `bits`).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from hpvjax.disease import delays

AGES = delays.AGES
"""The age of each row: 10 to 99."""

MIXING_GROUP_YEARS = 5
MIXING_AGES = np.arange(10, 70, MIXING_GROUP_YEARS)
"""The first age of each age group by which partners are chosen. The last group is open."""

WOMEN = 0
MEN = 1
"""The position of each sex on a `sex` axis."""

SINGLE = -1
"""The `partner` of someone who has no stable partner."""

LIFETIME_SHIFT = 16
PAST_YEAR_MASK = 2**LIFETIME_SHIFT - 1
NEW_PARTNER = 2**LIFETIME_SHIFT + 1
"""Adding this to `partner_counts` raises both of its counts by one."""

NO_CANCER = 0
DIAGNOSED_STAGE = 4
"""The `stage` of a cancer once it is diagnosed. Stages 1 to 3 are undiagnosed."""

NO_CLOCK = -1
"""The `clock` of a woman who is waiting for neither cancer nor death from it."""


class Individuals(NamedTuple):
    """All the people of one sex.

    Attributes:
        level_starts: The first slot of each activity level in a row, and then the end of the last
            level. Slots past that end are never used.
        alive: Whether the slot holds a living person.
        partner: The stable partner's index in the flattened table of the other sex, or `SINGLE`.
        partner_counts: The partners in life so far (high 16 bits), and since the last census (low
            16 bits). The census is the yearly count, after which the second number starts again.
            They share a number so that a new partnership needs one scattered write.
        infected: The types with which the person is infected.
        infected_before_clearance: `infected` as it was before the last step's clearance. The
            census needs it to see the middle of a step, and couples to reinfect each other.
        immune: The types against which the person has natural immunity.
        acquired: The types acquired in this calendar year.
        vaccine_protected: The types against which a vaccine protects the person.
        campaign: The campaign that vaccinated the person, counted from 1, or 0 if none did.
    """

    level_starts: Int[Array, "age level+1"]
    alive: Bool[Array, "age slot"]
    partner: Int[Array, "age slot"]
    partner_counts: Int[Array, "age slot"]
    infected: UInt32[Array, "age slot"]
    infected_before_clearance: UInt32[Array, "age slot"]
    immune: UInt32[Array, "age slot"]
    acquired: UInt32[Array, "age slot"]
    vaccine_protected: UInt32[Array, "age slot"]
    campaign: Int[Array, "age slot"]

    @property
    def has_partner(self) -> Bool[Array, "age slot"]:
        """Whether each person is in a stable partnership."""
        return self.partner >= 0

    @property
    def lifetime_partners(self) -> Int[Array, "age slot"]:
        """The number of partners that each person has had."""
        return self.partner_counts >> LIFETIME_SHIFT

    @property
    def past_year_partners(self) -> Int[Array, "age slot"]:
        """The number of partners that each person has had since the last census."""
        return self.partner_counts & PAST_YEAR_MASK


class Cervix(NamedTuple):
    """Each woman's lesions, cancer and screening.

    Attributes:
        present: Whether she has a cervix that is at risk: she is alive, and has had neither a
            hysterectomy nor a diagnosis of cancer.
        lesions: The types that have reached at least CIN1, at least CIN2, and CIN3. Each set is
            contained in the one before it.
        screening_level: How often she attends routine screening. She keeps it for life.
        screening_state: Where she is in the screening algorithm (see `rates.ClinicalTables`).
        stage: `NO_CANCER`, the stage of an undiagnosed cancer, or `DIAGNOSED_STAGE`.
        clock: The half-years until her CIN3 becomes cancer or, after a diagnosis, until she dies of
            that cancer. It is `NO_CLOCK` if neither is due.
        clock_type: A set of one type: that whose CIN3 started the clock. It is None unless the
            natural history lets CIN3 regress, since it is only needed to stop the clock then.
    """

    present: Bool[Array, "age slot"]
    lesions: tuple[UInt32[Array, "age slot"], ...]
    screening_level: Int[Array, "age slot"]
    screening_state: Int[Array, "age slot"]
    stage: Int[Array, "age slot"]
    clock: Int[Array, "age slot"]
    clock_type: UInt32[Array, "age slot"] | None

    @property
    def cin3(self) -> UInt32[Array, "age slot"]:
        """The types that have reached CIN3."""
        return self.lesions[-1]


class Agents(NamedTuple):
    """The whole simulated population. `cervix` has the same rows and slots as `women`."""

    women: Individuals
    men: Individuals
    cervix: Cervix

    @property
    def sexes(self) -> tuple[Individuals, Individuals]:
        """The women and the men, in the order of a `sex` axis."""
        return self.women, self.men


def by_person(table: Float[Array, "age level"], people: Individuals) -> Float[Array, "age slot"]:
    """Each person's value, from a table by age and activity level.

    It compares slots with `level_starts`, which is faster than a look-up for each person.
    """
    slot = jnp.arange(people.alive.shape[1], dtype=np.int32)
    value = table[:, :1]
    for level in range(1, table.shape[1]):
        reaches_level = slot >= people.level_starts[:, level, None]
        value = jnp.where(reaches_level, table[:, level, None], value)
    return value
