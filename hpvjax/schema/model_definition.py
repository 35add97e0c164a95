"""What a study needs to know of a model, before any of it is built."""

from dataclasses import dataclass
from typing import Literal

from hpvjax.engines.compartmental.definition import COMPARTMENTAL
from hpvjax.schema.engine_definition import EngineDefinition
from hpvjax.schema.natural_history import NaturalHistory
from hpvjax.schema.priors import Parameter

Ageing = Literal["cohorts", "rate"]

SURVEYS = ("debut", "partners", "new_partners", "age_preference")

SCREENING = (
    *("screening", "treatment_success", "treatment_clears"),
    *("cin1_sensitivity", "cin2_sensitivity", "cin3_sensitivity", "cancer_sensitivity"),
)
SUPPLIED = (*SCREENING, "hysterectomy", "cancer_death", "cancer_cure", "oncogenicity")
"""Values that women's flows may read, and that come from the study and not from a parameter."""

LEVEL_MIXING = "Mixing by activity: 0 is like with like, 1 at random"
AGE_MIXING = "Mixing by age: 0 is like with like, 1 at random"
BALANCE = "Weight of women's reports of partners against men's"


@dataclass(frozen=True)
class Individuals:
    """The course of one type in one woman."""

    history: NaturalHistory
    """Its states run from best to worst. The last four are cancer: by stage, and then as found."""
    grades: tuple[int, ...]
    """Of each state."""
    cleared: str
    """Where treatment leaves an infection that it ends."""


@dataclass(frozen=True)
class ModelDefinition:
    histories: tuple[NaturalHistory, NaturalHistory]
    """Of women, and of men."""
    parameters: dict[str, Parameter]
    assumptions: tuple[str, ...] = ()
    """For the report."""
    surveys: tuple[str, ...] = SURVEYS
    ageing: Ageing = "cohorts"
    pooled: bool = False
    """Whether a group of types is one infection."""
    also_reads: tuple[str, ...] = ()
    """Supplied values that reach the flows by way of others."""
    individuals: Individuals | None = None
    """If a cohort of women is followed, whose outcomes then replace those of the flows."""
    engine: EngineDefinition = COMPARTMENTAL
    """The engine that runs the model."""
    model_class: str = "hpvjax.models.custom.model:CustomModel"
    """The subclass of `hpvjax.models.base.Model` that holds its numbers, as `module:Class`."""
    network: bool = False
    """Whether individuals and their partnerships are simulated."""

    @property
    def probabilities(self) -> tuple[str, ...]:
        """The parameters that must lie between 0 and 1."""
        return tuple(name for name, each in self.parameters.items() if each.is_probability)

    def reads(self, name: str) -> bool:
        return name in (*self.histories[0].values, *self.also_reads)

    @property
    def outcomes(self) -> tuple[str, ...]:
        if self.individuals is not None or self.network:
            return ("cancer", "death")
        return tuple(dict.fromkeys(f.outcome for f in self.histories[0].flows if f.outcome))

    @property
    def inputs(self) -> dict[tuple[str, ...], bool]:
        """The keys of a study that only some models take, and whether this one does."""
        if self.network:
            unused = (("behaviour",), ("screening",), ("cohort",), ("ageing",), ("cancer_share",))
            more = (("population", "cancer_survival"), ("projection", "birth_cohorts"))
            return dict.fromkeys((*unused, *more, ("steps_per_year",), ("programmes",)), False)
        inputs: dict[tuple[str, ...], bool] = {
            ("network",): False,
            ("behaviour",): True,
            ("population", "death_rates"): True,
            ("population", "hysterectomy"): self.reads("hysterectomy") or bool(self.individuals),
            ("population", "cancer_survival"): self.reads("cancer_death"),
            **{("behaviour", name): name in self.surveys for name in SURVEYS},
            ("screening",): any(map(self.reads, SCREENING)),
        }
        if self.individuals and self.reads("cancer_death"):
            # Women's deaths follow their stage, so this table is optional, and `check` says why.
            del inputs["population", "cancer_survival"]
        for name in SCREENING[1:] if inputs["screening",] else ():
            lesion = name.removesuffix("_sensitivity")
            key = (name,) if lesion == name else ("sensitivity", lesion)
            inputs["screening", *key] = self.reads(name)
        return inputs
