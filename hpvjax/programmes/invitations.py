"""Screening programmes for individual women: who comes to which programme, and when."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.programmes.visits import Visits, visits_of
from hpvjax.schema.derived.screening_reach import programme_attendance
from hpvjax.schema.programme import Catalogue, NewProgramme
from hpvjax.schema.study_spec import StudySpec


class Protocol(eqx.Module):
    """The screening programmes that are offered to individual women.

    Attributes:
        visits: What happens when a woman comes.
        attendance: The probability that a woman in routine care comes to each programme on a
            birthday, by vaccination status and class of attendance. She comes to at most one. The
            first year stands for all the years before a plan.
    """

    visits: Visits
    attendance: Float[Array, "year age programme status class"]


def protocol_of(
    spec: StudySpec, catalogue: Catalogue, added: Sequence[NewProgramme], years: range
) -> Protocol | None:
    """Turn a study's screening programmes, and those that a scenario adds, into numbers.

    Args:
        spec: The study's settings.
        catalogue: The tests and algorithms that the programmes name.
        added: The scenario's programmes, which come after the study's.
        years: The calendar years of the plan.

    Returns:
        The protocol, or None if the study's engine does not screen women by such programmes.
    """
    if "programmes" not in spec.engine.scenario_changes:
        return None
    assert spec.cohort, "The [cohort] states the time step of any programmes."
    programmes = [*spec.programmes, *added]
    by_programme = programme_attendance(spec, catalogue, added, years)
    return Protocol(
        visits=visits_of(programmes, catalogue, spec.infections, spec.cohort.steps_per_year),
        attendance=jnp.asarray(np.moveaxis(by_programme, 0, 2)),
    )
