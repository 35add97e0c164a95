"""Plain NumPy and SciPy solvers for the papers' equations, in numbers of people from birth.

Nothing here comes from hpvjax but inputs: survey estimates, death rates and parameter values.
"""

import itertools

import numpy as np
from scipy import integrate, linalg

LEVELS = range(3)
FEMALE, MALE = SEXES = range(2)


class Reference:
    """A paper supplies `states`, `flows`, `infections`, `infectious`, `protected`, `contacts`.

    A state is a name, or a name and a level.
    """

    def __init__(self, study, surveys, model):
        self.cells = study.spec.steps_per_year
        self.ages = (np.arange(100 * self.cells) + 0.5) / self.cells
        self.mixing = (self.ages > 9) & (self.ages < 75)
        self.p = {name.partition("[")[0]: float(x) for name, x in model.parameters.items()}
        self.level_shares = np.asarray(model.population.level_shares)
        self.partner_rates = np.asarray(model.population.partner_rates)
        deaths = study.tables["death_rates"]
        self.deaths = [
            self.by_age(rows.age_lo, rows.death_rate)
            for rows in (deaths[deaths.sex == sex] for sex in ("female", "male"))
        ]
        if "hysterectomy_ages" in surveys:
            self.hysterectomy = self.by_age(surveys.hysterectomy_ages, surveys.hysterectomy_rates)
        edges = np.arange(len(self.ages) + 1) / self.cells
        self.debut = []
        for p0, K, H in surveys.debut.values:
            waiting = p0 / ((1 - p0) * np.exp(K / H * (1 - np.exp(-H * (edges - 10)))) + p0)
            self.debut.append(-np.diff(np.log(np.where(edges > 9, waiting, 1))) * self.cells)
        self.index = [{s: i for i, s in enumerate(self.states(sex))} for sex in SEXES]

    def by_age(self, starts, rates):
        return np.append(0, rates)[np.searchsorted(np.asarray(starts), self.ages)]

    def matrix(self, sex, flows):
        index = self.index[sex]
        matrix = np.zeros((len(self.ages), len(index), len(index)))
        for source, target, rate in flows:
            matrix[:, index[source], index[source]] -= rate
            matrix[:, index[target], index[source]] += rate
        return matrix

    def by_level(self, sex, people, names=None):
        """By [level, age]."""
        states = [s if isinstance(s, tuple) else (s, None) for s in self.index[sex]]
        picks = [[k == level and (not names or s in names) for s, k in states] for level in LEVELS]
        return np.array(picks) @ people.T

    def forces(self, people, contacts=None):
        """`contacts` is partnerships a year, by [woman's level, age, man's level, age]."""
        active = [self.by_level(sex, people[sex])[:, self.mixing] for sex in SEXES]
        infected = [self.by_level(s, people[s], self.infectious)[:, self.mixing] for s in SEXES]
        contacts = self.contacts(active) if contacts is None else contacts
        force = np.zeros((2, 3, len(self.ages)))
        force[FEMALE][:, self.mixing] = np.tensordot(contacts, infected[MALE] / active[MALE])
        force[MALE][:, self.mixing] = np.tensordot(infected[FEMALE] / active[FEMALE], contacts)
        for sex in SEXES:
            force[sex][:, self.mixing] *= self.transmission(sex) / active[sex]
        return force, contacts

    def transmission(self, sex):
        return self.p["transmission"]

    def infecting(self, sex, force):
        for (source, target), level in itertools.product(self.infections(sex), LEVELS):
            yield (source, level), (target, level), force[level]

    def equilibrium(self, at_rate):
        """With ageing at a rate; or along a cohort's life, at the middle of each cell."""
        force, contacts = np.full((2, 3, len(self.ages)), 0.05) * self.mixing, None
        constant = [self.matrix(sex, self.flows(sex, year=None)) for sex in SEXES]
        for _ in range(300):
            people = []
            for sex in SEXES:
                identity, each = np.eye(len(self.index[sex])), []
                rates = constant[sex] + self.matrix(sex, self.infecting(sex, force[sex]))
                rates = (rates - self.deaths[sex][:, None, None] * identity) / self.cells
                cohort = identity[0]
                for step in np.linalg.inv(identity - rates) if at_rate else linalg.expm(rates / 2):
                    each.append(step @ cohort)
                    cohort = each[-1] if at_rate else step @ each[-1]
                people.append(np.array(each))
            before, (force, contacts) = force, self.forces(people, contacts)
            if np.abs(force - before).max() < 1e-7 * force.max():
                return people
        raise AssertionError("The reference did not settle.")

    def course(self, years, doses, waning):
        """Each mid-year, with ageing at a rate. `doses(sex, year)` is by age, on entering it."""
        people, middles = self.equilibrium(at_rate=True), []
        contacts, split = self.forces(people)[1], people[FEMALE].size

        def unpack(vector):
            return [part.reshape(len(self.ages), -1) for part in np.split(vector, [split])]

        def change(_, vector, flows, vaccination):
            people = unpack(vector)
            force, changes = self.forces(people, contacts)[0], []
            for sex, here in enumerate(people):
                below = np.vstack([np.eye(here.shape[1])[0], here[:-1]])
                below += (vaccination[sex] @ below[..., None])[..., 0]
                change = self.cells * (below - here) - self.deaths[sex][:, None] * here
                change += (flows[sex] @ here[..., None])[..., 0]
                for source, target, rate in self.infecting(sex, force[sex]):
                    moved = rate * here[:, self.index[sex][source]]
                    change[:, self.index[sex][source]] -= moved
                    change[:, self.index[sex][target]] += moved
                changes.append(change.ravel())
            return np.concatenate(changes)

        vector = np.concatenate([each.ravel() for each in people])
        for year in years:
            flows, vaccination = [], []
            for sex in SEXES:
                pairs = self.protected(sex)
                lost = [(safe, bare, waning) for bare, safe in pairs]
                flows.append(self.matrix(sex, [*self.flows(sex, year), *lost]))
                vaccination.append(self.matrix(sex, [(*pair, doses(sex, year)) for pair in pairs]))
            settings = {"t_eval": [0.5, 1], "args": (flows, vaccination), "rtol": 1e-8}
            middle, vector = integrate.solve_ivp(change, (0, 1), vector, atol=1e-12, **settings).y.T
            middles.append(unpack(middle))
        return middles

    def share(self, sex, people, names, groups):
        """Of everyone in each age group."""
        within = np.array([(self.ages > lo) & (self.ages < hi + 1) for lo, hi in groups])
        counted = self.by_level(sex, people[sex], names).sum(axis=0)
        return within @ counted / (within @ people[sex].sum(axis=1))


def balanced(active, rates, preference, level_mixing, theta):
    """Women adjust by `theta`. Each sex's `preference` is by [own age, partner's age]."""
    wishes = []
    for sex in SEXES:
        offered = active[1 - sex] * rates[1 - sex]
        by_level = (1 - level_mixing) * np.eye(3)[..., None] + level_mixing * offered / offered.sum(
            0
        )
        wishes.append(
            np.einsum("ia,ab,ijb->iajb", active[sex] * rates[sex], preference[sex], by_level)
        )
    return wishes[FEMALE] ** (1 - theta) * wishes[MALE].transpose(2, 3, 0, 1) ** theta
