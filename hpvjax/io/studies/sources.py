"""Where settings come from, and how the tables that they name are found.

A source is one TOML file, one Python dict (see `dict_source`), or a study that has been read.
"""

import os
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hpvjax.io.parsing.table_file import TableFile, split_sheet
from hpvjax.io.parsing.toml_file import Key, TomlFile
from hpvjax.io.studies.file_names import BUNDLED, STUDY_FILE, SUFFIXES, bundled_studies
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.study import Study


class SettingsSource(ABC):
    """One statement of settings, before anything is inherited."""

    name: str
    """What messages call it."""

    data: dict[str, Any]
    """Its settings, as TOML would give them."""

    folder: Path = Path()
    """The folder from which its paths start."""

    toml: TomlFile | None = None
    """Its file, if it has one."""

    unset: Collection[Key] = ()
    """The keys that it says have no value, not even an inherited one."""

    word_for_mapping: str = "table"
    """What its author calls a set of keys with their values."""

    @abstractmethod
    def error(self, fault: SpecError) -> InputError:
        """The error for a fault in these settings, with its place."""

    def open_table(self, name: str, *, as_released: bool, country: str | None) -> TableFile:
        """Open a table by the name that these settings give it.

        Args:
            name: A path from `folder`, or a bundled study's table such as `us:debut.csv`. After
                the path of a workbook, `#Name` chooses a sheet.
            as_released: As for `TableFile`.
            country: As for `TableFile`.

        Raises:
            SpecError: If there is no such table. It has no key.
        """
        file_name, sheet = split_sheet(name)
        file_name = file_name.replace("\\", "/")
        path = bundled_table(file_name) or self.folder / file_name
        if not os.path.isfile(path):
            raise self.missing_table(file_name)
        path_with_sheet = path if sheet is None else f"{path}#{sheet}"
        return TableFile(path_with_sheet, as_released=as_released, country=country)

    def missing_table(self, name: str) -> SpecError:
        """The fault of naming a table that does not exist."""
        remedy = f"Give the table's path from the folder of {Path(self.name).name}."
        return SpecError(f"there is no file '{name}'", remedy)


class FileSource(SettingsSource):
    """The settings in a TOML file."""

    toml: TomlFile

    def __init__(self, toml: TomlFile) -> None:
        self.toml = toml
        self.name = str(toml.path)
        self.data = toml.data
        self.folder = toml.path.parent

    def error(self, fault: SpecError) -> InputError:
        """The error for a fault in these settings, with its file and line."""
        return self.toml.error(fault)


class StudySource(SettingsSource):
    """The settings and tables of a study that has been read, from the copy that it keeps."""

    word_for_mapping = "dict"

    def __init__(self, study: Study) -> None:
        self.name = repr(study)
        self.data = tomllib.loads(study.files[STUDY_FILE].decode())
        self._files = study.files

    def error(self, fault: SpecError) -> InputError:
        """The error for a fault in these settings, with its key."""
        return InputError(fault.problem, fault.remedy, file=self.name, place=dotted(fault.key))

    def open_table(self, name: str, *, as_released: bool, country: str | None) -> TableFile:
        """Open the study's copy of a table, by the name that `data` gives it."""
        file_name, _ = split_sheet(name)
        return TableFile(name, self._files[file_name], as_released=as_released, country=country)


def dotted(key: Key) -> str:
    """A key for a message, such as `scenario[1].vaccination[0].coverage`."""
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
    return text.removeprefix(".")


def names_bundled_table(name: str) -> bool:
    """Whether a name has the form of a bundled study's table, as `us:debut.csv` has."""
    study, colon, _ = name.partition(":")
    return bool(colon) and study in bundled_studies()


def bundled_table(name: str) -> Path | None:
    """The path of a table such as `us:debut.csv`, or None for a name of any other form.

    Raises:
        SpecError: If the bundled study has no such table. It has no key.
    """
    if not names_bundled_table(name):
        return None
    study, _, table = name.partition(":")
    tables = sorted(path.name for path in (BUNDLED / study).iterdir() if path.suffix in SUFFIXES)
    if table not in tables:
        raise SpecError(f"the study '{study}' has no table '{table}'", suggest(table, tables))
    return BUNDLED / study / table


def locate_study(source: str | Path, folder: Path = Path()) -> Path:
    """The path of a study's TOML file.

    Args:
        source: The file, its folder, or the name of a bundled study. The text `us` always means
            the bundled study, and `./us` means a folder of that name.
        folder: The folder from which a relative path starts.

    Raises:
        SpecError: If nothing is there. It has no key.
    """
    if isinstance(source, str) and source in bundled_studies():
        return BUNDLED / source / STUDY_FILE
    path = folder / source
    if not os.path.exists(path):
        remedy = f"Give a TOML file, or a bundled study: {', '.join(bundled_studies())}."
        raise SpecError("there is no such study", remedy)
    return path / STUDY_FILE if path.is_dir() else path
