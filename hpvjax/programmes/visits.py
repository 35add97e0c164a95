"""Screening algorithms in numbers: every way that a visit can go, and its probability.

A test reads a woman's *condition*, which is her worst grade of disease and her *channel*. The
channel is 0 if she has no high-risk infection, 1 if she has one, and higher if she has a genotype
that a test names. The genotype that is named first has the highest channel.

Between visits she is in a state of *care*. Care 0 is routine. The others count down, one time step
at a time, to a follow-up visit.

A visit begins at an *entry*, which is the first step of a programme or a follow-up. It takes one
*path* through the steps of the algorithm, and ends at an *exit*.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax.schema.algorithm import GRADES, ROUTINE, ScreeningTest, Step, Treatment
from hpvjax.schema.programme import Catalogue, Programme
from hpvjax.schema.terms import LOW_RISK_TYPES, Types, parse_types

# The effects that a visit can have on a woman.
UNCHANGED = 0
LESIONS_GONE = 1
CLEARED = 2
DIAGNOSED = 3

TESTS = {"cytology": "smears", "hpv": "hpv_tests", "via": "via_tests", "colposcopy": "colposcopies"}
"""For each kind of test, the outcome that counts it."""

VISIT_OUTCOMES = (
    "screens",
    "positive_screens",
    *TESTS.values(),
    "abnormal_smears",
    "cin23_found",
    "treatments",
)
"""What is counted at visits, in the order of the last axis of `Visits.counts`."""

_ByCondition = Float[np.ndarray, "grade channel"]


class Visits(eqx.Module):
    """Every way that a visit can go. The entries are each programme's, and then each follow-up's.

    Attributes:
        channels: The channel of each of the model's infections.
        waits: For each follow-up, the time steps until it takes place.
        exits: The ways in which a visit can end: its effect on the woman, and her care after it.
        words: What happens on each path from each entry, for a table of histories.
        chances: The probability of each path. An entry with fewer paths is padded with zeros.
        counts: How often each of `VISIT_OUTCOMES` happens on a path.
        exit: The index in `exits` at which a path ends.
    """

    channels: tuple[int, ...] = eqx.field(static=True)
    waits: tuple[int, ...] = eqx.field(static=True)
    exits: tuple[tuple[int, int], ...] = eqx.field(static=True)
    words: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    chances: Float[Array, "entry grade channel path"]
    counts: Int[Array, "entry path outcome"]
    exit: Int[Array, "entry path"]

    @property
    def cares(self) -> int:
        """The number of states of care: routine, and one for each time step of each wait."""
        return 1 + sum(self.waits)

    @property
    def due(self) -> Int[np.ndarray, " follow_up"]:
        """The care in which each follow-up takes place. A time step takes 1 off any other wait."""
        return np.cumsum([1, *self.waits])[:-1]


class _Path(NamedTuple):
    """A way through a visit, as far as it has been followed.

    Attributes:
        probability: That a woman in each condition goes this way.
        counted: The outcomes so far, each as often as it happened.
        words: What has happened so far.
        effect: What it has done to her.
        then: The name of the next step, or `ROUTINE`.
    """

    probability: _ByCondition
    counted: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    effect: int = UNCHANGED
    then: str = ROUTINE

    def extended(
        self, probability: np.ndarray | float, words: str, counted: Sequence[str] = ()
    ) -> "_Path":
        """Return this path with one more event, after which no next step is chosen yet."""
        return _Path(
            probability=self.probability * probability,
            counted=(*self.counted, *counted),
            words=(*self.words, words),
            effect=self.effect,
        )


def visits_of(
    programmes: Sequence[Programme], catalogue: Catalogue, types: Sequence[Types], per_year: int
) -> Visits:
    """List every path through the visits of some programmes.

    Args:
        programmes: The programmes.
        catalogue: The tests and algorithms that they name.
        types: The model's infections, each as the HPV types that it stands for.
        per_year: The engine's time steps in a year. Each wait is rounded to whole steps.

    Returns:
        The tables of those paths, without any that nobody can take.
    """
    channel_count, channels = _channels(programmes, catalogue, types)
    steps = {}
    entries = []
    for programme in programmes:
        algorithm = catalogue.algorithms[programme.algorithm]
        steps[programme.algorithm] = {step.name: step for step in algorithm.steps}
        entries.append((programme.algorithm, algorithm.steps[0]))

    # A woman who is sent to a follow-up starts at the highest of the cares that count down to it.
    waits: list[int] = []
    first_care = {}
    for name, steps_by_name in steps.items():
        for step in steps_by_name.values():
            if step.after:
                entries.append((name, step))
                waits.append(round(step.after * per_year))
                first_care[name, step.name] = sum(waits)

    paths = []
    ends = []
    for name, step in entries:
        is_follow_up = bool(step.after)
        start = _Path(
            probability=np.ones((len(GRADES), channel_count)),
            counted=() if is_follow_up else ("screens",),
        )
        all_paths = _paths(start, step, steps[name], catalogue)
        possible = [path for path in all_paths if path.probability.any()]
        paths.append(possible)
        ends.append([(path.effect, first_care.get((name, path.then), 0)) for path in possible])

    exits = tuple(sorted({end for ends_of_entry in ends for end in ends_of_entry}))
    most_paths = max(map(len, paths), default=1)
    probabilities = np.zeros((len(entries), len(GRADES), channel_count, most_paths))
    counts = np.zeros((len(entries), most_paths, len(VISIT_OUTCOMES)), np.int32)
    exit_indices = np.zeros((len(entries), most_paths), np.int32)
    for entry, paths_of_entry in enumerate(paths):
        for index, path in enumerate(paths_of_entry):
            probabilities[entry, ..., index] = path.probability
            counts[entry, index] = [path.counted.count(outcome) for outcome in VISIT_OUTCOMES]
            exit_indices[entry, index] = exits.index(ends[entry][index])
    return Visits(
        channels=channels,
        waits=tuple(waits),
        exits=exits,
        words=tuple(tuple("; ".join(path.words) for path in of_entry) for of_entry in paths),
        chances=jnp.asarray(probabilities),
        counts=jnp.asarray(counts),
        exit=jnp.asarray(exit_indices),
    )


def _channels(
    programmes: Sequence[Programme], catalogue: Catalogue, infections: Sequence[Types]
) -> tuple[int, tuple[int, ...]]:
    """The number of channels that the programmes' tests tell apart, and each infection's."""
    genotypes = [
        set(parse_types(group)) for groups in catalogue.genotypes(programmes) for group in groups
    ]
    tests_for_hpv = any(test.kind == "hpv" for test in catalogue.tests_of(programmes).values())
    count = (2 if tests_for_hpv else 1) + len(genotypes)

    def channel(infection: Types) -> int:
        for rank, group in enumerate(genotypes):
            if infection[0] in group:
                return count - 1 - rank
        is_high_risk = not set(infection) <= set(LOW_RISK_TYPES)
        return 1 if tests_for_hpv and is_high_risk else 0

    return count, tuple(channel(infection) for infection in infections)


def _paths(
    path: _Path, step: Step, steps: dict[str, Step], catalogue: Catalogue
) -> Iterator[_Path]:
    """Every way to go on from this step to the end of the visit."""
    yield path.extended(step.lost, f"{step.name}: lost to follow-up")
    attending = path._replace(probability=path.probability * (1 - step.lost))
    if step.treat is not None:
        results = _treatment_results(attending, step.name, step.treat)
    else:
        results = _test_results(attending, step.name, catalogue.tests[str(step.test)])
    for result, after in results:
        if after.effect == DIAGNOSED or not after.probability.any():
            yield after
            continue
        for name, probability in step.branches[result].items():
            onward = after._replace(probability=after.probability * probability, then=name)
            ends_the_visit = name == ROUTINE or steps[name].after
            if ends_the_visit or probability == 0:
                yield onward
            else:
                yield from _paths(onward, steps[name], steps, catalogue)


def _treatment_results(path: _Path, step: str, treatment: Treatment) -> Iterator[tuple[str, _Path]]:
    """Each effect of a treatment. It always reveals a cancer, and then is not counted as one."""
    has_cancer = np.equal(GRADES, "cancer")[:, None].astype(float)
    no_cancer = 1 - has_cancer
    effects = (
        (DIAGNOSED, has_cancer, "cancer found"),
        (UNCHANGED, no_cancer * (1 - treatment.success), "failed"),
        (LESIONS_GONE, no_cancer * treatment.success * (1 - treatment.clears), "lesions gone"),
        (CLEARED, no_cancer * treatment.success * treatment.clears, "cleared"),
    )
    for effect, probability, words in effects:
        counted = [] if effect == DIAGNOSED else ["treatments"]
        after = path.extended(probability, f"{step}: {words}", counted)
        yield "treatment", after._replace(effect=effect)


def _test_results(path: _Path, step: str, test: ScreeningTest) -> Iterator[tuple[str, _Path]]:
    """Each result of a test, by name, with the path that goes on to it."""
    _, channels = path.probability.shape
    is_primary_test = path.counted == ("screens",)
    negative = test.results[0]
    for result, probability in _result_probabilities(test, channels).items():
        counted = [TESTS[test.kind]]
        if result != negative and is_primary_test:
            counted.append("positive_screens")
        if result != negative and test.kind == "cytology":
            counted.append("abnormal_smears")
        if result in ("cin2", "cin3") and test.kind == "colposcopy":
            counted.append("cin23_found")
        yield result, path.extended(probability, f"{step}: {result}", counted)


def _result_probabilities(test: ScreeningTest, channels: int) -> dict[str, _ByCondition]:
    """The probability of each result of a test, and of each genotype that it can name."""
    by_result_and_grade = np.array([test.chances[grade] for grade in GRADES]).T
    table = np.repeat(by_result_and_grade[..., None], channels, axis=-1)
    if test.kind == "hpv":
        # Without a high-risk type, a woman tests as if uninfected, whatever her grade.
        table[..., 0] = by_result_and_grade[:, [GRADES.index("uninfected")]]
    # In the channel of a genotype that the test names, every positive result becomes that name.
    in_named_channel = np.eye(channels)[::-1][: len(test.genotypes)]
    positive = table[1:]
    by_genotype = in_named_channel[:, None] * positive.sum(axis=0)
    positive *= 1 - in_named_channel.sum(axis=0)
    return dict(zip(test.results + test.genotypes, [*table, *by_genotype], strict=True))
