"""Who comes to which screening programme, and when."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.programmes.visits import Visits, visits_of
from hpvjax.spec.programme import Catalogue, NewProgramme
from hpvjax.spec.settings import StudySpec
from hpvjax.spec.terms import LAST_AGE, STATUSES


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
    programmes, classes = [*spec.programmes, *added], spec.cohort.classes
    calendar = np.array([-np.inf, *years])[:, None, None, None]
    willing = np.zeros((len(programmes), len(calendar), LAST_AGE, len(STATUSES), len(classes)))
    for index, programme in enumerate(programmes):
        ages, attendance = catalogue.invitation(programme)
        willing[index][:, list(ages)] = [attendance.get(c, attendance.get("")) for c in classes]
        if isinstance(programme, NewProgramme):
            whom = np.array([[programme.women in ("all", status)] for status in STATUSES])
            runs = whom & (calendar >= programme.start) & (calendar <= (programme.end or np.inf))
            willing[index] *= runs
            willing[
                [i for i in range(index) if programmes[i].algorithm in programme.replaces]
            ] *= ~runs
    comes = willing.copy()
    comes[1:] *= np.cumprod(1 - willing, axis=0)[:-1]
    visits = visits_of(programmes, catalogue, spec.infections, spec.cohort.steps_per_year)
    return Protocol(visits, jnp.asarray(np.moveaxis(comes, 0, 2)))


def unused(
    protocol: Protocol, added: Sequence[NewProgramme], vaccinated: Float[np.ndarray, "year age"]
) -> list[NewProgramme]:
    """Those of a scenario's programmes that are meant to screen someone, and reach nobody."""
    women = np.stack([1 - vaccinated, vaccinated], axis=-1)
    reach = np.einsum("yapsc,yas->p", np.asarray(protocol.attendance)[1:], women)
    ending = (p.attendance is not None and not any(p.attendance.values()) for p in added)
    each = zip(added, reach[len(reach) - len(added) :], ending, strict=True)
    return [programme for programme, reached, ends in each if reached < 1e-12 and not ends]
