"""Reading a TOML file, and tracing a fault in its settings to a line."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from hpvjax.io.parsing.text_file import decode, read_bytes
from hpvjax.schema import limits
from hpvjax.schema.errors import InputError, SpecError

Key = tuple[str | int, ...]
"""The way to one setting, such as `("scenario", 0, "name")`. A number is a position in a list."""

_TABLE_HEADER = re.compile(r"(?P<opening>\[\[?)(?P<key>.+?)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"(?P<key>[^#=]+?)\s*=")
_LONGEST_KEY = 500
"""Characters. Only this much of a line is searched for a key, so that no pattern is slow."""


class TomlFile:
    """A TOML file that has been parsed.

    Args:
        path: The file. Messages name it.
        text: Its text, if it is not to be read from `path`.

    Attributes:
        data: The settings, as nested dicts and lists.

    Raises:
        InputError: If the file cannot be read, or is not TOML.
    """

    def __init__(self, path: Path, text: str | None = None) -> None:
        if text is None:
            text = decode(read_bytes(path, limits.TOML_BYTES), path)
        if "\n" not in text:
            text = text.replace("\r", "\n")  # Old Macs end a line with a carriage return alone.
        self.path = path
        self.text = text
        try:
            self.data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            remedy = _syntax_remedy(text, error)
            raise InputError(f"this is not valid TOML: {error}", remedy, file=path) from None

    def error(self, fault: SpecError) -> InputError:
        """The error for a fault, with the line of its key, or else of the table around that key."""
        dotted_key = ".".join(part for part in fault.key if not isinstance(part, int))
        line = self._line_of(fault.key)
        place = f"line {line} ({dotted_key})" if line else dotted_key
        return InputError(fault.problem, fault.remedy, file=self.path, place=place)

    def _line_of(self, key: Key) -> int | None:
        first_lines: dict[Key, int] = {}
        for stated_key, line in _key_lines(self.text):
            first_lines.setdefault(stated_key, line)
        while key and key not in first_lines:
            key = key[:-1]
        return first_lines.get(key)


def _syntax_remedy(text: str, error: Exception) -> str:
    """Name what copying from a web page leaves on the faulty line, since it is hard to see."""
    number = re.search(r"at line ([0-9]+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if "\N{NO-BREAK SPACE}" in line:
        return "That line has a no-break space. Type its spaces again."
    if line.startswith("```"):
        return "Remove the lines of backticks, which only mark where an example starts and ends."
    return "Correct that line. Text goes in straight quotation marks, and paths use /."


def _key_lines(text: str) -> Iterator[tuple[Key, int]]:
    """Each table and key in a TOML text, with its line. No TOML parser keeps line numbers."""
    table: Key = ()
    # For each array of tables, such as [[scenario]], the position of its latest entry.
    positions: dict[Key, int] = {}
    for number, whole_line in enumerate(text.splitlines(), 1):
        line = whole_line[:_LONGEST_KEY].strip()
        if header := _TABLE_HEADER.fullmatch(line):
            table = ()
            for name in _names_in(header["key"]):
                if table in positions:
                    table = (*table, positions[table])
                table = (*table, name)
                yield table, number
            if header["opening"] == "[[":
                positions[table] = positions.get(table, -1) + 1
                table = (*table, positions[table])
                yield table, number
        elif assignment := _ASSIGNMENT.match(line):
            yield (*table, *_names_in(assignment["key"])), number


def _names_in(dotted_key: str) -> list[str]:
    names = re.findall(r"\"[^\"]*\"|'[^']*'|[\w-]+", dotted_key)
    return [name.strip("\"'") for name in names]
