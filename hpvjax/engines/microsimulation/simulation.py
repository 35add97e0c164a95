"""The microsimulation: each woman's types, activity, vaccination and screening, step by step."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, UInt32

from hpvjax.engines.microsimulation.sampling import (
    choose,
    draw,
    happens,
    hashed,
    limits_of,
    look_up,
    search,
    short,
    shortened,
    threshold,
)
from hpvjax.engines.microsimulation.tables import CohortExposure, DiseaseTables
from hpvjax.programmes.visits import CLEARED, DIAGNOSED, LESIONS_GONE, VISIT_OUTCOMES

WELL, HYSTERECTOMY, FIGO1, FIGO2, CURED, CANCER_DEATH, DEAD = range(7)
"""A woman's health. Only one who is `WELL` has infections and screening."""

_SPARED = np.int16(2**14)
"""Beyond any `short` number."""

_OF_WOMAN = ("death", "fate", "hysterectomy", "activity", "attendance", "visit")
_OF_TYPE = ("move", "infection", "landing", "rounding", "protection")


class Dice(eqx.Module):
    """A birth cohort's chances, in the form in which they are drawn from."""

    course: DiseaseTables
    life: CohortExposure
    moves: Int[Array, "#step from_state to_state type"]
    landing: Int[Array, "#step route state type"]
    activity: Int[Array, "step from_level to_level"]
    paths: Int[Array, "entry grade channel path"]
    attack: Int[Array, "step protection level type"]
    """On the unprotected, and on those whom each leaky campaign protects."""

    @staticmethod
    def of(course: DiseaseTables, life: CohortExposure) -> "Dice":
        factors = jnp.ones((1, len(course.infections)))
        if course.vaccines.leaky:
            factors = jnp.concatenate([factors, course.vaccines.susceptibility])
        hazards = life.attack.mT[:, None] * factors[:, None]
        moves, landing = (
            jnp.moveaxis(limits_of(t.mT), 1, -1) for t in (course.moves, course.landing)
        )
        activity, paths = limits_of(course.activity.mT), limits_of(course.visits.chances)
        return Dice(course, life, moves, landing, activity, paths, threshold(-jnp.expm1(-hazards)))


class Born(NamedTuple):
    """What is settled for life."""

    key: UInt32[Array, "2 woman"]
    screening_class: Int[Array, " woman"]
    dose_step: Int[Array, " woman"]
    """Past the last for a woman who is never vaccinated."""
    campaign: Int[Array, " woman"]


class Women(NamedTuple):
    states: Int[Array, "*step type woman"]
    protected_until: Int[Array, "*step type woman"]
    worst: Int[Array, "*step woman"]
    """Her worst state, at the end of the last step."""
    health: Int[Array, "*step woman"]
    level: Int[Array, "*step woman"]
    care: Int[Array, "*step woman"]
    path: Int[Array, "*step woman"]
    """Of this step's visit, counted through all entries; -1 for none."""


def live(
    dice: Dice,
    key: PRNGKeyArray,
    numbers: Int[Array, " woman"],
    counted: Bool[Array, " woman"],
    record: bool,
) -> tuple:
    """The lives of the women with these numbers.

    Returns the number of those `counted` who have each status, and their `TALLIES` in each step;
    or, to `record` them, what they were born with and how each step left them.
    """
    course, steps, types = dice.course, len(dice.activity), len(dice.course.infections)
    women_key, time_key = jax.random.split(key)
    born = _birth(
        dice,
        jax.vmap(lambda n: jax.random.bits(jax.random.fold_in(women_key, n), (4,), np.uint32))(
            numbers
        ).T,
    )
    occasions = jax.random.bits(
        time_key, (steps, len(_OF_WOMAN) + len(_OF_TYPE) * types), np.uint32
    )
    vaccinated = born.dose_step < steps
    status = jnp.stack([counted & ~vaccinated, counted & vaccinated])

    def step(women: Women, inputs: tuple[Array, Array]) -> tuple[Women, Women | Array]:
        index, keys = inputs
        of_type = keys[len(_OF_WOMAN) :].reshape(-1, types)
        each = zip((*_OF_WOMAN, *_OF_TYPE), (*keys[: len(_OF_WOMAN)], *of_type), strict=True)
        women, tallies = _Step(dice, born, index, dict(each), status).take(women)
        return women, women if record else tallies

    nothing = jnp.zeros((types, len(numbers)), np.int32)
    protected_until = nothing[: types * bool(course.vaccines.strata)]
    start = Women(nothing.astype(np.int16), protected_until, *[nothing[0]] * 5)
    by_step = jax.lax.scan(step, start, (jnp.arange(steps, dtype=np.int32), occasions))[1]
    return born if record else status.sum(axis=1), by_step


def _birth(dice: Dice, bits: UInt32[Array, "4 woman"]) -> Born:
    doses = dice.life.doses
    screening_class = search(limits_of(dice.course.classes), 0, bits[2])
    if not doses.size:
        never = jnp.full_like(screening_class, len(doses))
        return Born(bits[:2], screening_class, never, never)
    waiting = jnp.cumprod(jnp.append(1, 1 - doses.sum(axis=1)))
    dose = search(limits_of(jnp.append(doses * waiting[:-1, None], waiting[-1])), 0, bits[3])
    return Born(bits[:2], screening_class, *jnp.divmod(dose, doses.shape[1]))


class _Step(NamedTuple):
    dice: Dice
    born: Born
    step: Array
    occasions: dict[str, Array]
    status: Bool[Array, "status woman"]

    def take(self, women: Women) -> tuple[Women, Int[Array, "status tally"]]:
        course, before = self.dice.course, women.health
        women = self._age(women)
        if course.vaccines.strata:
            giving = (self.dice.life.doses[self.step] > 0).any()
            until = jax.lax.cond(giving, self._vaccinate, lambda w: w.protected_until, women)
            women = women._replace(protected_until=until)
        women, at_visits = self._no_visits(women)
        if course.visits.exits:
            visiting = (self.dice.life.attendance[self.step] > 0).any() | (women.care > 0).any()
            women, at_visits = jax.lax.cond(visiting, self._visit, self._no_visits, women)
        states = self._progress(women)

        worst, found = states.max(axis=0).astype(np.int32), len(course.individuals.grades) - 2
        well = women.health == WELL
        health = jnp.where(well & (worst >= found), FIGO1 + worst - found, women.health)
        infected = (health == WELL) & (worst >= course.individuals.grades.count(0))
        new = [(health == each) & (before != each) for each in (FIGO1, FIGO2, CANCER_DEATH)]
        *diagnoses, deaths, alive, infected = self._count([*new, health < CANCER_DEATH, infected])
        tallies = [*diagnoses, at_visits[0], deaths, *at_visits[1:], alive, infected]
        return women._replace(states=states, worst=worst, health=health), jnp.stack(
            tallies, axis=-1
        )

    def _bits(self, occasion: str) -> Array:
        return hashed(self.born.key, self.occasions[occasion])

    def _happens(self, occasion: str, chance: Array) -> Bool[Array, " woman"]:
        return happens(self._bits(occasion), threshold(chance))

    def _count(self, each: list[Array]) -> Int[Array, "count status"]:
        return (jnp.stack(each).astype(np.float32) @ self.status.T.astype(np.float32)).astype(
            np.int32
        )

    def _age(self, women: Women) -> Women:
        """Death, cure, hysterectomy and activity."""
        course, health = self.dice.course, women.health
        dies = (health < CANCER_DEATH) & ~self._happens("death", course.survival[self.step])
        health = jnp.where(dies, DEAD, health)
        for patient, (death, cure) in zip((FIGO1, FIGO2), course.fate, strict=True):
            fate = jnp.where(self._happens("fate", death), CANCER_DEATH, CURED)
            settled = (health == patient) & self._happens("fate", death + cure)
            health = jnp.where(settled, fate, health)
        removed = (health == WELL) & self._happens("hysterectomy", course.hysterectomy[self.step])
        stage = women.worst - (len(course.individuals.grades) - 4)
        health = jnp.where(removed, jnp.where(stage >= 0, FIGO1 + stage, HYSTERECTOMY), health)
        level = search(self.dice.activity[self.step], women.level, self._bits("activity"))
        return women._replace(health=health.astype(np.int32), level=level)

    def _vaccinate(self, women: Women) -> Int[Array, "type woman"]:
        """One number decides whether a dose takes against a type, and how long it lasts."""
        course, born = self.dice.course, self.born
        take = choose(course.vaccines.take[..., None], born.campaign)
        waning = choose(course.vaccines.waning, born.campaign)
        luck = (self._bits("protection") + 0.5) / 2**32
        lasts = jnp.minimum(jnp.log(take / luck) / jnp.maximum(waning, 1e-30), 2**20)
        takes = (
            (born.dose_step == self.step) & (luck < take) & choose(course.protectable, women.states)
        )
        until = self.step + jnp.rint(jnp.where(takes, lasts, 0)).astype(np.int32)
        return jnp.where(takes, until, women.protected_until)

    def _no_visits(self, women: Women) -> tuple[Women, Int[Array, "outcome+1 status"]]:
        nobody = jnp.zeros((1 + len(VISIT_OUTCOMES), 2), np.int32)
        return women._replace(path=jnp.full_like(women.path, -1)), nobody

    def _visit(self, women: Women) -> tuple[Women, Int[Array, "outcome+1 status"]]:
        """With the cancers found, and then the `VISIT_OUTCOMES`."""
        course, visits, well = self.dice.course, self.dice.course.visits, women.health == WELL
        entry = self._entry(women.care)
        coming, entry = well & (entry >= 0), jnp.maximum(entry, 0)
        worst, grades = women.worst, np.array(course.individuals.grades, np.int32)
        channels = np.array(visits.channels, np.int32)[:, None]
        channel = jnp.where(women.states >= sum(grades == 0), channels, 0).max(axis=0)
        _, grade_count, channel_count, path_count = visits.chances.shape
        row = (entry * grade_count + choose(grades, worst)) * channel_count + channel
        path = entry * path_count + search(self.dice.paths, row, self._bits("visit"))

        effects, cares = np.array(visits.exits, np.int32).T
        exit = look_up(visits.exit.ravel(), path)
        effect = jnp.where(coming, choose(effects, exit), 0)
        # In a branch, so that the effect is worked out once and not again for each type.
        states = jax.lax.cond(effect.any(), self._treat, lambda s, _: s, women.states, effect)
        found = effect == DIAGNOSED
        health = jnp.where(found, FIGO1 + worst - (len(grades) - 4), women.health)
        care = jnp.where(coming, choose(cares, exit), jnp.maximum(women.care - 1, 0)) * well
        # Counting the women on each path is much quicker than looking up each one's outcomes.
        outcomes = jnp.column_stack(
            [
                choose(effects, visits.exit.ravel()) == DIAGNOSED,
                visits.counts.reshape(visits.exit.size, -1),
            ]
        )
        bins = jnp.where(coming & self.status.any(axis=0), 1 + 2 * path + self.status[1], 0)
        on_path = jnp.zeros(1 + 2 * len(outcomes), np.int32)
        on_path = on_path.at[bins].add(1, mode="promise_in_bounds", wrap_negative_indices=False)
        path = jnp.where(coming, path, -1)
        after = women._replace(states=states, health=health, care=care, path=path)
        return after, outcomes.T @ on_path[1:].reshape(-1, 2)

    def _treat(self, states: Array, effect: Int[Array, " woman"]) -> Int[Array, "type woman"]:
        course = self.dice.course
        for each in {LESIONS_GONE, CLEARED} & {effect for effect, _ in course.visits.exits}:
            to = course.treated(each).astype(np.int16)
            first = int(np.flatnonzero(to != np.arange(len(to)))[0])
            states = jnp.where((effect == each) & (states >= first), to[-1], states)
        return states

    def _entry(self, care: Int[Array, " woman"]) -> Int[Array, " woman"]:
        """The visit that each woman is due for or accepts, or -1."""
        attendance = self.dice.life.attendance[self.step]
        limits = threshold(jnp.cumsum(jnp.pad(attendance, ((0, 0), (0, 0), (0, 1))), axis=0))
        group = (self.born.dose_step <= self.step) * limits.shape[-1] + self.born.screening_class
        entry = jnp.full_like(care, -1)
        for programme in reversed(range(len(attendance))):
            accepts = happens(self._bits("attendance"), choose(limits[programme].ravel(), group))
            entry = jnp.where((care == 0) & accepts, programme, entry)
        for follow_up, due in enumerate(self.dice.course.visits.due, len(attendance)):
            entry = jnp.where(care == int(due), follow_up, entry)
        return entry

    def _now(self, by_step: Array) -> Array:
        limits = by_step[jnp.minimum(self.step, len(by_step) - 1)]
        return shortened(limits, self.occasions["rounding"])

    def _progress(self, women: Women) -> Int[Array, "type woman"]:
        """The branches also keep the 16-bit loop free of 32-bit work, which halves its speed."""
        course, exposed = self.dice.course, (self.dice.life.attack[self.step] > 0).any()

        def move(states: Array, luck: Array, _: list, moves: Array, landing: Array) -> Array:
            return draw(moves[..., None], course.reachable, states, luck)

        def infect(states: Array, luck: Array, fates: list, moves: Array, landing: Array) -> Array:
            ends = moved = move(states, luck, fates, moves, landing)
            anywhere = np.ones((1, landing.shape[1]), bool)
            for state, fate, limits in zip(course.routes, fates, landing, strict=True):
                landed = draw(limits[None, ..., None], anywhere, 0, fate)
                ends = jnp.where((moved == state) & (fate != _SPARED), landed, ends)
            return ends

        fates = jax.lax.cond(
            exposed, self._expose, lambda w: [w.states] * len(course.routes), women
        )
        limits = (self._now(self.dice.moves), self._now(self.dice.landing))
        luck = short(self._bits("move"))
        return jax.lax.cond(exposed, infect, move, women.states, luck, fates, *limits)

    def _expose(self, women: Women) -> list[Int[Array, "type woman"]]:
        """By each route: her luck with any infection, should she end the step susceptible."""
        dice, bits = self.dice, self._bits("infection")
        limit, *leaky = (choose(each[..., None], women.level) for each in dice.attack[self.step])
        if dice.course.vaccines.strata:
            protected = choose(jnp.stack(leaky), self.born.campaign) if leaky else 0
            limit = jnp.where(self.step < women.protected_until, protected, limit)
        luck = short(bits * np.uint32(0x9E3779B1) + self.occasions["landing"][:, None])
        # A woman who became susceptible in the step was so for half of it.
        limits = (jnp.where(women.states == s, limit, limit >> 1) for s in dice.course.routes)
        return [jnp.where(happens(bits, each), luck, _SPARED) for each in limits]
