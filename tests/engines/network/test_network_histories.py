"""The network reads its states from the model's natural histories, whatever they are called."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import ALTERED, advise_study, rates_of, with_histories
from scipy import linalg

import hpvjax
from hpvjax.engines.network.ageing import founders
from hpvjax.engines.network.bits import type_bits
from hpvjax.engines.network.census import count_lesions
from hpvjax.engines.network.infection import advance_infections, infection_digits
from hpvjax.models.advise.definition import FEMALE, MALE
from hpvjax.schema.errors import SpecError
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory

HPV16, _ = type_bits(2)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return hpvjax.build_model(advise_study(tmp_path_factory.mktemp("advise")))


def with_names_swapped(history):
    """The same history with misleading names, and with its states listed in another order."""
    old_names = ("susceptible", "immune", "infected", "cin1", "cin2", "cin3")
    new = dict(zip(old_names, reversed(old_names), strict=True))
    first, *others = history.states
    return NaturalHistory(
        states=tuple(new[state] for state in (first, *reversed(others))),
        infected=tuple(new[state] for state in reversed(history.infected)),
        flows=tuple(Flow(new[flow.source], new[flow.target], flow.rate) for flow in history.flows),
        grades=tuple((new[state], grade) for state, grade in history.grades),
    )


def test_the_names_and_order_of_states_change_no_rate(model):
    renamed = with_histories(model, (with_names_swapped(FEMALE), with_names_swapped(MALE)))
    jax.tree.map(np.testing.assert_array_equal, rates_of(renamed, 4000), rates_of(model, 4000))


@jax.jit
def _infect_everyone_and_wait(rates, months):
    people = founders(rates, 1024, jax.random.key(0))
    everyone = jnp.full_like(people.women.infected, HPV16)
    people = people._replace(
        women=people.women._replace(infected=everyone),
        men=people.men._replace(infected=everyone),
        cervix=people.cervix._replace(present=everyone != 0),
    )

    def month(number, people):
        rounding_key, draws_key = jax.random.split(jax.random.key(number))
        digits = infection_digits(rates.biology, jnp.zeros((0, 2)), 1 / 12, rounding_key)
        return advance_infections(people, digits, jax.random.bits(draws_key, (2,), np.uint32))

    return jax.lax.fori_loop(0, months, month, people)


def test_people_move_through_an_altered_history_as_its_markov_chain_does(model):
    values = {name: 0.5 for name in model.parameters if name.startswith("clearance_16")}
    values |= {"immunity_female": 0.8, "immunity_male": 0.8}
    values |= {"cin1_onset_16": 1.0, "cin2_regression_16": 0.3, "cin3_onset_16": 1.5}
    altered = with_histories(
        model.with_parameters(values), ALTERED, waning=0.6, cin3_regression=0.7, cin3_clearance=0.2
    )
    years = 3
    women, men, cervix = _infect_everyone_and_wait(rates_of(altered, 4000), 12 * years)

    # Immune, susceptible, infected, CIN2 and CIN3.
    flows = np.array(
        [
            [0, 0.6, 0, 0, 0],
            [0, 0, 0, 0, 0],
            [0.4, 0.1, 0, 1.0, 0],
            [0, 0, 0.3, 0, 1.5],
            [0.2, 0, 0, 0.7, 0],
        ]
    )

    def shares_after_infection(flows):
        return linalg.expm(years * (flows - np.diag(flows.sum(axis=1))))[2]

    def share(word):
        return np.mean(np.asarray(word) != 0)

    # Of 92,160 people, a share has a standard error of at most 0.0017.
    immune, _, infected, cin2, cin3 = shares_after_infection(flows)
    assert share(women.immune) == pytest.approx(immune, abs=0.007)
    assert share(women.infected) == pytest.approx(infected + cin2 + cin3, abs=0.007)
    assert share(cervix.lesions[1]) == pytest.approx(cin2 + cin3, abs=0.007)
    assert share(cervix.cin3) == pytest.approx(cin3, abs=0.007)
    np.testing.assert_array_equal(cervix.lesions[0], cervix.lesions[1])
    by_grade = count_lesions(cervix, cervix, 2).sum(axis=-1) / cervix.present.size
    np.testing.assert_allclose(by_grade, [[0, 0], [cin2, 0], [cin3, 0]], atol=0.007)
    treated = cervix._replace(lesions=tuple(0 * types for types in cervix.lesions))
    half_treated = count_lesions(cervix, treated, 2).sum(axis=-1) / cervix.present.size
    np.testing.assert_allclose(half_treated, by_grade / 2, atol=0.007)
    without_cervix = cervix._replace(present=~cervix.present)
    assert not count_lesions(without_cervix, without_cervix, 2).any()
    immune, _, infected = shares_after_infection(flows[:3, :3])
    assert share(men.immune) == pytest.approx(immune, abs=0.007)
    assert share(men.infected) == pytest.approx(infected, abs=0.007)


def extended(**additions):
    """The paper's history of women, with more states, flows or grades."""
    longer = {name: getattr(FEMALE, name) + more for name, more in additions.items()}
    return dataclasses.replace(FEMALE, **longer)


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (extended(states=("latent",)), "'immune' and 'latent' are both neither infected nor"),
        (extended(states=("chronic",), infected=("chronic",)), "both infected with no lesion"),
        (extended(flows=(Flow("immune", "infected", FORCE_OF_INFECTION),)), "both susceptible"),
        (extended(states=("scc",), grades=(("scc", "cancer"),)), "'scc' is a cancer"),
        (extended(states=("scar",), grades=(("scar", "cin1"),)), "disagrees with `infected`"),
        (extended(flows=(Flow("immune", "infected", "clearance"),)), "who are not infected"),
        (extended(flows=(Flow("cin3", "cin2", "clearance", "regressions"),)), "has the outcome"),
        (
            extended(flows=(Flow("cin3", "immune", "screening", kind="treatment"),)),
            "of the kind 'treatment'",
        ),
        (
            dataclasses.replace(FEMALE, flows=(Flow("susceptible", "cin1", FORCE_OF_INFECTION),)),
            "leads straight to 'cin1'",
        ),
        (dataclasses.replace(FEMALE, protects_only_susceptible=True), "become susceptible later"),
        (
            dataclasses.replace(FEMALE, before_debut=Flow("susceptible", "immune", "clearance")),
            "before sexual debut",
        ),
    ],
)
def test_a_history_that_a_network_cannot_represent_is_refused(model, history, words):
    with pytest.raises(SpecError, match=words):
        dataclasses.replace(model, histories=(history, MALE))


def test_lesions_in_men_are_refused(model):
    with pytest.raises(SpecError, match="'cin1' of men has a lesion"):
        dataclasses.replace(model, histories=(FEMALE, FEMALE))
