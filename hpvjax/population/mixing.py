"""Who forms partnerships with whom, balanced between the sexes."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

ByLevel = Float[Array, "sex level age"]

FLOOR = 1e-30
"""Keeps the logarithm of a preference finite where it would be zero."""


class Partnerships(eqx.Module):
    """New partnerships a year between each age and level of women and each of men.

    The full table is `by_age[a, b] * women[l, k, a] * men[l, k, b]` for women of age `a` and level
    `l` and men of age `b` and level `k`. It is kept in factors, which are far smaller.
    """

    by_age: Float[Array, "age age"]
    by_age_transposed: Float[Array, "age age"]
    """Kept, or the compiler would transpose it anew in every iteration."""
    women: Float[Array, "level level age"]
    men: Float[Array, "level level age"]
    people: Float[Array, "sex level age"]

    def exposure(self, sex: int, partners: Float[Array, "level age"]) -> Float[Array, "level age"]:
        """Infected partners a person of this sex meets a year, given their prevalence."""
        if sex == 0:
            met = (self.women * ((self.men * partners) @ self.by_age_transposed)).sum(axis=1)
        else:
            met = (self.men * ((self.women * partners[:, None]) @ self.by_age)).sum(axis=0)
        return met / self.people[sex]


def balance_partnerships(
    people: Float[Array, "sex level age"],
    partner_rates: Float[Array, "sex level age"],
    preference: Float[Array, "sex age age"],
    level_mixing: Float[Array, ""],
    balance: Float[Array, ""],
) -> Partnerships:
    """Reconcile what each sex seeks by a weighted geometric mean (Garnett and Anderson 1994).

    `people` are those who have debuted. `level_mixing` is 0 if partners share a level and 1 if
    they are met at random. `balance` is the weight of women's wishes: at 1, men adjust wholly.
    """
    sought = people * partner_rates
    offered = sought / sought.sum(axis=1, keepdims=True)
    same_level = (1 - level_mixing) * jnp.eye(people.shape[1])[:, :, None]
    women_choose = same_level + level_mixing * offered[1][None, :, :]
    men_choose = same_level + level_mixing * offered[0][:, None, :]
    log_preference = jnp.log(preference)
    return Partnerships(
        by_age=jnp.exp(balance * log_preference[0] + (1 - balance) * log_preference[1].T),
        by_age_transposed=jnp.exp(
            balance * log_preference[0].T + (1 - balance) * log_preference[1]
        ),
        women=sought[0][:, None, :] ** balance * men_choose ** (1 - balance),
        men=sought[1][None, :, :] ** (1 - balance) * women_choose**balance,
        people=people,
    )


class AbstractMixing(eqx.Module):
    """A rule for partnerships. Each coefficient is 0 for like with like, and 1 at random."""

    @abc.abstractmethod
    def __call__(
        self, people: ByLevel, partner_rates: ByLevel, ages: Float[np.ndarray, " age"]
    ) -> Partnerships: ...


class StatedAges(AbstractMixing):
    """Each sex has its own distribution of partners' ages."""

    preference: Float[Array, "sex age age"]
    level_mixing: Float[Array, ""]
    balance: Float[Array, ""]

    def __call__(
        self, people: ByLevel, partner_rates: ByLevel, ages: Float[np.ndarray, " age"]
    ) -> Partnerships:
        mixing = (self.preference, self.level_mixing, self.balance)
        return balance_partnerships(people, partner_rates, *mixing)


class PreferredAgeGroup(AbstractMixing):
    """Partners come from one's five-year age group or from any, as partnerships are on offer."""

    age_mixing: Float[Array, ""]
    level_mixing: Float[Array, ""]
    balance: Float[Array, ""]

    def __call__(
        self, people: ByLevel, partner_rates: ByLevel, ages: Float[np.ndarray, " age"]
    ) -> Partnerships:
        offered = (people * partner_rates).sum(axis=1)[::-1, None, :]
        preference = FLOOR + _preferred(offered, ages // 5, self.age_mixing)
        return StatedAges(preference, self.level_mixing, self.balance)(people, partner_rates, ages)


class FemaleDominance(AbstractMixing):
    """Women get the partners that they report: of their own age and level, or from among all men.

    Men's rates are whatever that leaves them.
    """

    age_mixing: Float[Array, ""]
    level_mixing: Float[Array, ""]

    def __call__(
        self, people: ByLevel, partner_rates: ByLevel, ages: Float[np.ndarray, " age"]
    ) -> Partnerships:
        men = people[1].sum(axis=0)
        by_age = _preferred(men, ages // 1, self.age_mixing)
        same_level = (1 - self.level_mixing) * jnp.eye(people.shape[1])[:, :, None]
        by_level = same_level + self.level_mixing * people[1] / men
        sought = (people[0] * partner_rates[0])[:, None] * jnp.ones_like(by_level)
        return Partnerships(by_age, by_age.T, sought, by_level, people)


def _preferred(
    weights: Float[Array, "*sex age"], groups: Float[np.ndarray, " age"], at_random: Array
) -> Float[Array, "*sex age age"]:
    """For each age (row), the share of partners at each age."""
    alike = weights * (groups[:, None] == groups)
    anyone = weights / weights.sum(axis=-1, keepdims=True)
    return at_random * anyone + (1 - at_random) * alike / alike.sum(axis=-1, keepdims=True)
