"""A study file: its sections, and what they must agree on."""

import functools
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpvjax.engines.microsimulation.definition import CIN3_PARAMETERS, WITH_CANCER, with_cohort
from hpvjax.models.advise import definition as advise
from hpvjax.models.baussano import definition as baussano
from hpvjax.models.bogaards import definition as bogaards
from hpvjax.models.custom.definition import Histories
from hpvjax.models.default import definition as default
from hpvjax.models.guzzetta import definition as guzzetta
from hpvjax.schema.base import Text, TypeGroup
from hpvjax.schema.engine_definition import EngineDefinition
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.model_definition import Ageing, ModelDefinition
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.priors import Prior, resolve_priors
from hpvjax.schema.programme import Catalogue, CohortSpec, Programme, bundled
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.scenario_checks import ScenarioContext, check_scenarios
from hpvjax.schema.screening import NEVER, ScreeningSpec
from hpvjax.schema.sections import (
    NETWORK_METHODS,
    BehaviourSpec,
    FitSpec,
    PopulationSpec,
    ProjectionSpec,
)
from hpvjax.schema.targets import AFTERWARDS, TargetName, TargetSpec
from hpvjax.schema.terms import Types, parse_types
from hpvjax.schema.vaccines import VACCINES, Vaccine


class StudySpec(Catalogue):
    format_version: Literal[1] = 1
    name: Text
    description: Text | None = None
    model: Literal["default", "guzzetta", "baussano", "bogaards", "advise", "custom"] = "default"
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
    targets: dict[TargetName, TargetSpec] = Field(min_length=1)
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
        if self.definition.network:
            self._check_network()
        else:
            self._check_cohort()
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

    def _check_network(self) -> None:
        for hpv in (hpv for hpv in self.members if hpv not in advise.KIND_OF):
            raise SpecError(f"the advise model has no HPV {hpv}", "Remove it.", "types")
        if all(target.held_back or name in AFTERWARDS for name, target in self.targets.items()):
            remedy = "Add a target on behaviour, infection or the cervix that is not held back."
            raise SpecError("there is nothing to calibrate to", remedy, "targets")
        if self.fit.method not in NETWORK_METHODS:
            raise SpecError("a network has no gradient", "Use emulated or lhs.", "fit", "method")
        unused = {"samples", "keep"} | ({"accept"} if self.fit.lhs.accept == "best" else set())
        for key in unused & self.fit.lhs.model_fields_set:
            remedy = "Remove it: the search keeps all within the ranges, until `budget` is spent."
            raise SpecError("the advise model does not use this", remedy, "fit", "lhs", key)
        self.network.check(self.catalogue)

    def _check_cohort(self) -> None:
        if "cin23_detection" in self.targets and not self.programmes:
            remedy = "Add a [cohort] and a [[programme]], or remove the target."
            raise SpecError("no programme screens anyone", remedy, "targets", "cin23_detection")
        if self.cohort is None:
            for key in {"programmes", "tests", "algorithms"} & self.model_fields_set:
                remedy, place = (
                    "Add a [cohort], or remove it.",
                    key.replace("programmes", "programme"),
                )
                raise SpecError("this needs individual women", remedy, place)
            return
        if not self.projection.birth_cohorts:
            remedy = "Add the years of birth of the women to simulate."
            raise SpecError("'birth_cohorts' is missing", remedy, "projection")
        self.catalogue.check_programmes(self.programmes, (), self.cohort, self.infections)

    def _check_inputs(self) -> None:
        """A model gets all that it needs, and nothing that it would pass over."""
        self._expect(("history",), self.model == "custom")
        for key, needed in self.definition.inputs.items():
            self._expect(key, needed)
        optional = {
            ("duration_classes",): self.model == "baussano",
            ("cancer_share",): self.has_cancer,
            ("vaccination_history",): not self.definition.network,
            ("behaviour", "levels"): "new_partners" in self.definition.surveys,
            ("behaviour", "partnerships"): "age_preference" in self.definition.surveys,
        }
        for key in (key for key, used in optional.items() if not used):
            self._expect(key, False)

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
        known, years = VACCINES | self.vaccines | vaccines, self.projection.years
        setting = ScenarioContext(
            self.definition, self.groups, self.screening_classes, years, known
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
        catalogue = self.catalogue.extended(more)
        for number, scenario in enumerate(scenarios):
            if self.cohort is not None:
                offered = (scenario.programmes, self.programmes, self.cohort, self.infections)
                catalogue.check_programmes(*offered, "scenario", number)

    @property
    def screened_by(self) -> list[Programme]:
        """Before any scenario."""
        own = [Programme(algorithm=self.network.algorithm)]
        return own if self.definition.network else self.programmes

    @property
    def catalogue(self) -> Catalogue:
        return bundled().extended(self)

    @property
    def definition(self) -> ModelDefinition:
        if self.model == "advise":
            return advise.definition(self.members)
        return self.transmission if self.cohort is None else with_cohort(self.transmission)

    @property
    def engine(self) -> EngineDefinition:
        """What the engine that runs this study can do."""
        return self.definition.engine

    @property
    def transmission(self) -> ModelDefinition:
        """The model of transmission, without any individual women."""
        if self.history is not None:
            own = self.history.definition()
            of_the_papers_diagram = set(WITH_CANCER.values) | set(CIN3_PARAMETERS)
            with_priors = {name.partition("[")[0] for name in self.priors}
            if self.cohort and (with_priors & of_the_papers_diagram) - set(own.parameters):
                return self.history.with_cancer_known_by_name().definition()
            return own
        if self.model == "baussano":
            return baussano.definition(self.duration_classes or baussano.DURATION_CLASSES)
        modules = {"default": default, "guzzetta": guzzetta, "bogaards": bogaards}
        return modules[self.model].DEFINITION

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
