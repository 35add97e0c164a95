"""The cohort of women under the Dutch programme in vectorised NumPy, as a baseline and a check.

The flows, the screening algorithm and the random numbers are its own. From hpvjax it takes only the
parameters, and each step's chances of death, hysterectomy, activity and infection.
"""

import collections

import numpy as np
from scipy.linalg import expm

S, R, INFECTED, CIN1, CIN2, EARLY, MIDDLE, LATE, FIGO1, FIGO2, FOUND1, FOUND2 = range(12)
STEP, CURE = 0.5, 0.25
ABNORMAL = np.array([0.015] * 3 + [0.4, 0.5] + [0.75] * 3 + [1.0] * 2)
SEVERE = np.array([0.00225] * 3 + [0.122, 0.346] + [0.519] * 3 + [0.85] * 2)


def transitions(p):
    """Over a step, from each state; and in a last row, for an infection caught within it."""
    lengths = p["cin3_length_ratio"] ** np.array([0, 0.5, 1])
    rates = np.zeros((12, 12))
    rates[R, S] = p["immunity_loss"]
    rates[INFECTED, [R, CIN1]] = p["acute_ending"] * np.array(
        [1 - p["persistence"], p["persistence"]]
    )
    rates[CIN1, [R, CIN2]] = p["lesion_clearance"], p["cin1_progression"]
    rates[CIN2, [R, EARLY]] = p["lesion_clearance"], p["cin3_onset"]
    for index, stage in enumerate((EARLY, MIDDLE, LATE)):
        rates[stage, stage + 1] = lengths.sum() / lengths[index] / p["cin3_years"]
        rates[stage, R] = p["cin3_clearance"] * p["cin3_clearance_ratio"] ** (index / 2)
    rates[FIGO1, [FIGO2, FOUND1]] = p["figo1_progression"], p["figo1_symptoms"]
    rates[FIGO2, FOUND2] = p["figo2_symptoms"]
    rates -= np.diag(rates.sum(axis=1))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    caught = weights / 2 @ np.array([expm(rates * STEP * (x + 1) / 2)[INFECTED] for x in nodes])
    return np.vstack([expm(rates * STEP), caught])


def simulate(model, course, life, women, seed):
    """The number of each event, per girl. Women are kept in blocks that fit the cache."""
    shared = {name: float(value) for name, value in model.parameters.items()}
    names = {name.partition("[")[0] for name in shared}
    groups = ["/".join(map(str, group)) for group in model.groups for _ in group]
    each = [{n: shared.get(f"{n}[{group}]", shared.get(n)) for n in names} for group in groups]
    rows = np.array([transitions(p) for p in each])
    by_step = [
        np.asarray(x) for x in (course.survival, course.hysterectomy, course.activity, life.attack)
    ]
    rng, totals = np.random.default_rng(seed), collections.Counter()
    for first in range(0, women, 10_000):
        totals.update(_block(rows, by_step, shared, min(10_000, women - first), rng))
    return {name: count / women for name, count in totals.items()}


def _block(rows, by_step, p, women, rng):
    def chance(*shape):
        return rng.random(shape, np.float32)

    types, counts = np.arange(len(rows))[:, None], collections.Counter()
    cumulative = rows.cumsum(axis=-1)[..., :-1].astype(np.float32)
    states = np.zeros((len(rows), women), np.int8)
    level, wait, repeats, stage = np.zeros((4, women), np.int8)
    alive, well, attends = (
        np.ones(women, bool),
        np.ones(women, bool),
        chance(women) > p["never_attends"],
    )
    cured = np.array([1, p["figo1_survival"], p["figo2_survival"]])

    def diagnose(who, stages):
        well[who], stage[who] = False, stages
        counts.update(figo1_cancers=(stages == 1).sum(), figo2_cancers=(stages == 2).sum())

    for step, (survival, hysterectomy, activity, attack) in enumerate(zip(*by_step, strict=True)):
        alive &= chance(women) < survival
        ill = np.flatnonzero(alive & (stage > 0))
        ill = ill[chance(len(ill)) > np.exp(-STEP * CURE / cured[stage[ill]])]
        dying = ill[chance(len(ill)) > cured[stage[ill]]]
        alive[dying], stage[ill] = False, 0
        well &= alive
        operated = np.flatnonzero(well & (chance(women) < hysterectomy))
        worst, well[operated] = states[:, operated].max(axis=0), False
        diagnose(operated[worst >= FIGO1], worst[worst >= FIGO1] - LATE)
        level = (chance(women) > activity.cumsum(axis=0)[:-1, level]).sum(axis=0)

        invited = well & attends & (repeats == 0) & (40 <= step <= 100 and step % 10 == 0)
        first = np.flatnonzero(invited)
        first = first[chance(len(first)) < 0.8]
        wait -= wait > 0
        come = np.concatenate([first, np.flatnonzero(well & (repeats > 0) & (wait == 0))])
        worst, luck, done = states[:, come].max(axis=0), chance(len(come)), repeats[come]
        abnormal = luck < ABNORMAL[worst]
        referred = np.where(done > 0, abnormal, luck < SEVERE[worst])
        repeats[come] = wait[come] = ~referred * np.select([done == 0, done == 1], [abnormal, 2])
        treated, found = (
            come[referred & (worst >= CIN2) & (worst < FIGO1)],
            referred & (worst >= FIGO1),
        )
        states[:, treated] = np.minimum(states[:, treated], R)
        diagnose(come[found], worst[found] - LATE)
        counts.update(screens=len(first), smears=len(come), abnormal_smears=abnormal.sum())
        counts.update(colposcopies=referred.sum(), treatments=len(treated))
        counts.update(screen_detected_cancers=found.sum(), cancer_deaths=len(dying))

        # Only the types that are not susceptible can move, and only the others can be caught.
        hazard = -np.expm1(-attack).astype(np.float32)[types, level]
        kind, who = np.nonzero(states)
        moved = (chance(len(who), 1) > cumulative[kind, states[kind, who]]).sum(axis=1)
        states[kind, who] = moved
        hazard[kind, who] *= 0.5 * (moved == S)
        kind, who = np.nonzero(chance(*states.shape) < hazard)
        states[kind, who] = (chance(len(who), 1) > cumulative[kind, -1]).sum(axis=1)
        worst = states.max(axis=0)
        found = np.flatnonzero(well & (worst >= FOUND1))
        diagnose(found, worst[found] - FIGO2)
    return counts
