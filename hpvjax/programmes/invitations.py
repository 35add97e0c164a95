"""Who comes to which screening programme, and when."""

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
    """The programmes that are offered to individual women."""

    visits: Visits
    attendance: Float[Array, "year age programme status class"]
    """The chance that a woman in routine care comes to each, on a birthday.

    She comes to at most one. The first year stands for all those before a plan.
    """


def protocol_of(
    spec: StudySpec, catalogue: Catalogue, added: Sequence[NewProgramme], years: range
) -> Protocol | None:
    if spec.cohort is None:
        return None
    programmes = [*spec.programmes, *added]
    comes = programme_attendance(spec, catalogue, added, years)
    visits = visits_of(programmes, catalogue, spec.infections, spec.cohort.steps_per_year)
    return Protocol(visits, jnp.asarray(np.moveaxis(comes, 0, 2)))
