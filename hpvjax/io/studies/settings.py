"""The settings of a study, of scenarios or of costs, with the source of each for messages."""

import copy
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import tomlkit
from pydantic import ValidationError
from tomlkit.exceptions import TOMLKitError

from hpvjax.io.parsing.toml_file import Key
from hpvjax.io.parsing.toml_text import as_toml
from hpvjax.io.studies.sources import SettingsSource
from hpvjax.io.studies.table_keys import value_at
from hpvjax.schema import limits
from hpvjax.schema.base import Spec
from hpvjax.schema.errors import InputError, SpecError

SpecT = TypeVar("SpecT", bound=Spec)

FORMAT_VERSION = 1
"""The latest `format_version` that this version of hpvjax reads."""


class Settings:
    """The settings of one source, together with any that it inherits.

    Attributes:
        source: The file or dict that the user gave.
        data: The settings, as nested dicts and lists.
        inherited_from: The source of each setting that `source` does not state itself, by key.
            What lies inside a list has the source of that list.

    Raises:
        InputError: If the source is written for a later version of hpvjax.
    """

    def __init__(self, source: SettingsSource) -> None:
        self.source = source
        self.data: dict[str, Any] = source.data
        self.inherited_from: dict[Key, SettingsSource] = {}
        version = source.data.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            problem = f"this hpvjax reads format {FORMAT_VERSION}, not {version!r}"
            raise source.error(SpecError(problem, "Upgrade hpvjax.", "format_version"))

    def source_of(self, key: Key) -> SettingsSource:
        """The source that states a key. For a key that none states, that of the table around it."""
        table = self.data
        stated: Key = ()
        for name in key:
            if not isinstance(table, dict) or name not in table:
                break
            table = table[name]
            stated = (*stated, name)
        return self.inherited_from.get(stated, self.source)

    def error(self, fault: SpecError) -> InputError:
        """The error for a fault, placed in the source that states the faulty setting."""
        source = self.source_of(fault.key)
        if source is self.source:
            return source.error(fault)
        remedy = (
            f"{fault.remedy} This is inherited: to change it for one study, state it again in "
            f"{self.source.name}, or list it there under `drop`."
        )
        return source.error(SpecError(fault.problem, remedy, *fault.key))

    def validate(self, spec_class: type[SpecT]) -> SpecT:
        """Check the settings against a class of the schema, and return them as one of that class.

        Raises:
            InputError: For the first fault.
        """
        try:
            return spec_class.model_validate(self.data)
        except ValidationError as error:
            fault = explain(error.errors()[0], self.source.word_for_mapping)
            raise self.error(fault) from None

    def as_file(self, table_names: Mapping[Key, str]) -> bytes:
        """A TOML file of these settings that inherits nothing.

        A single file keeps its comments and layout. Other settings are written afresh.

        Args:
            table_names: New names for tables, by the keys that name them.
        """
        toml = self.source.toml
        if toml is None or "extends" in toml.data:
            data = copy.deepcopy(self.data)
            _rename_tables(data, table_names)
            content = as_toml(data).encode()
            if len(content) > limits.TOML_BYTES:
                problem = f"as a file, this is over the limit of {limits.TOML_BYTES / 1e6:g} MB"
                raise self.source.error(SpecError(problem, "Give fewer scenarios, or less text."))
            return content

        try:
            document = tomlkit.parse(toml.text)
        except TOMLKitError as error:
            problem = f"this is not valid TOML: {error}"
            raise InputError(problem, "Correct that line.", file=toml.path) from None
        _rename_tables(document, table_names)
        return tomlkit.dumps(document).encode()


def _rename_tables(settings: Any, table_names: Mapping[Key, str]) -> None:
    for key, name in table_names.items():
        if value_at(settings, key) != name:
            value_at(settings, key[:-1])[key[-1]] = name


def explain(detail: Any, word_for_mapping: str = "dict") -> SpecError:
    """One of the errors in a pydantic `ValidationError`, in the project's words."""
    key = tuple(part for part in detail["loc"] if part != "[key]")
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, SpecError):
        return SpecError(cause.problem, cause.remedy, *key, *cause.key)
    if detail["type"] == "missing":
        return SpecError(f"'{key[-1]}' is missing", "Add it.", *key[:-1])
    remedy = re.sub("dictionary( or instance of .*)?", word_for_mapping, detail["msg"])
    remedy = remedy.replace("Input", "It")
    value = f"a {word_for_mapping}" if isinstance(detail["input"], dict) else repr(detail["input"])
    return SpecError(f"{value} is not allowed here", f"{remedy}.", *key)
