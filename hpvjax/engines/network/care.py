"""HPV-ADVISE's screening and stages of cancer, as tables for half-yearly steps."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from hpvjax.engines.network.bits import type_bits
from hpvjax.engines.network.state import AGES, Care
from hpvjax.programmes.visits import UNCHANGED, visits_of
from hpvjax.schema.algorithm import GRADES
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.programme import Catalogue, Programme
from hpvjax.schema.terms import LOW_RISK_TYPES, Types

AT_RISK = 5
"""The years after diagnosis for which Table A18's mortality runs; survivors are then cured."""


def care_of(
    settings: NetworkSpec,
    catalogue: Catalogue,
    types: Types,
    screening: Mapping[str, list[float]],
    stages: Mapping[str, list[float]],
) -> Care:
    """At the paper's shares of screening levels, and with no wait yet for cancer."""
    programme = Programme(algorithm=settings.algorithm)
    visits = visits_of([programme], catalogue, [(hpv,) for hpv in types], 2)
    chances, cares = np.asarray(visits.chances), visits.cares + 1
    exits = chances @ np.eye(len(visits.exits))[np.asarray(visits.exit)][:, None]
    effect, onward = np.array(visits.exits, np.int32).T

    entry, otherwise = np.zeros(cares, np.int32), np.arange(-1, cares - 1, dtype=np.int32)
    entry[visits.due], otherwise[[0, -1]] = 1 + np.arange(len(visits.due)), [0, cares - 1]
    youngest, oldest = settings.screening_ages
    offered = np.isin(AGES, range(youngest, oldest + 1))
    attends = np.zeros((len(screening["shares"]), cares, len(AGES)))
    attends[:-1, 0] = np.outer(0.5 / np.array(screening["intervals"]), offered)
    attends[:-1, -1] = (1 - (1 - settings.first_screen) ** 0.5) * offered
    attends[:, visits.due] = 1

    kept = np.eye(cares)[otherwise]
    with_cin3 = exits[1:, GRADES.index("cin3"), -1] * (effect == UNCHANGED)
    kept[visits.due] = with_cin3 @ np.eye(cares)[onward]
    escapes = np.linalg.matrix_power(kept, 1024).sum(axis=1)

    half_years = np.arange(1, 2 * AT_RISK + 1) / 2
    showing = -np.log1p(-np.array(stages["symptoms"]))
    leaving = showing + stages["progression"]
    symptoms = -np.expm1(-leaving / 2) * showing / leaving
    tables = dict(
        habits=np.divide(screening["shares"], sum(screening["shares"])),
        attends=attends,
        entry=entry,
        otherwise=otherwise,
        exits=exits,
        effect=effect,
        onward=onward,
        counts=chances @ np.asarray(visits.counts)[:, None],
        escapes=escapes,
        high_risk=type_bits(len(types))[~np.isin(types, LOW_RISK_TYPES)].sum(dtype=np.uint32),
        waiting=np.zeros(2),
        progression=(-np.expm1(-leaving / 2) - symptoms) / (1 - symptoms),
        symptoms=symptoms,
        fatality=-np.expm1(-np.outer(stages["mortality"], half_years)),
    )
    return Care(**{name: jnp.asarray(table) for name, table in tables.items()})
