"""Settings that are given as Python objects, and not as a file."""

import enum
import numbers
import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from hpvjax.io.parsing.data_frames import DataFrameTable, as_csv
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.parsing.toml_file import Key
from hpvjax.io.studies.sources import SettingsSource, StudySource, dotted, names_bundled_table
from hpvjax.io.studies.table_keys import named_tables, names_a_table, value_at
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.study import Study

_DEEPEST = 30
"""Levels of nesting. No valid settings come near it, and a dict that holds itself passes it."""


class DictSource(SettingsSource):
    """Settings in a dict, turned into the plain values that a TOML file would give.

    NumPy's numbers become Python's, tuples and arrays become lists, and integer keys become text.
    A key whose value is None is left out. A pydantic model, or an object with a method `to_dict`,
    becomes a dict. Where a table is named, a data frame may stand in place of the name. Nothing
    that is given is changed.

    Args:
        name: What messages call the settings, such as "scenarios".
        settings: The dict.
        tables: Data frames, by the names that the settings give them. If there are any, a name is
            taken for a file only if it has a folder, as `./debut.csv` has. So a misspelt name never
            reads an old file from the working directory.
        study: A study whose tables of observed coverage the settings may name.

    Raises:
        InputError: If a value is of a kind that no setting has.
    """

    word_for_mapping = "dict"

    def __init__(
        self,
        name: str,
        settings: object,
        tables: Mapping[str, pd.DataFrame] | None = None,
        study: Study | None = None,
    ) -> None:
        self.name = name
        self.unset: list[Key] = []
        self.given_tables = _checked_tables({} if tables is None else tables)
        self._frames = dict(self.given_tables)
        self._labels = {table: f"tables[{table!r}]" for table in self.given_tables}
        self._study = None if study is None else StudySource(study)
        self._study_tables = {} if study is None else _coverage_table_copies(study)
        if not isinstance(settings, Mapping):
            settings = self._unpacked(settings, ())
        if not isinstance(settings, Mapping):
            raise self._wrong_kind(settings, ())
        self.data = self._plain_dict(settings, ())
        self._name_inline_tables()

    def error(self, fault: SpecError) -> InputError:
        """The error for a fault in these settings, with its key."""
        return InputError(fault.problem, fault.remedy, file=self.name, place=dotted(fault.key))

    def open_table(self, name: str, *, as_released: bool, country: str | None) -> TableFile:
        """Open a data frame, or else a table of the study, or else a file."""
        if name in self._frames:
            return DataFrameTable(self._frames[name], name, self._labels[name], country)
        if self._study is not None and name in self._study_tables:
            copy_name = self._study_tables[name]
            return self._study.open_table(copy_name, as_released=as_released, country=country)
        has_folder = "/" in name or "\\" in name
        if self.given_tables and not (has_folder or names_bundled_table(name)):
            raise self.missing_table(name)
        return super().open_table(name, as_released=as_released, country=country)

    def missing_table(self, name: str) -> SpecError:
        """The fault of naming a table that was not given."""
        remedy = "Put a DataFrame here, or the path of a file."
        if known := [*self.given_tables, *self._study_tables]:
            remedy = (
                f"{suggest(name, known)} Or put a DataFrame here, or a file's path as ./{name}."
            )
        return SpecError(f"there is no table '{name}'", remedy)

    def _plain(self, value: Any, key: Key) -> Any:
        """The value at `key`, made of nothing but dicts, lists, text, numbers and booleans."""
        if len(key) > _DEEPEST:
            remedy = "Check that no dict or list holds itself."
            raise self.error(SpecError("this is nested too deeply", remedy, *key[:3]))
        if key == ("extends",) and isinstance(value, Study):
            return value
        if names_a_table(key) and not isinstance(value, str | os.PathLike):
            if not isinstance(value, pd.DataFrame):
                raise self._wrong_kind(value, key)
            return value  # `_name_inline_tables` puts a name in its place.
        if isinstance(value, enum.Enum):
            return self._plain(value.value, key)
        if isinstance(value, bool):
            return value
        if isinstance(value, str):
            return str(value)
        if isinstance(value, numbers.Integral):
            return int(value)
        if isinstance(value, numbers.Real | Decimal):
            return float(value)
        if isinstance(value, os.PathLike):
            # An absolute path cannot be taken for the name of a data frame or of a bundled study.
            return str(Path(value).absolute())
        if isinstance(value, list | tuple | range):
            return [self._plain(entry, (*key, position)) for position, entry in enumerate(value)]
        if isinstance(value, Mapping):
            return self._plain_dict(value, key)
        return self._plain(self._unpacked(value, key), key)

    def _unpacked(self, value: Any, key: Key) -> Any:
        """The dict, list or number that an object of another class stands for."""
        if not isinstance(value, pd.DataFrame | Study | type):
            if hasattr(value, "to_dict"):
                return value.to_dict()
            if isinstance(value, BaseModel):
                # A default is left out, since a study refuses a key that its model does not use.
                return value.model_dump(by_alias=True, exclude_unset=True, warnings=False)
            if hasattr(value, "tolist"):
                return value.tolist()
        raise self._wrong_kind(value, key)

    def _wrong_kind(self, value: object, key: Key) -> InputError:
        if not key:
            remedy = "Give a dict with the keys that the TOML file would have."
        elif names_a_table(key):
            remedy = "Give a DataFrame, or a table's name or path."
        else:
            remedy = "Give text, a number, a list or a dict, as the TOML file would."
        return self.error(SpecError(f"{_kind(value)} is not allowed here", remedy, *key))

    def _plain_dict(self, mapping: Mapping[Any, Any], key: Key) -> dict[str, Any]:
        plain = {}
        for given_name, value in mapping.items():
            if not isinstance(given_name, str | numbers.Integral):
                remedy = "A key is text, or a whole number such as a year."
                raise self.error(SpecError(f"{given_name!r} cannot be a key", remedy, *key))
            name = str(given_name)
            if name in plain:
                problem = f"{name} is a key twice, as a number and as text"
                raise self.error(SpecError(problem, "Keep one.", *key))
            if value is None:
                self.unset.append((*key, name))
            else:
                plain[name] = self._plain(value, (*key, name))
        return plain

    def _name_inline_tables(self) -> None:
        """Keep each data frame that stands in place of a table's name, and put a name there."""
        tables = list(named_tables(self.data))
        taken = {table for _, table in tables if isinstance(table, str)}
        taken.update(self.given_tables, self._study_tables)
        for key, frame in tables:
            if not isinstance(frame, pd.DataFrame):
                continue
            label = f"{self.name}, {dotted(key)}"
            # Replays of one table are fitted together, so equal data frames must share one name.
            name = self._name_of_equal(frame, label) if key[-1] == "coverage_table" else None
            if name is None:
                name = self._free_name(key, taken)
                taken.add(name)
                self._frames[name] = frame
                self._labels[name] = label
            value_at(self.data, key[:-1])[key[-1]] = name

    def _name_of_equal(self, frame: pd.DataFrame, label: str) -> str | None:
        content = as_csv(frame, label)
        for name, other in self._frames.items():
            if len(other) == len(frame) and as_csv(other, self._labels[name]) == content:
                return name
        return None

    def _free_name(self, key: Key, taken: set[str]) -> str:
        """A file's name that says what the table at this key holds, such as `prevalence.csv`."""
        stem = next((part for part in reversed(key) if part != "table"), self.name)
        name = f"{stem}.csv"
        number = 1
        while name in taken:
            number += 1
            name = f"{stem}_{number}.csv"
        return name


def _kind(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def _checked_tables(tables: object) -> dict[str, pd.DataFrame]:
    example = 'Give a dict of DataFrames by name, such as {"debut.csv": debut}.'
    if not isinstance(tables, Mapping):
        raise InputError(f"{_kind(tables)} is not allowed here", example, file="tables")
    for name, table in tables.items():
        if not isinstance(name, str):
            raise InputError(f"the name {name!r} is not text", example, file="tables")
        if not isinstance(table, pd.DataFrame):
            problem = f"{_kind(table)} is not a DataFrame"
            remedy = "Make one with pandas.DataFrame. A file's path goes in the settings."
            raise InputError(problem, remedy, file=f"tables[{name!r}]")
    return dict(tables)


def _coverage_table_copies(study: Study) -> dict[str, str]:
    """The name of the study's copy of each table of coverage, by that name and by the original."""
    scenarios = study.spec.model_dump(by_alias=True, include={"scenarios"}, exclude_none=True)
    original_names = dict(named_tables(scenarios))
    copy_names = {}
    for key, copy_name in named_tables(StudySource(study).data):
        if key in original_names:
            copy_names[copy_name] = copy_name
            copy_names.setdefault(original_names[key], copy_name)
    return copy_names
