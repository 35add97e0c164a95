"""Tables that lie beside a study, and that nothing there names."""

from pathlib import Path

from hpvjax.io.folders.run_folder import RECORD
from hpvjax.io.parsing.toml_file import TomlFile
from hpvjax.io.studies.study_file import SUFFIXES
from hpvjax.schema.errors import InputError


def stray_tables(source: str | Path) -> list[str]:
    """A warning for the tables in a study's folder that no TOML file in it names.

    A user who saves her own table under a new name may believe that it is read. `source` is the
    study file or its folder. A folder that holds a run has tables of results, and is passed over.
    """
    path = Path(source)
    folder = path if path.is_dir() else path.parent
    if not path.exists() or (folder / RECORD).exists():
        return []
    settings = "".join(_settings_in(file) for file in folder.glob("*.toml"))
    stray = [
        file.name
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in set(SUFFIXES) - {".txt"}
        and not file.name.startswith((".", "~$"))
        and file.name not in settings
    ]
    if not stray:
        return []
    return [
        f"The study does not name these files beside it, so they are not read: {', '.join(stray)}."
    ]


def _settings_in(file: Path) -> str:
    """Without comments, since a table whose line is commented out is not read."""
    try:
        return str(TomlFile(file).data)
    except InputError:
        return ""  # Another tool's file, which names no table of this study.
