import dataclasses
import itertools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from reference import FEMALE, LEVELS, MALE, SEXES, Reference, balanced
from scipy import integrate, linalg, stats
from studies import AGES, INFERENCE, Published, order_of

import hpvjax
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.samplers.modes import find_modes, refine_modes
from hpvjax.disease.natural_history import flow_rate
from hpvjax.models.baussano.clearance import Clearance, class_edges, fit_clearance
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory
from hpvjax.schema.priors import Prior

VALUES = {
    **{"transmission": 0.9, "clearance": 1.5, "clearance_decay": 0.5, "clearance_shape": 0.9},
    **{"immunity": 0.3, "male_immunity": 0.1, "age_mixing": 0.25, "level_mixing": 0.35},
}
TABLE = pd.read_csv(INFERENCE / "baussano" / "published_clearance.csv")
YEARS, RATES = np.array([0.5, 1.5, 3]), 12 * TABLE.iloc[:, 2:].to_numpy()


class Baussano(Reference):
    """On four classes of duration."""

    infectious = tuple(f"I{index}" for index in range(4))

    def states(self, sex):
        return ["U", *itertools.product(("S", "R", *self.infectious), LEVELS)]

    def infections(self, sex):
        return [("S", "I0")]

    def flows(self, sex, year):
        a, b, c = (self.p[f"clearance{part}"] for part in ("", "_decay", "_shape"))
        immune, flows = self.p["male_immunity" if sex == MALE else "immunity"], []
        edges = [*class_edges(4), 60]
        course = integrate.solve_ivp(
            lambda t, y: [-a * np.exp(-b * t**c) * y[0], y[0]],
            (0, 500),
            [1, 0],
            t_eval=[*edges, 500],
            rtol=1e-12,
            atol=1e-14,
        )
        (*left, never), times = course.y[0], np.diff(course.y[1])
        for index, width in enumerate(np.diff(edges)):
            lasting, state = never * (index < 3), f"I{index}"
            leaves = (left[index] - lasting) / (times[index] - width * lasting)
            clears = leaves * (1 - left[index + 1] / left[index])
            flows += [(state, "R", clears * immune), (state, "S", clears * (1 - immune))]
            flows += [(state, f"I{index + 1}", leaves - clears)] * (index < 3)
        for level, share in enumerate(self.level_shares[sex]):
            yield "U", ("S", level), self.debut[sex] * share
            yield from (((a, level), (b, level), rate) for a, b, rate in flows)

    def contacts(self, active):
        group, at_random, preference = self.ages[self.mixing] // 5, self.p["age_mixing"], []
        for sex in SEXES:
            offered = (active[1 - sex] * self.partner_rates[1 - sex]).sum(axis=0)
            alike = np.equal.outer(group, group) * offered
            alike /= alike.sum(axis=1, keepdims=True)
            preference.append(at_random * offered / offered.sum() + (1 - at_random) * alike)
        return balanced(active, self.partner_rates, preference, self.p["level_mixing"], 0.5)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baussano")
    return Published("baussano", folder, ["16"], VALUES, lambda d: d.update(duration_classes=4))


def prevalence(model):
    burden = hpvjax.equilibrium(model)
    return np.array([burden.prevalence("16", sex, AGES) for sex in ("female", "male")])


def expected(survey, at_rate, **settings):
    study, model = survey.variant(**settings)
    paper = Baussano(study, survey.surveys, model)
    people = paper.equilibrium(at_rate)
    return np.array([paper.share(sex, people, paper.infectious, AGES) for sex in SEXES])


def test_the_method_of_lines_is_the_papers_equations(survey):
    ours = prevalence(survey.variant(ageing="rate")[1])
    np.testing.assert_allclose(ours, expected(survey, at_rate=True), rtol=1e-4)


@pytest.mark.validation
def test_cohorts_converge_at_second_order_to_the_papers_equations(survey):
    ours = [prevalence(survey.variant(steps_per_year=cells)[1]) for cells in (2, 4, 8)]
    paper = [expected(survey, at_rate=False, steps_per_year=cells) for cells in (4, 8)]
    limit, reference = ((4 * fine - coarse) / 3 for coarse, fine in (ours[1:], paper))
    print(f"order {order_of(*ours):.2f}; error {np.abs(limit / reference - 1).max():.1e}")
    assert order_of(*ours) == pytest.approx(2, abs=0.15)
    np.testing.assert_allclose(limit, reference, rtol=1e-4)


@pytest.mark.validation
def test_prevalence_converges_at_first_order_in_duration(survey):
    ours = [prevalence(survey.variant(duration_classes=count)[1]) for count in (16, 32, 64)]
    error = np.abs(ours[0] / (2 * ours[2] - ours[1]) - 1).max()
    print(f"order {order_of(*ours):.2f}; error with 16 classes {error:.1%}")
    assert order_of(*ours) == pytest.approx(1, abs=0.15)


@pytest.mark.validation
def test_the_mixing_coefficients_are_recovered_from_prevalence_by_gradient(survey):
    """From synthetic data without noise, on so many women that the priors do not count."""
    study, model = survey.variant()
    fixed = {
        name: Prior(distribution="fixed", value=float(value), assumption="The truth.")
        for name, value in model.parameters.items()
        if "mixing" not in name
    }
    table = study.tables["prevalence"].assign(prevalence=prevalence(model)[FEMALE], n_eff=1e6)
    study = dataclasses.replace(survey.variant(priors=fixed)[0], tables={"prevalence": table})
    problem = Problem.of(study, model)
    rough = in_64_bits(find_modes)(problem, 4, np.random.default_rng(0), Progress(False))
    modes = in_64_bits(refine_modes)(problem, rough, Progress(False))
    np.testing.assert_allclose(
        problem.priors.values(modes.maxima[0].estimate), [0.25, 0.35], atol=0.005
    )


def test_with_constant_clearance_it_is_the_ode(survey):
    model = survey.variant()[1].with_parameters({"clearance_decay[16]": 0.0, "clearance[16]": 0.8})

    def history(immunity):
        flows = (
            Flow("susceptible", "infected", FORCE_OF_INFECTION),
            Flow("infected", "immune", f"clearance * {immunity}"),
            Flow("infected", "susceptible", f"clearance * (1 - {immunity})"),
        )
        return NaturalHistory(("susceptible", "infected", "immune"), ("infected",), flows)

    ode = dataclasses.replace(model, histories=(history("immunity"), history("male_immunity")))
    np.testing.assert_allclose(prevalence(model), prevalence(ode), rtol=1e-7)


def test_fitted_curves_give_all_26_rows_of_table_1():
    fitted = in_64_bits(fit_clearance)(YEARS, RATES).rate(YEARS)
    assert fitted.shape == (26, 3)
    assert np.abs(fitted - RATES).max() / 12 < 0.002


def test_nine_in_ten_hpv16_infections_clear_within_two_years_in_the_pde(survey):
    curve = in_64_bits(fit_clearance)(YEARS, RATES[:1])
    (a,), (b,) = curve.initial, curve.decay
    values = {"clearance[16]": a, "clearance_decay[16]": b, "clearance_shape": 1}
    # Exactly, each infection clears at the rate n b, where n is Poisson with mean a / b.
    exact = 1 - stats.poisson.pmf(np.arange(60), a / b) @ np.exp(-2 * b * np.arange(60))
    cleared = []
    for classes in (None, 32, 64):
        model = survey.variant(duration_classes=classes)[1].with_parameters(values)
        history, rates = model.histories[FEMALE], model.system().disease.of_group(0)
        generator, index = np.zeros([len(history.states)] * 2), history.states.index
        for flow in history.transitions:
            generator[[index(flow.source), index(flow.target)], index(flow.source)] += np.multiply(
                [-1, 1], flow_rate(flow, rates)
            )
        cleared.append(linalg.expm(2 * generator)[[0, -1], 1].sum())
    assert exact == pytest.approx(0.907, abs=0.002)
    assert cleared[0] == pytest.approx(0.9, abs=0.015)
    assert abs(exact - cleared[1]) > 2 * abs(exact - cleared[2])


def test_the_share_who_never_clear_is_exact():
    clears, lasts = Clearance(*jnp.array([1.8, 0.45, 1.0])).by_class(16)
    assert np.prod((lasts / (clears + lasts))[:-1]) == pytest.approx(np.exp(-1.8 / 0.45), rel=1e-4)


def test_retest_and_the_highest_level_follow_the_papers_equations(survey):
    study, model = survey.variant(steps_per_year=2)
    paper = Baussano(study, survey.surveys, model)
    people = paper.equilibrium(at_rate=False)
    within = np.array([(paper.ages > lo) & (paper.ages < hi + 1) for lo, hi in AGES])
    top = [within @ paper.by_level(FEMALE, people[FEMALE], s)[2] for s in (paper.infectious, None)]
    ours = hpvjax.equilibrium(model).prevalence("16", "female", AGES, level=-1)
    np.testing.assert_allclose(ours, top[0] / top[1], rtol=0.01)

    force = paper.forces(people)[0][FEMALE]
    flows = [*paper.flows(FEMALE, None), *paper.infecting(FEMALE, force)]
    half_steps = linalg.expm(paper.matrix(FEMALE, flows) / 4)
    infected = np.array([state[0] in paper.infectious for state in paper.states(FEMALE)])
    negative = later = people[FEMALE] * ~infected
    for half in range(1, 13):
        later = (np.roll(half_steps, -(half // 2), axis=0) @ later[..., None])[..., 0]
    retest = within @ (later @ infected) / (within @ negative.sum(axis=1))
    np.testing.assert_allclose(hpvjax.retest_prevalence(model, "16", AGES), retest, rtol=0.01)
