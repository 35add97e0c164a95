"""Screening algorithms in numbers: every way that a visit can go, and its chance.

A test reads a woman's condition: her worst grade, and her `channel`. That is 0 without a high-risk
infection and 1 with one, or higher if she has a genotype that a test names.

Between visits she is in a state of `care`: 0 is routine, and the others count down to a follow-up.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax.schema.algorithm import GRADES, ROUTINE, ScreeningTest, Step
from hpvjax.schema.programme import Catalogue, Programme
from hpvjax.schema.terms import LOW_RISK_TYPES, Types, parse_types

UNCHANGED, LESIONS_GONE, CLEARED, DIAGNOSED = range(4)

TESTS = {"cytology": "smears", "hpv": "hpv_tests", "via": "via_tests", "colposcopy": "colposcopies"}
VISIT_OUTCOMES = (
    *("screens", "positive_screens", *TESTS.values()),
    *("abnormal_smears", "cin23_found", "treatments"),
)


class Visits(eqx.Module):
    """An `entry` starts a visit: each programme's first step, and then each follow-up."""

    channels: tuple[int, ...] = eqx.field(static=True)
    """Of each type."""
    waits: tuple[int, ...] = eqx.field(static=True)
    """For each follow-up, the time steps until it."""
    exits: tuple[tuple[int, int], ...] = eqx.field(static=True)
    """How a visit can end: what it did to the woman, and her care after it."""
    words: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    """What happens on each path."""
    chances: Float[Array, "entry grade channel path"]
    counts: Int[Array, "entry path outcome"]
    exit: Int[Array, "entry path"]

    @property
    def cares(self) -> int:
        return 1 + sum(self.waits)

    @property
    def due(self) -> Int[np.ndarray, " follow_up"]:
        """The care in which each follow-up takes place. A time step takes 1 off any higher."""
        return np.cumsum([1, *self.waits])[:-1]


class _Path(NamedTuple):
    chance: Float[np.ndarray, "grade channel"]
    counted: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    effect: int = UNCHANGED
    then: str = ROUTINE

    def on(self, chance: np.ndarray | float, words: str, *counted: str) -> "_Path":
        more = (self.chance * chance, self.counted + counted, (*self.words, words))
        return _Path(*more, self.effect)


def visits_of(
    programmes: Sequence[Programme], catalogue: Catalogue, types: Sequence[Types], per_year: int
) -> Visits:
    genotypes = [
        set(parse_types(group)) for each in catalogue.genotypes(programmes) for group in each
    ]
    reads_hpv = any(test.kind == "hpv" for test in catalogue.tests_of(programmes).values())
    shape = (len(GRADES), 1 + reads_hpv + len(genotypes))

    def channel(infection: Types) -> int:
        named = (shape[1] - 1 - n for n, group in enumerate(genotypes) if infection[0] in group)
        return next(named, int(reads_hpv and not set(infection) <= set(LOW_RISK_TYPES)))

    steps = {
        each.algorithm: {step.name: step for step in catalogue.algorithms[each.algorithm].steps}
        for each in programmes
    }
    follow_ups = [(name, step) for name in steps for step in steps[name].values() if step.after]
    waits = tuple(round(step.after * per_year) for _, step in follow_ups)
    care = {
        (name, s.name): int(last)
        for (name, s), last in zip(follow_ups, np.cumsum(waits), strict=True)
    }
    firsts = [
        (each.algorithm, catalogue.algorithms[each.algorithm].steps[0]) for each in programmes
    ]
    paths = []
    for name, step in firsts + follow_ups:
        start = _Path(np.ones(shape), () if step.after else ("screens",))
        ways = _paths(start, step, steps[name], catalogue)
        paths.append([(p, (p.effect, care.get((name, p.then), 0))) for p in ways if p.chance.any()])

    exits = tuple(sorted({end for of_entry in paths for _, end in of_entry}))
    size = (len(paths), max(map(len, paths), default=1))
    chances = np.zeros((size[0], *shape, size[1]))
    counts, exit = np.zeros((*size, len(VISIT_OUTCOMES)), np.int32), np.zeros(size, np.int32)
    for entry, of_entry in enumerate(paths):
        for index, (path, end) in enumerate(of_entry):
            chances[entry, ..., index], exit[entry, index] = path.chance, exits.index(end)
            counts[entry, index] = [path.counted.count(name) for name in VISIT_OUTCOMES]
    words = tuple(tuple("; ".join(path.words) for path, _ in of_entry) for of_entry in paths)
    tables = map(jnp.asarray, (chances, counts, exit))
    return Visits(tuple(map(channel, types)), waits, exits, words, *tables)


def _paths(
    path: _Path, step: Step, steps: dict[str, Step], catalogue: Catalogue
) -> Iterator[_Path]:
    """From this step to the end of the visit."""
    yield path.on(step.lost, f"{step.name}: lost to follow-up")
    for result, after in _results(
        path._replace(chance=path.chance * (1 - step.lost)), step, catalogue
    ):
        if after.effect == DIAGNOSED or not after.chance.any():
            yield after
            continue
        for name, chance in step.branches[result].items():
            onward = after._replace(chance=after.chance * chance, then=name)
            if name == ROUTINE or steps[name].after or chance == 0:
                yield onward
            else:
                yield from _paths(onward, steps[name], steps, catalogue)


def _results(path: _Path, step: Step, catalogue: Catalogue) -> Iterator[tuple[str, _Path]]:
    if (treat := step.treat) is not None:
        cancer = np.equal(GRADES, "cancer")[:, None]
        for effect, chance, words in (
            (DIAGNOSED, cancer, "cancer found"),
            (UNCHANGED, ~cancer * (1 - treat.success), "failed"),
            (LESIONS_GONE, ~cancer * treat.success * (1 - treat.clears), "lesions gone"),
            (CLEARED, ~cancer * treat.success * treat.clears, "cleared"),
        ):
            after = path.on(
                chance, f"{step.name}: {words}", *["treatments"] * (effect != DIAGNOSED)
            )
            yield "treatment", after._replace(effect=effect)
        return
    test = catalogue.tests[str(step.test)]
    for result, chance in _chances(test, path.chance.shape[1]).items():
        positive = result != test.results[0]
        counted = {
            TESTS[test.kind]: True,
            "positive_screens": positive and path.counted == ("screens",),
            "abnormal_smears": positive and test.kind == "cytology",
            "cin23_found": result in ("cin2", "cin3") and test.kind == "colposcopy",
        }
        yield result, path.on(chance, f"{step.name}: {result}", *filter(counted.get, counted))


def _chances(test: ScreeningTest, channels: int) -> dict[str, Float[np.ndarray, "grade channel"]]:
    table = np.repeat(
        np.array([test.chances[grade] for grade in GRADES]).T[..., None], channels, -1
    )
    if test.kind == "hpv":
        table[..., 0] = table[:, :1, 0]
    named = np.eye(channels)[::-1][: len(test.genotypes)]
    typed = named[:, None] * table[1:].sum(axis=0)
    table[1:] *= 1 - named.sum(axis=0)
    return dict(zip(test.results + test.genotypes, [*table, *typed], strict=True))
