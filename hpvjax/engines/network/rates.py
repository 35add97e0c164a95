"""The rates and probabilities that drive a network. They are the same in every simulated year.

A model builds them from its parameters. An `age` axis runs over `state.AGES`, and a `sex` axis has
women first.
"""

from typing import NamedTuple

from jaxtyping import Array, Float, Int, UInt32

ROUTINE_STATE = 0
"""The screening state of a woman in routine screening."""

UNSCREENED_STATE = -1
"""The index of the last screening state, which is that of a woman before her first screen."""


class Behaviour(NamedTuple):
    """How partnerships form and end. Women start and end them, so `age` and `level` are hers.

    Attributes:
        level_shares: The share of each sex in each level of sexual activity.
        debut: The rate per year at which a woman who has had no partner looks for one.
        seeking: The rate per year at which any other single woman looks for a partner.
        stable: The probability that a new partnership is stable, and not casual.
        separation: The rate per year at which a stable partnership ends.
        mixing: The probability that a woman of a level and age group chooses a man of a level and
            age group. The groups are those of `state.MIXING_AGES`.
    """

    level_shares: Float[Array, "sex level"]
    debut: Float[Array, "age level"]
    seeking: Float[Array, "age level"]
    stable: Float[Array, "age level"]
    separation: Float[Array, "age level"]
    mixing: Float[Array, "level group his_level his_group"]


class Biology(NamedTuple):
    """How infections pass and progress. `biology.build_biology` makes it from natural histories.

    Attributes:
        per_act: The probability that one act with an infected partner infects someone of this sex.
        weekly_acts: The sex acts a week in a stable partnership.
        casual_acts: The sex acts in a casual partnership.
        courses: For each sex, the probability that an infection ends a time step on at least each
            rung of the `ladder`, from `SUSCEPTIBLE` up. The sources are the rungs from `INFECTED`
            up. CIN3 is left out of them unless it can regress.
        immunity_loss: For each sex, the probability that natural immunity ends in a time step, or
            None if it lasts for life.
        cin3_persistence: The probability that CIN3 is still there half a year later without
            treatment, or None if it cannot regress.
    """

    per_act: Float[Array, "sex type"]
    weekly_acts: Float[Array, ""]
    casual_acts: Float[Array, ""]
    courses: tuple[Float[Array, "source rung age type"], ...]
    immunity_loss: tuple[Float[Array, "age type"] | None, ...]
    cin3_persistence: Float[Array, "age type"] | None

    @property
    def type_count(self) -> int:
        """The number of HPV types."""
        return self.per_act.shape[1]


class ClinicalTables(NamedTuple):
    """Screening, treatment and the course of squamous cancer. Probabilities are for half a year.

    Between visits, a woman is in a screening `state`: `ROUTINE_STATE`, one of those that count down
    to a follow-up, or `UNSCREENED_STATE`. A visit starts at an `entry`, which is the routine screen
    or a follow-up, and ends at an `exit`. Her worst `grade` and her `channel` (1 with a high-risk
    infection, if any test can tell) decide how it goes. See also `programmes.visits`.

    Attributes:
        screening_shares: The share of women in each screening level. The last is never screened.
        attendance: The probability that a woman makes a visit.
        entry: The entry at which her visit starts.
        state_if_absent: Her next screening state if she makes no visit.
        exit_probabilities: The probability of each way in which a visit can end.
        exit_effect: What the visit did to her: one of the effects in `programmes.visits`.
        exit_state: Her screening state after the visit.
        visit_counts: The mean number of each of `VISIT_OUTCOMES` in a visit.
        cin3_escapes: The probability that her present follow-up ends without removing a new CIN3.
        high_risk_types: The HPV types that an HPV test detects, as bits.
        cin3_wait: The mean and the standard deviation of the normal waiting time from CIN3 to
            cancer, in years, before it is truncated at zero.
        progression: The probability that a cancer without symptoms advances to the next stage.
        symptoms: The probability that symptoms lead to the diagnosis of a cancer.
        fatality: The probability of having died of a cancer, by each half-year after its diagnosis.
    """

    screening_shares: Float[Array, " screening_level"]
    attendance: Float[Array, "screening_level state age"]
    entry: Int[Array, " state"]
    state_if_absent: Int[Array, " state"]
    exit_probabilities: Float[Array, "entry grade channel exit"]
    exit_effect: Int[Array, " exit"]
    exit_state: Int[Array, " exit"]
    visit_counts: Float[Array, "entry grade channel outcome"]
    cin3_escapes: Float[Array, " state"]
    high_risk_types: UInt32[Array, ""]
    cin3_wait: Float[Array, " 2"]
    progression: Float[Array, " stage"]
    symptoms: Float[Array, " stage"]
    fatality: Float[Array, "stage half_year"]


class NetworkRates(NamedTuple):
    """Everything that a simulated year needs, other than the people and their vaccination.

    Attributes:
        entrants: The number of 10-year-olds of each sex who enter each year.
        survival: The share of entrants who are alive in the middle of each year of age.
        with_cervix: The share of living women who have had no hysterectomy by then.
        behaviour: How partnerships form and end.
        biology: How infections pass and progress.
        clinic: Screening, treatment and cancer.
    """

    entrants: Int[Array, ""]
    survival: Float[Array, "sex age"]
    with_cervix: Float[Array, " age"]
    behaviour: Behaviour
    biology: Biology
    clinic: ClinicalTables
