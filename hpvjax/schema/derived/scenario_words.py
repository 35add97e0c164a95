"""Scenarios and screening programmes in words, for the terminal, the report and the records."""

from hpvjax.schema.phrases import listed, span
from hpvjax.schema.programme import Catalogue, NewProgramme, Programme
from hpvjax.schema.scenario import Scenario, VaccinationSpec

_VACCINATED = {"female": "females", "male": "males", "both": "both sexes"}


def scenario_in_words(scenario: Scenario, catalogue: Catalogue) -> list[str]:
    """Describe everything that a scenario does.

    Args:
        scenario: The scenario.
        catalogue: The screening algorithms and tests that its programmes may name.

    Returns:
        A line for each vaccination campaign, change to screening and screening programme, and one
        for any change to the other HPV types. The lines have no capital and no full stop.
    """
    lines = [_campaign_in_words(campaign) for campaign in scenario.vaccination]
    if not lines:
        lines.append("no vaccination")
    for change in scenario.screening:
        settings = change.model_dump(exclude={"start", "end"}, exclude_defaults=True)
        if len(settings.get("coverage", ())) == 1:
            # The coverage of a single year is written as a number, and not as a table by year.
            (settings["coverage"],) = settings["coverage"].values()
        changes = "; ".join(f"{name} {value}" for name, value in settings.items())
        lines.append(f"screening {_period(change.start, change.end)}: {changes}")
    lines += [programme_in_words(programme, catalogue) for programme in scenario.programmes]
    other_types = scenario.other_types
    if other_types:
        lines.append(
            f"other types: force of infection times {other_types.replacement:g}, and progression "
            f"to cancer in vaccinated women times {other_types.oncogenicity:g}"
        )
    return lines


def programme_in_words(programme: Programme, catalogue: Catalogue) -> str:
    """Describe a screening programme in one line.

    Args:
        programme: A programme of the study, or one that a scenario adds.
        catalogue: The screening algorithms, which give the ages and attendance that the programme
            does not state itself.

    Returns:
        Its algorithm, ages, interval and attendance. For a programme that a scenario adds, also
        whom it invites, when, and what it replaces.
    """
    ages, attendance = catalogue.invitation(programme)
    shares = ", ".join(f"{name} {100 * share:g}%".strip() for name, share in attendance.items())
    line = (
        f"screening by {programme.algorithm} at {ages[0]}-{ages[-1]}, at an interval of "
        f"{ages.step}; attendance {shares}"
    )
    if isinstance(programme, NewProgramme):
        line += f"; for {programme.women} women {_period(programme.start, programme.end)}"
        if programme.replaces:
            line += f", in place of {', '.join(programme.replaces)}"
    return line


def _period(start: int, end: int | None) -> str:
    """Such as "from 2026", "in 2026" or "in 2026-2030"."""
    if end is None:
        return f"from {start}"
    return f"in {span(start, end)}"


def _campaign_in_words(campaign: VaccinationSpec) -> str:
    reach = _reach(campaign)
    if campaign.doses == 1:
        reach += ", in 1 dose"
    elif campaign.doses:
        reach += f", in {campaign.doses} doses"
    protection = campaign.protection.replace("_", " ")
    if isinstance(campaign.duration, str):
        duration = "lifelong"
    else:
        duration = f"for a mean of {campaign.duration:g} years"
    efficacy = f"{100 * campaign.efficacy:g}%"
    return f"{campaign.vaccine} for {reach}; efficacy {efficacy}, {protection}, {duration}"


def _reach(campaign: VaccinationSpec) -> str:
    """Who is vaccinated, when, and at what coverage."""
    people = _VACCINATED[campaign.sex]
    # A campaign over a range of ages is a catch-up, which lasts for one year.
    end = campaign.start if campaign.ages else campaign.end
    period = _period(campaign.start, end)

    if campaign.coverage is None:
        reach = f"{people} {period}, at the observed coverage"
        later = campaign.afterwards
        if later:
            reach += f", then {100 * later.coverage:g}% at ages {_age_range(*later.ages)}"
        return reach

    ages = f"ages {_age_range(*campaign.ages)}" if campaign.ages else f"age {campaign.age}"
    if isinstance(campaign.coverage, dict):
        by_year = listed(f"{100 * share:g}% in {year}" for year, share in campaign.coverage.items())
        return f"{people} at {ages} {period}, with coverage interpolated from {by_year}"
    return f"{100 * campaign.coverage:g}% of {people} at {ages} {period}"


def _age_range(youngest: int, oldest: int) -> str:
    return f"{youngest}-{oldest}"
