"""Tables that lie beside a study, and that nothing there names."""

from pathlib import Path

from hpvjax.io.folders.records import RECORD
from hpvjax.io.parsing.toml_file import TomlFile
from hpvjax.io.studies.file_names import SUFFIXES
from hpvjax.io.studies.sources import names_bundled_table
from hpvjax.io.studies.table_keys import named_tables
from hpvjax.schema.errors import InputError

_SURE_SUFFIXES = set(SUFFIXES) - {".txt"}
"""A text file is more often a note than a table."""


def stray_tables(source: str | Path) -> list[str]:
    """A warning for the tables in a study's folder that no TOML file in it names, if there are any.

    A user who saves her own table under a new name may believe that it is read. A folder that holds
    a run has tables of results, and is passed over.

    Args:
        source: The study's file or its folder.
    """
    path = Path(source)
    folder = path if path.is_dir() else path.parent
    if not path.exists() or (folder / RECORD).exists():
        return []
    settings = "".join(_settings_in(file) for file in folder.glob("*.toml"))
    stray = [
        file.name
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in _SURE_SUFFIXES
        and not file.name.startswith((".", "~$"))  # Hidden files, and Excel's locks.
        and file.name not in settings
    ]
    if not stray:
        return []
    return [
        f"The study does not name these files beside it, so they are not read: {', '.join(stray)}."
    ]


def _settings_in(file: Path) -> str:
    """A file's settings as text. It has no comments, since a line in one is not read."""
    try:
        data = TomlFile(file).data
    except InputError:
        return ""  # Another tool's file, which names no table of this study.
    text = str(data)
    for _, name in named_tables(data):
        if isinstance(name, str) and names_bundled_table(name):
            text = text.replace(name, "")  # `us:debut.csv` is not the `debut.csv` in this folder.
    return text
