"""A scenario in numbers, for the time course."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.programmes.invitations import Protocol, protocol_of
from hpvjax.programmes.screening import Screening, screening_by_year, vaccinated_by_year
from hpvjax.programmes.uptake import Replay, replay_of
from hpvjax.programmes.vaccination import Campaign
from hpvjax.schema.derived.replay import has_one_age_group, replay_misfit
from hpvjax.schema.derived.vaccine_reach import stated_uptake, within_its_years
from hpvjax.schema.review.scenarios import warnings_of_scenario
from hpvjax.schema.scenario import Scenario, VaccinationSpec
from hpvjax.schema.study import Scenarios, Study
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import LAST_AGE, SEXES, Types


class Plan(eqx.Module):
    """What is done in each year, from 1 January of the first."""

    years: range = eqx.field(static=True)
    campaigns: tuple[Campaign, ...]
    screening: Screening
    batches: tuple[Types, ...] = eqx.field(static=True)
    """The model's types, in sets that share their parameters and are treated alike."""
    untouched: tuple[Types, ...] = eqx.field(static=True)
    """The batches that the plan leaves at their equilibrium."""
    other_types: Types = eqx.field(static=True)
    """Those that `replacement` and `oncogenicity` act on."""
    replacement: Float[Array, " year"]
    vaccinated: dict[str, Float[Array, " year"]]
    """Factors on `screening` and `oncogenicity` in vaccinated women, where a scenario has any."""
    protocol: Protocol | None
    """For individual women."""
    adds_programmes: bool = eqx.field(static=True, default=False)

    @property
    def changes_nothing(self) -> bool:
        return self.untouched == self.batches and not (self.campaigns or self.adds_programmes)

    def __repr__(self) -> str:
        return f"Plan({self.years[0]}-{self.years[-1]}, campaigns: {len(self.campaigns)})"


@dataclass(frozen=True)
class Planner:
    """Makes one scenario's plan, with any observed uptake at its estimate or drawn around it."""

    scenario: Scenario
    uptake: dict[tuple[str, str], Replay]
    """By table and sex."""
    estimate: Plan
    warnings: list[str]
    """Of entries that reach nobody, change nothing or compound, and of tables that are missed."""

    @property
    def unconverged(self) -> list[str]:
        return [f"{sex} uptake" for (_, sex), fit in self.uptake.items() if not fit.converged]

    def draw(self, generator: np.random.Generator) -> Plan:
        if not self.uptake:
            return self.estimate
        uptakes = _uptakes(self.scenario, self.uptake, self.estimate.years, generator)
        return eqx.tree_at(lambda plan: [c.uptake for c in plan.campaigns], self.estimate, uptakes)


def baseline_plan(spec: StudySpec, years: range) -> Plan:
    """The study's own screening, and no vaccination."""
    untouched = () if spec.screening_moves else spec.groups
    screening, unchanged = screening_by_year(spec, (), years), jnp.asarray(np.ones(len(years)))
    protocol = protocol_of(spec, spec.catalogue, (), years)
    return Plan(years, (), screening, spec.groups, untouched, (), unchanged, {}, protocol)


def past_plan(study: Study, years: range) -> Plan:
    """What was done in the first years of the projection. Observed uptake is at its estimate."""
    spec = study.spec
    for scenario in (s for s in study.scenarios.entries if s.name == spec.vaccination_history):
        return make_planner(spec, study.scenarios, scenario, years).estimate
    return baseline_plan(spec, years)


def make_planner(
    spec: StudySpec, scenarios: Scenarios, scenario: Scenario, years: range | None = None
) -> Planner:
    years, entries = years or spec.projection.years, scenario.vaccination
    replayed = {(e.coverage_table, sex) for e in entries if e.coverage_table for sex in e.sexes}
    fits = {
        (table, sex): replay_of(
            scenarios.coverage_tables[table], sex, scenario.replay_start(table, sex)
        )
        for table, sex in sorted(replayed)
    }
    efficacy = {
        hpv: tuple(e.efficacy * scenarios.vaccines[e.vaccine].protection(hpv) for e in entries)
        for hpv in spec.members
    }
    strata = list(dict.fromkeys(map(_kind_of_protection, entries)))
    campaigns = tuple(
        Campaign(
            uptake=uptake,
            efficacy={hpv: jnp.asarray(np.float64(by[index])) for hpv, by in efficacy.items()},
            waning=jnp.asarray(np.float64(0 if isinstance(e.duration, str) else 1 / e.duration)),
            leaky=e.protection == "leaky",
            routine=e.ages is None,
            stratum=strata.index(_kind_of_protection(e)),
        )
        for index, (e, uptake) in enumerate(
            zip(entries, _uptakes(scenario, fits, years, None), strict=True)
        )
    )
    others = scenario.others_among(spec.members, scenarios.vaccines) if scenario.other_types else ()
    vaccines = [scenarios.vaccines[entry.vaccine] for entry in entries]
    alike = {
        hpv: (tuple(vaccine.protection(hpv) for vaccine in vaccines), hpv in others)
        for hpv in spec.members
    }
    batches = tuple(
        tuple(hpv for hpv in group if alike[hpv] == kind)
        for group in spec.groups
        for kind in dict.fromkeys(alike[hpv] for hpv in group)
    )
    untouched = tuple(
        batch
        for batch in batches
        if not (scenario.screening or spec.screening_moves or batch[0] in others)
        and not any(vaccine.protection(batch[0]) for vaccine in vaccines)
    )
    screening = screening_by_year(spec, scenario.screening, years)
    protocol = protocol_of(spec, scenarios.catalogue, scenario.programmes, years)
    rest = (*_factors(scenario, years), protocol, bool(scenario.programmes))
    plan = Plan(years, campaigns, screening, batches, untouched, others, *rest)
    warnings = warnings_of_scenario(spec, scenarios, scenario)
    return Planner(scenario, fits, plan, warnings + _missed_tables(scenario, fits, years))


def _missed_tables(
    scenario: Scenario, replays: dict[tuple[str, str], Replay], years: range
) -> list[str]:
    """Warnings of fitted replays. Those of one age group are checked with the scenario itself."""
    warnings = []
    for (table, _), replay in replays.items():
        if has_one_age_group(replay.rows):
            continue
        if misfit := replay_misfit(replay.rows, replay.uptake(None, years), years):
            warnings.append(f"In '{scenario.name}', the replay of {table} {misfit}")
    return warnings


def _factors(scenario: Scenario, years: range) -> tuple[Array, dict[str, Array]]:
    replacement, vaccinated = np.ones(len(years)), {}
    if any(change.vaccinated is not None for change in scenario.screening):
        vaccinated["screening"] = vaccinated_by_year(scenario.screening, years)
    if other := scenario.other_types:
        first = min(entry.start for entry in scenario.vaccination)
        replacement[first - years.start :] = other.replacement
        if other.oncogenicity != 1:
            vaccinated["oncogenicity"] = jnp.asarray(np.full(len(years), float(other.oncogenicity)))
    return jnp.asarray(replacement), vaccinated


def _kind_of_protection(entry: VaccinationSpec) -> tuple:
    """Full protection is alike whatever gave it; leaky protection carries its strength along."""
    strength = (entry.vaccine, entry.efficacy) if entry.protection == "leaky" else ()
    return (entry.duration, *strength)


def _uptakes(
    scenario: Scenario,
    replays: dict[tuple[str, str], Replay],
    years: range,
    generator: np.random.Generator | None,
) -> list[jax.Array]:
    """Each entry's uptake by sex, year and age. With a generator, the replays are drawn."""
    if generator is not None:
        replays = {key: replay.drawn(generator) for key, replay in replays.items()}
    uptakes = []
    for entry in scenario.vaccination:
        uptake = np.zeros((len(SEXES), len(years), LAST_AGE))
        for sex in entry.sexes:
            if entry.coverage_table is None:
                uptake[SEXES.index(sex)] = stated_uptake(entry, years)
            else:
                replayed = replays[entry.coverage_table, sex].uptake(entry.afterwards, years)
                uptake[SEXES.index(sex)] = within_its_years(entry, replayed, years)
        uptakes.append(jnp.asarray(uptake))
    return uptakes
