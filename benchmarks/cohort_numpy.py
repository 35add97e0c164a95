"""The cohort of women under the Dutch programme in vectorised NumPy, as a baseline and a check.

The flows, the screening algorithm and the random numbers are its own. From hpvjax it takes only the
parameters, and each step's probabilities of death, hysterectomy, activity and infection.
"""

import collections

import numpy as np
from scipy.linalg import expm

# The states of one HPV type in one woman, from the mildest to the worst.
STATES = 12
SUSCEPTIBLE, RESISTANT, INFECTED, CIN1, CIN2 = range(5)
CIN3_EARLY, CIN3_MIDDLE, CIN3_LATE = range(5, 8)
FIGO1, FIGO2, FIGO1_FOUND, FIGO2_FOUND = range(8, STATES)

STEP = 0.5
"""In years. Step 0 starts at age 10."""

CURE_RATE = 0.25
"""Per year, after a cancer is diagnosed."""

ABNORMAL = np.array([0.015] * 3 + [0.4, 0.5] + [0.75] * 3 + [1.0] * 2)
"""The probability that a smear is abnormal, by the woman's worst state."""

SEVERE = np.array([0.00225] * 3 + [0.122, 0.346] + [0.519] * 3 + [0.85] * 2)
"""The probability that it is so abnormal that she is referred at once."""

INVITATION_STEPS = range(40, 101, 10)
"""Every five years, from age 30 to 60."""

ATTENDANCE = 0.8
BLOCK = 10_000
"""The women who are simulated together: few enough to fit the processor's cache."""


def transition_probabilities(parameters):
    """The probability of each state after one step, for one HPV type.

    They are exp(Q * STEP), where Q holds the rates between the states.

    Args:
        parameters: The type's parameters, by name.

    Returns:
        A row for each state at the start of the step. A last row is for an infection that is
        caught at a uniform time within the step, by Gauss-Legendre quadrature over that time.
    """
    rates = np.zeros((STATES, STATES))
    rates[RESISTANT, SUSCEPTIBLE] = parameters["immunity_loss"]
    rates[INFECTED, RESISTANT] = parameters["acute_ending"] * (1 - parameters["persistence"])
    rates[INFECTED, CIN1] = parameters["acute_ending"] * parameters["persistence"]
    rates[CIN1, RESISTANT] = parameters["lesion_clearance"]
    rates[CIN1, CIN2] = parameters["cin1_progression"]
    rates[CIN2, RESISTANT] = parameters["lesion_clearance"]
    rates[CIN2, CIN3_EARLY] = parameters["cin3_onset"]
    lengths = parameters["cin3_length_ratio"] ** np.array([0, 0.5, 1])
    for index, stage in enumerate((CIN3_EARLY, CIN3_MIDDLE, CIN3_LATE)):
        rates[stage, stage + 1] = lengths.sum() / lengths[index] / parameters["cin3_years"]
        relative_clearance = parameters["cin3_clearance_ratio"] ** (index / 2)
        rates[stage, RESISTANT] = parameters["cin3_clearance"] * relative_clearance
    rates[FIGO1, FIGO2] = parameters["figo1_progression"]
    rates[FIGO1, FIGO1_FOUND] = parameters["figo1_symptoms"]
    rates[FIGO2, FIGO2_FOUND] = parameters["figo2_symptoms"]
    rates -= np.diag(rates.sum(axis=1))

    nodes, weights = np.polynomial.legendre.leggauss(8)
    since_infection = [expm(rates * STEP * (node + 1) / 2)[INFECTED] for node in nodes]
    newly_infected = weights / 2 @ np.array(since_infection)
    return np.vstack([expm(rates * STEP), newly_infected])


def simulate(model, course, exposure, women, seed):
    """Simulate a birth cohort of women who are not vaccinated.

    Args:
        model: A model with a cohort. Only its parameters and its groups of types are read.
        course: Survival, hysterectomy and changes of activity by step, from `lay_out_cohort`.
        exposure: The hazards of infection by step, from `lay_out_cohort`.
        women: How many to simulate.
        seed: Of the random numbers.

    Returns:
        The number of each event in a lifetime, per girl of 10.
    """
    parameters = {name: float(value) for name, value in model.parameters.items()}
    names = {name.partition("[")[0] for name in parameters}
    by_type = []
    for group in model.groups:
        label = "/".join(map(str, group))
        values = {name: parameters.get(f"{name}[{label}]", parameters.get(name)) for name in names}
        by_type += [transition_probabilities(values)] * len(group)
    transitions = np.array(by_type)
    survival = np.asarray(course.survival)
    hysterectomy = np.asarray(course.hysterectomy)
    activity = np.asarray(course.activity)
    attack = np.asarray(exposure.attack)

    generator = np.random.default_rng(seed)
    counts = collections.Counter()
    for first in range(0, women, BLOCK):
        block = _Women(min(BLOCK, women - first), transitions, parameters, generator)
        for step in range(len(survival)):
            block.die(survival[step])
            block.have_hysterectomies(hysterectomy[step])
            block.change_activity(activity[step])
            block.screen(is_invited=step in INVITATION_STEPS)
            block.progress_and_infect(attack[step])
        counts.update(block.counts)
    return {name: count / women for name, count in counts.items()}


class _Women:
    """A block of women, with a method for each thing that happens in a step.

    Attributes:
        states: By type and woman.
        level: Each woman's level of sexual activity.
        at_risk: Whether she is alive, has a cervix, and has had no cancer diagnosed.
        stage: The FIGO stage of a diagnosed cancer that is not yet cured, or else 0.
        repeat: Which repeat smear she is waiting for, 1 or 2, or else 0.
        wait: The steps until that smear.
        counts: The events so far.
    """

    def __init__(self, size, transitions, parameters, generator):
        self.size = size
        self.generator = generator
        self.cumulative = transitions.cumsum(axis=-1)[..., :-1].astype(np.float32)
        self.cured_by_stage = np.array(
            [1, parameters["figo1_survival"], parameters["figo2_survival"]]
        )
        self.states = np.zeros((len(transitions), size), np.int8)
        self.level = np.zeros(size, np.int8)
        self.stage = np.zeros(size, np.int8)
        self.repeat = np.zeros(size, np.int8)
        self.wait = np.zeros(size, np.int8)
        self.alive = np.ones(size, bool)
        self.at_risk = np.ones(size, bool)
        self.ever_attends = self.uniform(size) > parameters["never_attends"]
        self.counts = collections.Counter()

    def uniform(self, *shape):
        """Random numbers between 0 and 1."""
        return self.generator.random(shape, np.float32)

    def diagnose(self, women, stages):
        """Record cancers of FIGO stage 1 or 2 in the women with these indices."""
        self.at_risk[women] = False
        self.stage[women] = stages
        self.counts.update(figo1_cancers=(stages == 1).sum(), figo2_cancers=(stages == 2).sum())

    def die(self, survival):
        """Apply deaths from other causes, and end some cancers in death or cure."""
        self.alive &= self.uniform(self.size) < survival
        ill = np.flatnonzero(self.alive & (self.stage > 0))
        stays_ill = np.exp(-STEP * CURE_RATE / self.cured_by_stage[self.stage[ill]])
        ending = ill[self.uniform(len(ill)) > stays_ill]
        dying = ending[self.uniform(len(ending)) > self.cured_by_stage[self.stage[ending]]]
        self.alive[dying] = False
        self.stage[ending] = 0
        self.at_risk &= self.alive
        self.counts.update(cancer_deaths=len(dying))

    def have_hysterectomies(self, probability):
        """Remove the cervix of some women, which reveals any cancer."""
        operated = np.flatnonzero(self.at_risk & (self.uniform(self.size) < probability))
        worst = self.states[:, operated].max(axis=0)
        self.at_risk[operated] = False
        has_cancer = worst >= FIGO1
        self.diagnose(operated[has_cancer], worst[has_cancer] - CIN3_LATE)

    def change_activity(self, probabilities):
        """Draw each woman's level of activity. `probabilities` is by new level and old level."""
        thresholds = probabilities.cumsum(axis=0)[:-1, self.level]
        self.level = (self.uniform(self.size) > thresholds).sum(axis=0)

    def screen(self, is_invited):
        """Take routine and repeat smears, and treat what colposcopy then finds."""
        invited = np.flatnonzero(self.at_risk & self.ever_attends & (self.repeat == 0) & is_invited)
        routine = invited[self.uniform(len(invited)) < ATTENDANCE]
        self.wait -= self.wait > 0
        recalled = np.flatnonzero(self.at_risk & (self.repeat > 0) & (self.wait == 0))
        tested = np.concatenate([routine, recalled])

        worst = self.states[:, tested].max(axis=0)
        draw = self.uniform(len(tested))
        repeat = self.repeat[tested]
        is_abnormal = draw < ABNORMAL[worst]
        is_referred = np.where(repeat > 0, is_abnormal, draw < SEVERE[worst])
        # A mildly abnormal smear is repeated after one step, and then again after two more.
        next_repeat = ~is_referred * np.select([repeat == 0, repeat == 1], [is_abnormal, 2])
        self.repeat[tested] = next_repeat
        self.wait[tested] = next_repeat

        treated = tested[is_referred & (worst >= CIN2) & (worst < FIGO1)]
        self.states[:, treated] = np.minimum(self.states[:, treated], RESISTANT)
        is_detected = is_referred & (worst >= FIGO1)
        self.diagnose(tested[is_detected], worst[is_detected] - CIN3_LATE)
        self.counts.update(
            screens=len(routine),
            smears=len(tested),
            abnormal_smears=is_abnormal.sum(),
            colposcopies=is_referred.sum(),
            treatments=len(treated),
            screen_detected_cancers=is_detected.sum(),
        )

    def progress_and_infect(self, attack):
        """Move every infection on by a step. `attack` is the step's hazard by type and level."""
        all_types = np.arange(len(self.states))[:, None]
        infection = -np.expm1(-attack).astype(np.float32)[all_types, self.level]

        # Only the types that are not susceptible can move.
        types, women = np.nonzero(self.states)
        thresholds = self.cumulative[types, self.states[types, women]]
        moved = (self.uniform(len(women), 1) > thresholds).sum(axis=1)
        self.states[types, women] = moved
        # One that becomes susceptible can be caught for half of the step, on average.
        infection[types, women] *= 0.5 * (moved == SUSCEPTIBLE)

        types, women = np.nonzero(self.uniform(*self.states.shape) < infection)
        thresholds = self.cumulative[types, -1]
        self.states[types, women] = (self.uniform(len(women), 1) > thresholds).sum(axis=1)

        worst = self.states.max(axis=0)
        with_symptoms = np.flatnonzero(self.at_risk & (worst >= FIGO1_FOUND))
        self.diagnose(with_symptoms, worst[with_symptoms] - FIGO2)
