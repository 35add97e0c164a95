"""What an engine can do, stated without JAX so that a study can be checked before any work."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpvjax.schema.terms import FIRST_AGE

if TYPE_CHECKING:
    from hpvjax.schema.study_spec import StudySpec


class EngineDefinition:
    """The abilities of one engine. Each folder of `hpvjax/engines` has one in its `definition.py`.

    Code outside that folder asks about an ability, and never which engine it has. The values here
    are those of an engine that solves for the shares of people in each state.
    """

    implementation: str
    """The subclass of `hpvjax.engines.base.Engine` that does the work, as `module:Class`."""

    is_deterministic: bool = True
    """Whether results are free of chance. They then have gradients and an exact likelihood."""

    methods: tuple[str, ...] = ("emulated", "nuts", "svi", "map", "lhs")
    """The methods of fitting that it can serve."""

    fits_through_time: bool = True
    """Whether a target may be of years in which vaccination or screening was changing."""

    uses_surveys: bool = True
    """Whether behaviour is fitted to surveys beforehand. If not, it is among the parameters."""

    simulates_visits: bool = False
    """Whether each woman's tests are followed, so that false positives are counted."""

    keeps_lifetimes: bool = False
    """Whether a run has the table `lifetimes`, and may have `histories`."""

    youngest_age: int = FIRST_AGE
    """The age at which people enter."""

    least_positives: int = 0
    """The positives that a target of prevalence needs in all, where infection can die out."""

    observes: frozenset[str] = frozenset({"activity_levels", "infections", "lesions"})
    """What its results can tell beyond prevalence, coverage and the model's counted flows.

    An outcome lists what it `needs` in the same words.
    """

    def offers_float32(self, spec: StudySpec) -> bool:
        """Whether this study's scenarios can be projected with 32-bit numbers."""
        return not spec.ages_at_rate

    def screening_ages(self, spec: StudySpec) -> tuple[int, int] | None:
        """The youngest and oldest age of screening, if the engine's own settings state them."""
        return None

    def summary(self, spec: StudySpec) -> list[str]:
        """Lines for `hpvjax check`, on the size of the simulation."""
        return []

    def assumptions(self, spec: StudySpec, quick: bool) -> list[str]:
        """Sentences for the report, on the engine's own settings. Names are between backticks."""
        return []
