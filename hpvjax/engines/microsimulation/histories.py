"""Simulated lives, as a table of events."""

import jax
import numpy as np
import pandas as pd

from hpvjax.engines.microsimulation.simulation import WELL, Born, Women
from hpvjax.engines.microsimulation.tables import DiseaseTables, step_edges
from hpvjax.schema.terms import label_types

HEALTH = ("", "hysterectomy", "figo1", "figo2", "cured", "cancer_death", "other_death")


def events_of(course: DiseaseTables, born: Born, lives: Women, numbers: range) -> pd.DataFrame:
    """Each event is dated to the start of its step. Women beyond `numbers` are left out."""
    born, lives = jax.tree.map(lambda each: np.asarray(each)[..., : len(numbers)], (born, lives))
    ages, tables = step_edges(course.steps_per_year), []
    step, alive = np.arange(len(lives.health))[:, None], lives.health < HEALTH.index("cancer_death")

    def add(event: str, when: np.ndarray, detail: np.ndarray, hpv_type: str = "") -> None:
        steps, women = np.nonzero(when)
        details = np.broadcast_to(detail, when.shape)[steps, women].astype(str)
        columns = {"event": event, "hpv_type": hpv_type, "detail": details}
        tables.append(pd.DataFrame({"woman": numbers.start + women, "age": ages[steps], **columns}))

    def changes(values: np.ndarray) -> np.ndarray:
        return np.diff(values, axis=0, prepend=0) != 0

    def named(names: list[str] | tuple[str, ...], index: np.ndarray) -> np.ndarray:
        return np.array(names, object)[index]

    add(
        "screening_class",
        (step == 0) & (born.screening_class >= 0),
        named([*course.class_names, "never"], born.screening_class),
    )
    add("activity", changes(lives.level) & alive, lives.level)
    add("vaccination", (born.dose_step == step) & alive, born.campaign + 1)
    width = course.visits.exit.shape[1]
    words = [each for entry in course.visits.words for each in (*entry, *[""] * width)[:width]]
    add("visit", lives.path >= 0, named([*words, ""], lives.path))
    for index, infection in enumerate(course.infections):
        states = lives.states[:, index]
        names = named(course.individuals.history.states, states)
        add("infection", changes(states) & (lives.health == WELL), names, label_types(infection))
    add("health", changes(lives.health), named(HEALTH, lives.health))
    return pd.concat(tables).sort_values(["woman", "age"], kind="stable")
