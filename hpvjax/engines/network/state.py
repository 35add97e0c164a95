"""Who is in the network, and the rates that they live under.

Each sex is a table with a row for each year of age. Everyone has their birthday on 1 January, when
the rows move down. Within a row people stand in the order of their level of activity.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from hpvjax.disease import delays

AGES = delays.AGES
MIXING_AGES = np.arange(10, 70, 5)
"""The first age of each group that partners are chosen by."""

SINGLE = -1
NEW_PARTNER = 2**16 + 1
"""Added to `partners`, whose high half counts a lifetime's and whose low half the past year's."""

FOUND = 4
"""The stage of a cancer once it is diagnosed."""

NO_CLOCK = -1


class Individuals(NamedTuple):
    edges: Int[Array, "age level+1"]
    """Where each level starts in a row. Slots past the last edge are never used."""
    alive: Bool[Array, "age slot"]
    partner: Int[Array, "age slot"]
    """The stable partner's place in the other table, flattened."""
    partners: Int[Array, "age slot"]
    infected: UInt32[Array, "age slot"]
    earlier: UInt32[Array, "age slot"]
    """As it was before the last step's clearance."""
    immune: UInt32[Array, "age slot"]
    caught: UInt32[Array, "age slot"]
    """The types acquired this year."""
    vaccine_protected: UInt32[Array, "age slot"]
    """The types that a vaccine acts against."""
    campaign: Int[Array, "age slot"]
    """Which one vaccinated them, from 1."""


class Cervix(NamedTuple):
    present: Bool[Array, "age slot"]
    lesions: tuple[UInt32[Array, "age slot"], ...]
    """The types that have reached at least CIN1, at least CIN2, and CIN3."""
    habit: Int[Array, "age slot"]
    """Her level of screening."""
    care: Int[Array, "age slot"]
    """As in `Visits`, with one more state for before her first screen."""
    stage: Int[Array, "age slot"]
    clock: Int[Array, "age slot"]
    """Half-years from CIN3 to cancer; after a diagnosis, to death from it."""


class Agents(NamedTuple):
    women: Individuals
    men: Individuals
    cervix: Cervix


class Behaviour(NamedTuple):
    """Rates are per year, and by the woman's age and level."""

    level_shares: Float[Array, "sex level"]
    debut: Float[Array, "age level"]
    seeking: Float[Array, "age level"]
    """The rate at which a single woman looks for a partner."""
    stable: Float[Array, "age level"]
    separation: Float[Array, "age level"]
    mixing: Float[Array, "level group his_level his_group"]


class Biology(NamedTuple):
    per_act: Float[Array, "sex type"]
    """The chance that one act infects that sex."""
    weekly_acts: Float[Array, ""]
    casual_acts: Float[Array, ""]
    courses: tuple[Float[Array, "source state age type"], ...]
    """For each sex, the chance in a step of ending in at least each state after `immune`.

    The order is immune, susceptible, infected, CIN1, 2 and 3. Sources run from infected to CIN2.
    """


class Care(NamedTuple):
    """Chances are for half a year."""

    habits: Float[Array, " habit"]
    attends: Float[Array, "habit care age"]
    entry: Int[Array, " care"]
    """The visit that she makes, if she attends."""
    otherwise: Int[Array, " care"]
    """Her next care if she does not."""
    exits: Float[Array, "entry grade channel exit"]
    effect: Int[Array, " exit"]
    onward: Int[Array, " exit"]
    counts: Float[Array, "entry grade channel outcome"]
    """The mean number of each of `VISIT_OUTCOMES` in a visit."""
    escapes: Float[Array, " care"]
    """The chance that CIN3 is still there when her present follow-up ends."""
    high_risk: UInt32[Array, ""]
    waiting: Float[Array, " 2"]
    """The mean and standard deviation of the years from CIN3 to cancer, before truncation at 0."""
    progression: Float[Array, " stage"]
    symptoms: Float[Array, " stage"]
    fatality: Float[Array, "stage half_year"]
    """The chance of having died of it, by each half-year after diagnosis."""


class NetworkRates(NamedTuple):
    cohort: Int[Array, ""]
    """How many of each sex enter each year."""
    survival: Float[Array, "sex age"]
    """From entry to the middle of each year of age."""
    intact: Float[Array, " age"]
    """The share with no hysterectomy by then."""
    behaviour: Behaviour
    biology: Biology
    care: Care


def by_level(table: Float[Array, "age level"], sex: Individuals) -> Float[Array, "age slot"]:
    slot = jnp.arange(sex.alive.shape[1], dtype=np.int32)
    value = table[:, :1]
    for level in range(1, table.shape[1]):
        value = jnp.where(slot >= sex.edges[:, level, None], table[:, level, None], value)
    return value
