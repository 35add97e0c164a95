"""A study file: its sections, and what they must agree on."""

import functools
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpvjax import registry
from hpvjax.schema.base import Text, TypeGroup
from hpvjax.schema.engine_definition import EngineDefinition
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.history_spec import Histories
from hpvjax.schema.model_definition import MODEL_KEYS, Ageing, ModelDefinition
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.priors import Prior, resolve_priors
from hpvjax.schema.programme import Catalogue, CohortSpec, Programme, bundled
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.scenario_checks import ScenarioContext, check_scenarios
from hpvjax.schema.screening import NEVER, ScreeningSpec
from hpvjax.schema.sections import BehaviourSpec, FitSpec, PopulationSpec, ProjectionSpec
from hpvjax.schema.targets import TargetName, TargetSpec, known_targets
from hpvjax.schema.terms import Types, parse_types
from hpvjax.schema.vaccines import VACCINES, Vaccine


def _known_model(name: str) -> str:
    if name not in registry.MODELS:
        raise SpecError(f"unknown model '{name}'", suggest(name, registry.MODELS))
    return name


class StudySpec(Catalogue):
    format_version: Literal[1] = 1
    name: Text
    description: Text | None = None
    model: Annotated[str, AfterValidator(_known_model)] = "default"
    types: list[TypeGroup] = Field(min_length=1)
    cancer_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of cervical cancers that these types cause."""
    vaccination_history: Text | None = None
    """The scenario that took place, through which data from after its start are fitted."""
    steps_per_year: Annotated[int, Field(ge=1, le=8)] = 1
    ageing: Ageing | None = None
    duration_classes: Annotated[int, Field(ge=2, le=64)] | None = None
    history: Histories | None = None
    population: PopulationSpec
    behaviour: BehaviourSpec = BehaviourSpec()
    network: NetworkSpec = NetworkSpec()
    screening: ScreeningSpec | None = None
    cohort: CohortSpec | None = None
    programmes: list[Programme] = Field(alias="programme", default=[])
    targets: Annotated[dict[TargetName, TargetSpec], BeforeValidator(known_targets)] = Field(
        min_length=1
    )
    priors: dict[str, Prior] = {}
    fit: FitSpec = FitSpec()
    projection: ProjectionSpec
    vaccines: dict[str, Vaccine] = {}
    scenarios: list[Scenario] = Field(alias="scenario", default=[Scenario(name="no_vaccination")])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for hpv in self.members:
            if self.members.count(hpv) > 1:
                raise SpecError(f"HPV {hpv} is listed twice", "Put it in one group.", "types")
        self._check_inputs()
        years = self.projection.years
        if self.screening and self.screening.moves and min(self.screening.coverage) < years[0] - 1:
            remedy = f"Start [projection] in {min(self.screening.coverage) + 1} or earlier."
            problem = "screening changes before the projection leaves the equilibrium"
            raise SpecError(problem, remedy, "screening", "coverage")
        for outcome, target in self.targets.items():
            target.check(outcome, self.definition, years)
            if target.years and (replay := self.unfitted_replay(target.years[1])):
                raise SpecError(replay.problem, replay.remedy, "targets", outcome, "years")
        if all(prior.distribution == "fixed" for prior in self.parameters.values()):
            raise SpecError("every parameter is fixed", "Give at least one a prior.", "priors")
        self.definition.check(self)
        self.engine.check(self)
        self.check_scenarios(self.scenarios, {}, Catalogue())
        if self.vaccination_history not in (None, *(names := [s.name for s in self.scenarios])):
            problem = f"there is no scenario '{self.vaccination_history}'"
            remedy = suggest(str(self.vaccination_history), names)
            raise SpecError(problem, remedy, "vaccination_history")
        return self

    def unfitted_replay(self, year: int) -> SpecError | None:
        """The fault, if data up to this year would be fitted as if no doses had been given."""
        for scenario in self.scenarios if self.vaccination_history is None else ():
            if any(e.coverage_table and e.start <= year for e in scenario.vaccination):
                remedy = f'Add vaccination_history = "{scenario.name}" at the top of the study.'
                return SpecError("these data are from after vaccination began", remedy)
        return None

    def _check_inputs(self) -> None:
        """A model gets all that it needs, and nothing that it would ignore."""
        model = self.definition
        for name in MODEL_KEYS:
            if name not in model.optional_keys:
                self._expect((name,), needed=False)
        for key, needed in model.inputs.items():
            self._expect(key, needed)
        is_used = {
            ("cancer_share",): self.has_cancer,
            ("vaccination_history",): model.engine.fits_through_time,
            ("behaviour", "levels"): "new_partners" in model.surveys,
            ("behaviour", "partnerships"): "age_preference" in model.surveys,
        }
        for key, used in is_used.items():
            if not used:
                self._expect(key, needed=False)

    def _expect(self, key: tuple[str, ...], needed: bool) -> None:
        given = key[-1] in functools.reduce(getattr, key[:-1], self).model_fields_set
        if needed and not given:
            remedy = f"Add it: the {self.model} model needs it."
            raise SpecError(f"'{key[-1]}' is missing", remedy, *key[:-1])
        if given and not needed:
            place = (part.replace("programmes", "programme") for part in key)
            raise SpecError(f"the {self.model} model does not use this", "Remove it.", *place)

    def check_scenarios(
        self, scenarios: list[Scenario], vaccines: dict[str, Vaccine], more: Catalogue
    ) -> None:
        """`vaccines` and `more` are what a file of scenarios defines."""
        setting = ScenarioContext(
            model_name=self.model,
            model=self.definition,
            groups=self.groups,
            classes=self.screening_classes,
            years=self.projection.years,
            vaccines=VACCINES | self.vaccines | vaccines,
        )
        check_scenarios(scenarios, setting)
        fitted: dict[str, dict] = {
            "tests": self.catalogue.tests_of(self.screened_by),
            "algorithms": {
                p.algorithm: self.catalogue.algorithms[p.algorithm] for p in self.screened_by
            },
        }
        for kind, used in fitted.items():
            for name in (n for n, each in getattr(more, kind).items() if used.get(n, each) != each):
                raise SpecError(
                    f"the study was fitted with another '{name}'", "Rename it.", kind, name
                )
        self.engine.check_scenarios(self, scenarios, self.catalogue.extended(more))

    @property
    def screened_by(self) -> list[Programme]:
        """The screening programmes that invite women before any scenario starts."""
        return self.engine.screened_by(self)

    @property
    def programme_classes(self) -> dict[str, float]:
        """Among the women who ever attend a programme, the share in each class of attendance."""
        return self.cohort.classes if self.cohort else {}

    @property
    def is_of_the_netherlands(self) -> bool:
        """Whether the study's name says that it is Dutch, so that Dutch inputs are its own."""
        return bool(re.search(r"Netherlands|\bNLD\b|Dutch|Nederland", self.name))

    @property
    def catalogue(self) -> Catalogue:
        return bundled().extended(self)

    @property
    def definition(self) -> ModelDefinition:
        """The model that the study names, with the engine that runs it."""
        return registry.definition_of(self)

    @property
    def engine(self) -> EngineDefinition:
        """What the engine that runs this study can do."""
        return self.definition.engine

    @property
    def ages_at_rate(self) -> bool:
        return (self.ageing or self.definition.ageing) == "rate"

    @property
    def has_cancer(self) -> bool:
        return "cancer" in self.definition.outcomes

    @property
    def covers_all_cancer(self) -> bool:
        """Without that, nothing can be said of elimination."""
        return self.has_cancer and self.cancer_share == 1

    @property
    def screening_moves(self) -> bool:
        return self.screening is not None and self.screening.moves

    @property
    def screening_classes(self) -> list[str]:
        attending = [group.name for group in self.screening.classes] if self.screening else []
        return attending + [NEVER] * ("never_screened" in self.definition.parameters)

    @property
    def groups(self) -> tuple[Types, ...]:
        return tuple(map(parse_types, self.types))

    @property
    def members(self) -> Types:
        return tuple(hpv for group in self.groups for hpv in group)

    @property
    def infections(self) -> tuple[Types, ...]:
        """The types that spread independently."""
        return self.groups if self.definition.pooled else tuple((hpv,) for hpv in self.members)

    def can_report(self, types: Types) -> bool:
        """Whether the model has all these types, and tells them from the others."""
        split = (group for group in self.groups if set() < set(group) & set(types) < set(group))
        return set(types) <= set(self.members) and not (self.definition.pooled and any(split))

    @property
    def parameters(self) -> dict[str, Prior]:
        return resolve_priors(self.priors, self.definition.parameters, self.types)
