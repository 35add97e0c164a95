"""Reading a study, or a file of scenarios, with the tables that it names."""

import functools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, cast

import pandas as pd
import tomlkit
from tomlkit.exceptions import TOMLKitError

from hpvjax.data import DATA
from hpvjax.io.parsing import packing
from hpvjax.io.parsing.table_file import TableFile, split_sheet
from hpvjax.io.parsing.toml_file import Key, TomlFile
from hpvjax.io.studies.borrowing import borrowings
from hpvjax.io.studies.reviewing import refuse_the_impossible, reviewed
from hpvjax.io.tables import hpvsim, periods, selection, target_checks, unread
from hpvjax.io.tables import inputs as tables
from hpvjax.io.tables import targets as target_tables
from hpvjax.io.tables.row_checks import need_sexes
from hpvjax.registry import TARGETS
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.scenario import Scenario, ScenarioFile
from hpvjax.schema.study import Scenarios, Study
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.targets import TargetSpec
from hpvjax.schema.vaccines import VACCINES
from hpvjax.schema.who import WHO, who_scenarios

STUDY_FILE = "study.toml"
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
BUNDLED = DATA / "studies"
PROJECTED = (
    *("projections.csv", "summary.csv", "outcomes.csv"),
    *("cohorts.csv", "lifetimes.csv", "histories.csv"),
)
RESULT_TABLES = ("parameters.csv", "fit.csv", "behaviour.csv", *PROJECTED)
ANALYSES = {
    "sensitivity": ("sensitivity", "profiles", "contraction", "combinations"),
    "economics": ("economics", "frontier", "acceptability", "resources"),
    "allocation": ("allocation", "allocation_results"),
    "least_coverage": ("least_coverage",),
}
"""The tables of each analysis of a run."""

_RESULTS = {*RESULT_TABLES, *(f"{name}.csv" for names in ANALYSES.values() for name in names)}

_INPUTS: dict[tuple[str, str], Callable[[TableFile], pd.DataFrame]] = {
    ("population", "hysterectomy"): tables.hysterectomy,
    ("population", "cancer_survival"): tables.cancer_survival,
    ("behaviour", "debut"): tables.debut,
    ("behaviour", "partners"): tables.partners,
    ("behaviour", "new_partners"): tables.new_partners,
    ("behaviour", "age_preference"): tables.age_preference,
}


def bundled_studies() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob(f"*/{STUDY_FILE}"))


class Gatherer:
    """Opens the tables that a TOML file names, and keeps a copy of it all for one folder."""

    def __init__(
        self, toml: TomlFile, study: StudySpec | None = None, *, as_released: bool = False
    ) -> None:
        """`study` says which country's rows to take from a table of several."""
        self.as_released = as_released
        self.country = None if study is None else selection.Country.of(study)
        self.assumptions: list[str] = []
        try:
            self.toml, self.document = toml, tomlkit.parse(toml.text)
        except TOMLKitError as error:
            problem = f"this is not valid TOML: {error}"
            raise InputError(problem, "Correct that line.", file=toml.path) from None
        self.copies: dict[str, bytes] = {}
        self.opened: dict[Key, TableFile] = {}

    def open(self, *key: str | int) -> TableFile:
        parent: Any = self.document
        for part in key[:-1]:
            parent = parent[part]
        written = str(parent[key[-1]])
        name, sheet = split_sheet(written)
        name, sheet = name.replace("\\", "/"), "" if sheet is None else f"#{sheet}"
        if not os.path.isfile(path := self.toml.path.parent / name):
            remedy = f"Give the table's path from the folder of {self.toml.path.name}."
            raise self.toml.error(SpecError(f"there is no file '{name}'", remedy, *key))
        code = self.country and self.country.likely_code
        file = TableFile(f"{path}{sheet}", as_released=self.as_released, country=code)
        # The demography of another country is a mistake, but its survey may be borrowed.
        is_demography = key[-1] in ("death_rates", "age_distribution")
        if self.country and (not self.as_released or file.is_life_table):
            selection.choose_country(file, self.country, may_borrow=not is_demography)
        self.opened[key] = file
        copy = _portable(PurePath(name), file.content)
        others = {n.lower() for n, content in self.copies.items() if content != file.content}
        while copy.lower() in _RESULTS | others:
            copy = f"input_{copy}"
        self.copies[copy] = file.content
        if copy + sheet != written:
            parent[key[-1]] = copy + sheet
        return file

    def close(self, file: TableFile) -> None:
        """Once a table is read, account for its other columns and for what had to be assumed."""
        unread.review(file)
        self.assumptions += [each for each in file.assumptions if each not in self.assumptions]

    def files(self, toml_name: str) -> dict[str, bytes]:
        return {toml_name: tomlkit.dumps(self.document).encode(), **self.copies}


def _portable(name: PurePath, content: bytes) -> str:
    """A name that every system takes for a plain file, and never for a study or a result."""
    stem = (
        re.sub(r'^[-. ]|[<>:"|?*\x00-\x1f]', "_", name.stem).encode()[:150].decode(errors="ignore")
    )
    stem = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)\b", r"input_\1", stem)
    if name.suffix.lower() not in packing.SUFFIXES:
        return stem + (name.suffix if name.suffix.lower() in SUFFIXES else ".csv")
    if content.startswith((packing.GZIP, packing.ZIP)):
        return stem + name.suffix
    return stem.removesuffix(".csv") + ".csv"


def read_study(source: str | Path) -> Study:
    """Read and check a study: a TOML file, a folder with `study.toml`, or a bundled name."""
    study, gatherer = _read_study(source, as_released=False)
    refuse_the_impossible(study, gatherer.toml, gatherer.opened)
    return reviewed(study)


def read_stored_study(path: str | Path) -> Study:
    """Read the study in a run folder. Its results exist, so an impossible number only warns."""
    return reviewed(_read_study(path, as_released=False)[0])


def read_study_as_released(path: str | Path) -> Study:
    """Read the study in a run folder of version 0.1.0, with the meaning that it was fitted with.

    Columns which that version ignored, such as a survey's `year`, are neither read nor refused.
    """
    return reviewed(_read_study(path, as_released=True)[0])


def _read_study(source: str | Path, *, as_released: bool) -> tuple[Study, Gatherer]:
    toml = TomlFile(_locate(source))
    spec = toml.validate(StudySpec)
    if as_released and spec.history and spec.cohort:
        spec = spec.model_copy(update={"history": spec.history.with_cancer_known_by_name()})
    gatherer = Gatherer(toml, spec, as_released=as_released)
    read = _input_tables(spec, gatherer)
    if spec.population.size is None and "population" not in read["age_distribution"]:
        remedy = "Add the number of people, or give the age distribution a column `population`."
        raise toml.error(SpecError("'size' is missing", remedy, "population"))
    coverage = _coverage_tables(spec.scenarios, gatherer)
    scenarios = Scenarios(tuple(spec.scenarios), VACCINES | spec.vaccines, coverage, spec.catalogue)
    without_targets = Study(spec, dict(read), scenarios, files={})
    for outcome in spec.targets:
        read[outcome] = _target_table(outcome, without_targets, gatherer)
    borrowed = (*borrowings(spec, read), *gatherer.assumptions)
    study = Study(spec, read, scenarios, gatherer.files(STUDY_FILE), borrowed)
    _check_history(study, toml)
    return study, gatherer


def _input_tables(spec: StudySpec, gatherer: Gatherer) -> dict[str, pd.DataFrame]:
    """The tables of population and behaviour, under their keys in the study file."""
    people = spec.population
    readers: dict[tuple[str, str], Callable[[TableFile], pd.DataFrame]] = {
        ("population", "death_rates"): functools.partial(tables.death_rates, year=people.year),
        ("population", "age_distribution"): functools.partial(
            tables.age_distribution, has_size=people.size is not None
        ),
        **_INPUTS,
    }
    read = {}
    for (section, key), reader in readers.items():
        if getattr(getattr(spec, section), key) is None:
            continue
        file = gatherer.open(section, key)
        table = reader(file)
        if key == "age_preference":
            table = _chosen_partnerships(file, table, spec.behaviour.partnerships, gatherer.toml)
        if section == "behaviour":
            need_sexes(file, table)
        if key == "partners" and spec.behaviour.new_partners is None:
            tables.need_three_levels(file, table)
        gatherer.close(file)
        read[key] = table
    return read


def _target_table(name: str, study: Study, gatherer: Gatherer) -> pd.DataFrame:
    """The data of one target, checked against the study's model and years."""
    spec = study.spec
    definition = TARGETS[name]
    target = cast(Mapping[str, TargetSpec], spec.targets)[name]
    file = gatherer.open("targets", name, "table")
    hpvsim.translate(file, definition.outcome)
    if definition.layout == "cancer_incidence":
        table = target_tables.cancer_incidence(file, spec.members, study)
    else:
        table = target_tables.reader_for(name)(file, spec.members)
    table = target_tables.with_ranges(file, table)
    target_checks.need_whole_infections(file, table, spec)
    table = periods.dated(file, table, definition, target.years, spec)
    if "year_lo" not in table and spec.screening_moves and target.years is None:
        remedy = "Screening changes over time, so say when: years = [2005, 2007]."
        raise gatherer.toml.error(SpecError("'years' is missing", remedy, "targets", name))
    target_checks.need_simulated_ages(file, table, spec)
    if definition.counts_screens:
        target_checks.need_screened_ages(file, table, spec)
    if definition.outcome == "prevalence":
        target_checks.need_enough_positives(file, table, spec)
    if target.likelihood == "log_normal":
        target_checks.refuse_zeros(file, table)
    gatherer.close(file)
    return table


def _check_history(study: Study, toml: TomlFile) -> None:
    spec = study.spec
    ends = [last for outcome in spec.targets for _, last in study.periods(outcome) or ()]
    if spec.vaccination_history and not ends:
        remedy = "Give the later data their `years` or a column `period`, or remove this key."
        raise toml.error(SpecError("no target says when it is from", remedy, "vaccination_history"))


def read_scenarios(path: str | Path, study: Study) -> tuple[Scenarios, dict[str, bytes]]:
    """Read and check a file of scenarios for a study. Also returns a copy that stands alone."""
    toml = TomlFile(Path(path), tomlkit.dumps(who_scenarios(study.spec)) if path == WHO else None)
    spec = toml.validate(ScenarioFile)
    gatherer = Gatherer(toml, study.spec)
    try:
        study.spec.check_scenarios(spec.scenarios, spec.vaccines, spec)
    except SpecError as fault:
        raise toml.error(fault) from None
    vaccines = study.scenarios.vaccines | spec.vaccines
    coverage = _coverage_tables(spec.scenarios, gatherer)
    catalogue = study.scenarios.catalogue.extended(spec)
    scenarios = Scenarios(tuple(spec.scenarios), vaccines, coverage, catalogue)
    return scenarios, gatherer.files("scenarios.toml")


def _locate(source: str | Path) -> Path:
    """A bundled name always means the bundled study; `./us` means a folder of that name."""
    if isinstance(source, str) and source in bundled_studies():
        return BUNDLED / source / STUDY_FILE
    path = Path(source)
    if not os.path.exists(path):
        remedy = f"Give a TOML file, or a bundled study: {', '.join(bundled_studies())}."
        raise InputError("there is no such study", remedy, file=source)
    return path / STUDY_FILE if path.is_dir() else path


def _chosen_partnerships(
    file: TableFile, table: pd.DataFrame, kind: str, toml: TomlFile
) -> pd.DataFrame:
    if kind not in set(table.partnerships):
        remedy = suggest(kind, table.partnerships.unique())
        problem = f"the table of age preference has no '{kind}' partnerships"
        raise toml.error(SpecError(problem, remedy, "behaviour", "partnerships"))
    file.pass_over(list(table.index[table.partnerships != kind]), "as of other partnerships")
    return table[table.partnerships == kind]


def _coverage_tables(scenarios: Sequence[Scenario], gatherer: Gatherer) -> dict[str, pd.DataFrame]:
    read = {}
    for number, scenario in enumerate(scenarios):
        for index, entry in enumerate(scenario.vaccination):
            if entry.coverage_table is None:
                continue
            key: Key = ("scenario", number, "vaccination", index)
            file = gatherer.open(*key, "coverage_table")
            if entry.coverage_table not in read:
                read[entry.coverage_table] = tables.vaccination_coverage(file)
                gatherer.close(file)
            table = read[entry.coverage_table]
            need_sexes(file, table, entry.sexes)
            for sex in entry.sexes:
                first_survey = table.year_hi[table.sex == sex].min()
                if scenario.replay_start(entry.coverage_table, sex) > first_survey:
                    problem = f"the table has {sex} coverage in {first_survey}, before any doses"
                    remedy = f"Start the replay in {first_survey} or earlier."
                    raise gatherer.toml.error(SpecError(problem, remedy, *key, "start"))
    return read
