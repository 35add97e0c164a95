"""A study as read: its settings, tables and scenarios."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from hpvjax.schema.display import card
from hpvjax.schema.programme import Catalogue
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.targets import TargetName
from hpvjax.schema.vaccines import Vaccine


@dataclass(frozen=True)
class Scenarios:
    """Scenarios, with the vaccines, tables of observed coverage and algorithms that they name."""

    entries: tuple[Scenario, ...]
    vaccines: dict[str, Vaccine]
    coverage_tables: dict[str, pd.DataFrame] = field(repr=False)
    catalogue: Catalogue = field(repr=False)

    def only(self, *entries: Scenario) -> "Scenarios":
        return replace(self, entries=entries)


@dataclass(frozen=True)
class Study:
    """A study, read and checked. `tables` are under their keys in the study file."""

    spec: StudySpec = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    scenarios: Scenarios = field(repr=False)
    files: dict[str, bytes] = field(repr=False)
    """A copy of the study file and its tables, as read, that stands alone in one folder."""
    borrowed: tuple[str, ...] = ()
    """What its results owe to something other than its own data, in sentences."""
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """What is implausible in it, reaches nobody or is not used, in sentences."""
    figures: dict[str, Any] = field(default_factory=dict, repr=False)
    """The people, life expectancy and cancers that its tables imply."""

    @staticmethod
    def from_dict(
        settings: Mapping[str, Any], tables: Mapping[str, pd.DataFrame] | None = None
    ) -> "Study":
        """Make a study from a dict and data frames, with the same checks as from files.

        Args:
            settings: What `study.toml` would hold. NumPy's numbers, tuples and years as integer
                keys may be used, and so may any object with a method `to_dict`. A key whose value
                is None is left out, and is not inherited. `extends` may name a study, or be one.
                A table is given by its name in `tables`, as a data frame, or by its path.
            tables: Data frames, by the names that the settings give them. They have the columns
                that the files would have, and a named index counts as a column. An open age group
                ends in NaN or infinity.

        Returns:
            The study. It keeps its own copy of everything, and the arguments are not changed.

        Raises:
            InputError: For the first fault, with its key, or its table and row, and a remedy.

        Example:
            ```python
            import hpvjax

            settings = {"extends": "us", "projection": {"end": 2060}}
            study = hpvjax.Study.from_dict(settings)
            ```
        """
        # Imported here, because the readers import this module.
        from hpvjax.io.studies.study_dict import study_from_dict

        return study_from_dict(settings, tables)

    def to_dict(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """New copies of the settings and tables as they were given, to edit for `from_dict`.

        Returns:
            The settings, with all that is inherited and with no defaults added; and the tables, by
            the names that the settings give them.

        Example:
            ```python
            import hpvjax

            settings, tables = hpvjax.read_study("us").to_dict()
            settings["screening"]["ages"] = [25, 64]
            tables["prevalence.csv"]["n_eff"] /= 2
            study = hpvjax.Study.from_dict(settings, tables)
            ```
        """
        from hpvjax.io.studies.study_dict import study_to_dict

        return study_to_dict(self)

    def periods(self, outcome: TargetName) -> list[tuple[int, int]] | None:
        """The first and last year of each row of a target. None is the equilibrium."""
        spec, table = self.spec, self.tables[outcome]
        if "year_lo" not in table:
            years = spec.targets[outcome].years
            return None if years is None else [(years[0], years[1])] * len(table)
        periods = list(zip(table.year_lo, table.year_hi, strict=True))
        moves = spec.screening_moves or spec.vaccination_history or len(set(periods)) > 1
        return periods if moves else None

    def describe(self) -> dict[str, Any]:
        """The settings with their defaults, and the tables as understood, with no file names."""
        files = {
            "population": {"size", "source"},
            "behaviour": {"partnerships", "levels", "source"},
        }
        settings = self.spec.model_dump(by_alias=True, exclude_none=True)
        for section, kept in files.items():
            settings[section] = {
                key: settings[section][key] for key in settings[section] if key in kept
            }
        settings["ageing"] = self.spec.ageing or self.spec.definition.ageing
        for unused in self.spec.engine.unused_settings:
            del settings[unused]
        published = self.spec.definition.parameters.items()
        settings["priors"] = {
            name: each.prior.model_dump(exclude_none=True) for name, each in published if each.prior
        } | settings["priors"]
        for target in settings["targets"].values():
            del target["table"]
            if not self.spec.engine.takes_held_back_targets:
                del target["held_back"]
        coverage = self.scenarios.coverage_tables
        names = {file: f"vaccination_coverage_{number}" for number, file in enumerate(coverage, 1)}
        for scenario in settings["scenario"]:
            for entry in scenario["vaccination"]:
                if "coverage_table" in entry:
                    entry["coverage_table"] = names[entry["coverage_table"]]
        tables = self.tables | {names[file]: table for file, table in coverage.items()}
        return settings | {
            "figures": dict(self.figures),
            "warnings": list(self.warnings),
            "borrowed": list(self.borrowed),
            "tables": {name: rows.to_dict("records") for name, rows in tables.items()},
        }

    @property
    def fingerprint(self) -> str:
        """Changes when a setting or a cell does, and not with comments or line ends."""
        digest = hashlib.sha256()
        for name, content in sorted(self.files.items()):
            try:
                text = content.decode("utf-8-sig")
            except UnicodeDecodeError:
                digest.update(content)
                continue
            meaning = tomllib.loads(text) if name.endswith(".toml") else text.splitlines()
            digest.update(json.dumps(meaning, sort_keys=True).encode())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"Study({self.spec.name!r})"

    def _repr_html_(self) -> str:
        spec = self.spec
        fitted = {str(name): target.likelihood for name, target in spec.targets.items()}
        rows = [(name, len(table), fitted.get(name, "")) for name, table in self.tables.items()]
        years, names = spec.projection.years, ", ".join(each.name for each in spec.scenarios)
        lines = [
            f"The {spec.model} model, for HPV {', '.join(spec.types)}.",
            f"Scenarios, {years[0]}-{years[-1]}: {names}.",
            *self.warnings,
            *self.borrowed,
        ]
        return card(spec.name, lines, pd.DataFrame(rows, columns=["table", "rows", "likelihood"]))
