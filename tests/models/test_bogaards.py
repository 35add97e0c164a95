import itertools

import numpy as np
import pytest
from reference import FEMALE, LEVELS, MALE, SEXES, Reference, balanced
from scipy import integrate, stats
from studies import AGES, Published, command, edit, order_of, plan_of

import hpvjax
from hpvjax.engines.compartmental.birth_cohorts import RISKS, measure_cohorts
from hpvjax.models.bogaards.model import partner_rates

VALUES = {"level_mixing": 0.7, "balance": 0.4, "level_turnover": 0.3}
GIRLS = {"vaccine": "only_16_18", "sex": "female", "age": 12, "coverage": 0.5, "start": 2010}


class Bogaards(Reference):
    """The eSupplement. Virgins are S0, V0 and O0."""

    infectious = ("I", "Ip", "Ipd")
    kinds = ("S", "I", "Ip", "Ipd", "R", "V", "O")

    def __init__(self, study, surveys, model):
        super().__init__(study, surveys, model)
        shares, scaled = self.level_shares[:, None], model.system().population.switching
        rates = np.asarray(scaled) * shares[..., None] / shares[..., None, :]
        self.switching = np.pad(rates, ((0, 0), (9 * self.cells, 0), (0, 0), (0, 0)))

    def states(self, sex):
        return ["S0", "V0", "O0", *itertools.product(self.kinds, LEVELS)]

    def infections(self, sex):
        return [("S", "I")]

    def protected(self, sex):
        return [("S0", "V0"), *((("S", level), ("V", level)) for level in LEVELS)]

    def flows(self, sex, year):
        p, o = self.p, self.hysterectomy * (sex == FEMALE)
        eta, chi = 1.5 * p["persistence"] * (sex == FEMALE), p["lesion_clearance"]
        pi = 0.139 * ((self.ages > 30) & (self.ages < 65))
        flows = [
            *(("I", "R", 1.5 - eta), ("I", "Ip", eta), ("Ip", "Ipd", p["cin1_progression"])),
            *(("Ip", "R", chi), ("Ipd", "R", chi + pi), ("R", "S", p["immunity_loss"])),
            *((kind, "O", o) for kind in self.kinds[:-1]),
        ]
        yield from [("S0", "O0", o), ("V0", "O0", o)]
        for level, f in enumerate((0.66, 0.33, 0.01)):
            yield from ((f"{kind}0", (kind, level), f * self.debut[sex]) for kind in "SVO")
            yield from (((a, level), (b, level), rate) for a, b, rate in flows)
        for kind, (i, j) in itertools.product(self.kinds, [(0, 1), (1, 0), (1, 2), (2, 1)]):
            yield (kind, i), (kind, j), self.switching[sex, :, j, i]

    def contacts(self, active):
        ages, preference = self.ages[self.mixing], []
        way, strict = np.clip((ages - 12) / 63, 0, 1), 0.35 * np.clip((25 - ages) / 3, 0, 1)
        points = ages[:, None] + np.polynomial.legendre.leggauss(2)[0] / 2 / self.cells
        for xi, omega, alpha in [
            (12 + 57 * way, 4.7 + 6.3 * way, 2),
            (12 + 39 * way, 2.3 + 12.7 * way, 3),
        ]:
            q = (points - xi[:, None, None]) / omega[:, None, None]
            density = (stats.norm.pdf(q) * stats.norm.cdf(alpha * q)).sum(axis=-1)
            same = np.equal.outer(ages // 1, ages // 1) / self.cells
            preference.append((strict * same.T + (1 - strict) * density.T / density.sum(axis=1)).T)
        mixing = (self.p["level_mixing"], 1 - self.p["balance"])
        return balanced(active, self.partner_rates, preference, *mixing)


@pytest.fixture(scope="module")
def dutch(tmp_path_factory):
    return Published("bogaards", tmp_path_factory.mktemp("dutch"), ["16"], VALUES)


def prevalence(burden):
    return np.array([burden.prevalence("16", sex, AGES) for sex in ("female", "male")])


def shares(paper, people):
    return np.array([paper.share(sex, people, paper.infectious, AGES) for sex in SEXES])


def test_the_method_of_lines_is_the_papers_equations_under_a_waning_vaccine(dutch):
    study, model = dutch.variant(ageing="rate")
    late = GIRLS | {"age": 18, "duration": 21.6}
    ours = hpvjax.time_course(model, plan_of(study, late, end=2030))
    paper = Bogaards(study, dutch.surveys, model)

    def doses(sex, year):
        return 0.5 * 0.95 * (sex == FEMALE) * (paper.ages // 1 == 18)

    expected = [
        shares(paper, people) for people in paper.course(range(2010, 2031), doses, 1 / 21.6)
    ]
    assert expected[-1][MALE, 1] < 0.85 * expected[0][MALE, 1]
    np.testing.assert_allclose(prevalence(ours), np.swapaxes(expected, 0, 1), rtol=1e-4)


@pytest.mark.validation
def test_cohorts_converge_at_second_order_to_the_papers_equations(dutch):
    variants = [dutch.variant(steps_per_year=cells) for cells in (2, 4, 8)]
    ours = [prevalence(hpvjax.equilibrium(model)) for _, model in variants]
    papers = [Bogaards(study, dutch.surveys, model) for study, model in variants[1:]]
    expected = [shares(paper, paper.equilibrium(at_rate=False)) for paper in papers]
    limit, reference = ((4 * fine - coarse) / 3 for coarse, fine in (ours[1:], expected))
    print(f"order {order_of(*ours):.2f}; error {np.abs(limit / reference - 1).max():.1e}")
    assert order_of(*ours) == pytest.approx(2, abs=0.15)
    np.testing.assert_allclose(limit, reference, rtol=1e-4)


@pytest.mark.validation
def test_both_ways_of_ageing_converge_to_one_time_course(dutch):
    """With a catch-up, and less screening of the vaccinated."""
    catch_up = {key: value for key, value in GIRLS.items() if key != "age"} | {"ages": [13, 26]}
    lapse = [{"start": 2010, "vaccinated": 0.2}]

    def result(ageing, cells):
        study, model = dutch.variant(ageing=ageing, steps_per_year=cells)
        plan = plan_of(study, GIRLS, catch_up | {"duration": 20}, screening=lapse, end=2030)
        burden, ages = hpvjax.time_course(model, plan), [(15, 49)]
        men, women = (burden.prevalence("16", sex, ages)[-1, 0] for sex in ("male", "female"))
        return np.log([men, women, burden.rate("treatment", ages)[-1, 0]])

    lines, cohorts = ([result(ageing, n) for n in (2, 4, 8)] for ageing in ("rate", "cohorts"))
    gap = np.abs(2 * lines[2] - lines[1] - cohorts[2]).max()
    print(f"orders {order_of(*lines):.2f} and {order_of(*cohorts):.2f}; limits {gap:.2%} apart")
    assert order_of(*lines) == pytest.approx(1, abs=0.15)
    assert order_of(*cohorts) == pytest.approx(2, abs=0.15)
    assert gap < 0.01


def test_partner_rates_have_the_means_and_deviations_of_etable_2():
    rates = partner_rates(np.linspace(12, 75, 500))
    np.testing.assert_allclose(rates.mean(axis=-1), [[0.3, 1.3, 9], [0.3, 1.5, 12]], rtol=0.01)
    np.testing.assert_allclose(rates.std(axis=-1), [[0.2, 0.2, 0]] * 2, atol=0.003)


@pytest.mark.parametrize("turnover", [0.03, 1.0])
def test_switching_keeps_the_levels_at_their_surveyed_shares(dutch, turnover):
    model = dutch.variant()[1].with_parameters({"level_turnover": turnover})
    population, adult = model.system().population, slice(20 - 9, 60 - 9)
    people = population.active * population.level_shares[..., None]
    np.testing.assert_allclose(people.sum(axis=1), model.population.active[:, 0], rtol=1e-10)
    for sex, levels in enumerate(model.behaviour["levels"]):
        surveyed = levels(population.grid.ages)[:, adult]
        np.testing.assert_allclose(
            (people[sex] / people[sex].sum(0))[:, adult], surveyed, rtol=0.03
        )


@pytest.mark.validation
def test_lifetime_risks_and_protection_follow_from_the_force_of_infection(dutch):
    study, model = dutch.variant()
    plans = [plan_of(study, *entries, end=2105) for entries in ([GIRLS], [])]
    before, burdens = hpvjax.equilibrium(model), [hpvjax.time_course(model, p) for p in plans]
    wanted = (((16,),), (1930, 2030))
    results = measure_cohorts(wanted, model.system(), plans[0], *burdens, before).reshape(2, -1)
    old, young = (dict(zip(RISKS, row.tolist(), strict=False)) for row in results)

    # With no recovery, those who have been infected are counted in I.
    paper = Bogaards(study, dutch.surveys, model)
    force = np.pad(before.force[0, FEMALE], ((0, 0), (9, 0)))
    first = [flow for flow in paper.flows(FEMALE, None) if flow[0][0] != "I"]
    rates = paper.matrix(FEMALE, [*first, *paper.infecting(FEMALE, force)])
    caught = np.array([state[0] == "I" for state in paper.states(FEMALE)])
    people = paper.by_level(FEMALE, paper.equilibrium(at_rate=False)[FEMALE])
    averaged = (people * force).sum(axis=0) / (people.sum(axis=0) + 1e-300)

    def change(age, y):
        cell, (virgin, spared, _) = int(age), y[-3:]
        death, debut, rate = paper.deaths[FEMALE][cell], paper.debut[FEMALE][cell], averaged[cell]
        formula = [
            -(debut + death) * virgin,
            debut * virgin - (rate + death) * spared,
            rate * spared,
        ]
        return np.append(rates[cell] @ y[:-3] - death * y[:-3] * ~caught, formula)

    start = np.append(np.eye(len(caught))[0], [1, 0, 0])
    end = integrate.solve_ivp(change, (0, 99), start, max_step=0.05).y[:, -1]
    assert old["lifetime_risk"] == pytest.approx(end[:-3] @ caught, rel=5e-3)
    assert old["lifetime_risk_unvaccinated_averaged"] == pytest.approx(end[-1], rel=5e-3)
    assert abs(old["total_protection"]) < 1e-9

    unvaccinated = young["lifetime_risk_unvaccinated"]
    assert young["indirect_protection"] == pytest.approx(1 - unvaccinated / old["lifetime_risk"])
    assert young["indirect_protection"] > 0.1
    assert young["lifetime_risk"] == pytest.approx((1 - 0.5 * 0.95) * unvaccinated, rel=2e-3)


@pytest.mark.validation
def test_a_model_without_cancer_runs_projects_and_reports(dutch, tmp_path):
    def shorten(document):
        document["fit"] = {"lhs": {"samples": 60, "keep": 4}}
        document["projection"]["birth_cohorts"] = [1930, 2030]

    status, out, _ = command("run", edit(dutch.path, shorten), "--out", tmp_path, "--method", "lhs")
    assert status == 0
    assert "Prevalence in women in 2105" in out
    run = hpvjax.load_run(tmp_path)
    indirect = run.cohorts.query("outcome == 'indirect_protection' and birth_year == 2030")
    gain = indirect.set_index("scenario")["median"]
    assert gain.girls_90 > gain.girls_50 > gain.girls_50_waning > abs(gain.no_vaccination)
    assert {"cin23_rate", "treatment_rate"} < set(run.projections.outcome)
    with pytest.raises(hpvjax.InputError, match="has no plot 'incidence'"):
        hpvjax.plot(run, "incidence")

    (new := tmp_path / "new.toml").write_text('[[scenario]]\nname = "none"\n')
    assert command("project", tmp_path, "--scenarios", new, "--out", tmp_path / "new")[0] == 0
    assert (tmp_path / "new" / "cohorts.csv").exists()
    assert "lacks cancer" in command("screening-threshold", "--coverage", 1, "--run", tmp_path)[2]
