"""Writing settings as TOML text."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import Item


def as_toml(settings: Mapping[str, Any]) -> str:
    """TOML text that reads back as the same settings, with every float exact.

    Below the top level, keys keep their order. Some orders have a meaning: for example, that of a
    test's results decides which random number leads to which result.
    """
    document = tomlkit.document()
    for name, value in settings.items():
        if not _is_section(value):
            document[name] = _inline(value)
    for name, value in settings.items():
        if _is_section(value):
            document[name] = _section(value)
    return tomlkit.dumps(document)


def _is_section(value: Any) -> bool:
    """Whether a value can be written under a header, as `[table]` or `[[array]]`."""
    if isinstance(value, list):
        return bool(value) and all(isinstance(entry, dict) for entry in value)
    return isinstance(value, dict) and bool(value)


def _section(value: Any) -> Item:
    if isinstance(value, list):
        entries = tomlkit.aot()
        for entry in value:
            entries.append(_section(entry))
        return entries

    # No plain key can follow a header, so only the sections after the last plain key get one.
    names = list(value)
    with_header = set()
    while names and _is_section(value[names[-1]]):
        with_header.add(names.pop())
    table = tomlkit.table()
    for name, entry in value.items():
        table[name] = _section(entry) if name in with_header else _inline(entry)
    return table


def _inline(value: Any) -> Item:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        for name, entry in value.items():
            table[name] = _inline(entry)
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(_inline(entry) for entry in value)
        return array.multiline(len(value) > 1 and _is_section(value))
    return tomlkit.item(value)
