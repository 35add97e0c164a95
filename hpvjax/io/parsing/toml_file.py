"""TOML files checked against a spec, with each fault traced to its line."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hpvjax.io.parsing.text_file import decode, read_bytes
from hpvjax.schema import limits
from hpvjax.schema.base import Spec
from hpvjax.schema.errors import InputError, SpecError

S = TypeVar("S", bound=Spec)
Key = tuple[str | int, ...]
FORMAT_VERSION = 1


class TomlFile:
    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self.text = decode(read_bytes(path, limits.TOML_BYTES), path) if text is None else text
        if "\n" not in self.text:
            self.text = self.text.replace("\r", "\n")
        try:
            self.data = tomllib.loads(self.text)
        except (ValueError, RecursionError) as error:
            remedy = _syntax_remedy(self.text, error)
            raise InputError(f"this is not valid TOML: {error}", remedy, file=path) from None
        version = self.data.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            problem = f"this hpvjax reads format {FORMAT_VERSION}, not {version!r}"
            raise self.error(SpecError(problem, "Upgrade hpvjax.", "format_version"))

    def validate(self, spec: type[S]) -> S:
        try:
            return spec.model_validate(self.data)
        except ValidationError as error:
            raise self.error(_explain(error.errors()[0])) from None

    def error(self, fault: SpecError) -> InputError:
        name = ".".join(str(part) for part in fault.key if not isinstance(part, int))
        lines = dict(reversed(list(_key_lines(self.text))))
        known = (fault.key[:end] for end in range(len(fault.key), 0, -1))
        line = next((lines[key] for key in known if key in lines), None)
        place = f"line {line} ({name})" if line else name
        return InputError(fault.problem, fault.remedy, file=self.path, place=place)


def _syntax_remedy(text: str, error: Exception) -> str:
    """Name what copying from a web page leaves on the faulty line, since it is hard to see."""
    number = re.search(r"at line ([0-9]+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if "\N{NO-BREAK SPACE}" in line:
        return "That line has a no-break space. Type its spaces again."
    if line.startswith("```"):
        return "Remove the lines of backticks, which only mark where an example starts and ends."
    return "Correct that line. Text goes in straight quotation marks, and paths use /."


def _explain(detail: Any) -> SpecError:
    """Pydantic's account of a fault, in the project's words."""
    key = tuple(part for part in detail["loc"] if part != "[key]")
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, SpecError):
        return SpecError(cause.problem, cause.remedy, *key, *cause.key)
    if detail["type"] == "missing":
        return SpecError(f"'{key[-1]}' is missing", "Add it.", *key[:-1])
    remedy = re.sub("dictionary( or instance of .*)?", "table", detail["msg"])
    value = "a table" if isinstance(detail["input"], dict) else repr(detail["input"])
    return SpecError(f"{value} is not allowed here", f"{remedy.replace('Input', 'It')}.", *key)


def _key_lines(text: str) -> Iterator[tuple[Key, int]]:
    """Each table and key, with its position in any arrays of tables, and its line."""
    table: Key = ()
    counts: dict[Key, int] = {}
    for number, line in enumerate(text.splitlines(), 1):
        line = line[:500].strip()
        if header := re.fullmatch(r"\s*(\[\[?)(.+?)\]\]?\s*(#.*)?", line):
            table = ()
            for part in _parts(header[2]):
                table = (*table, counts[table], part) if table in counts else (*table, part)
                yield table, number
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
                yield table, number
        elif assignment := re.match(r"\s*([^#=]+?)\s*=", line):
            yield (*table, *_parts(assignment[1])), number


def _parts(dotted: str) -> Sequence[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[\w-]+", dotted)]
