"""Saving a plot to a file that the user names."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from hpvjax.io.folders.writing import check_destination, write_files
from hpvjax.schema.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg")


def check_plot(path: str | Path | None, force: bool) -> None:
    """Refuse, before any work is done, a path that a plot could not be saved to.

    Args:
        path: The plot's file, or None if no plot is wanted.
        force: Whether a file that exists may be replaced.

    Raises:
        InputError: If the path ends in none of `FORMATS`, or its file is in the way.
    """
    if path is None:
        return
    path = Path(path)
    if path.suffix.lower() not in FORMATS:
        raise InputError("is no kind of plot", f"End it in {' or '.join(FORMATS)}.", file=path)
    check_destination(path.parent, [path.name], force)


def save_plot(figure: Figure, path: str | Path, force: bool) -> None:
    """Write a figure, in the format that the path's ending names.

    Without `force`, a file that has appeared since `check_plot` was called is refused too.
    """
    path = Path(path)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=120)
    check_plot(path, force)
    write_files(path.parent, {path.name: buffer.getvalue()})
