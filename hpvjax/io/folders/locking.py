"""One command at a time writes results into a folder.

The lock is the operating system's, so it ends with its process, however that ends.
"""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hpvjax.io.folders.writing import check_destination, undo_interrupted_write
from hpvjax.schema.errors import InputError

LOCK = ".hpvjax.lock"
PATIENCE = 0.25
"""Seconds to wait for a lock, since `is_held` takes it for a moment."""

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Hold a folder's lock within a `with` block, to keep other commands out.

    The folder is made if it does not exist, and is then removed again if it stays empty. A write
    that an earlier command left half done is undone first.

    Raises:
        InputError: If another command holds the lock, or the folder cannot be written.
    """
    check_destination(folder, (), force=False)
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=PATIENCE)
    except Timeout:
        raise in_use(folder) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        logging.getLogger("hpvjax").warning(
            f"{folder}: this file system has no locks. Start no other command in this folder "
            "until this one has finished."
        )
    try:
        undo_interrupted_write(folder)
        yield
    finally:
        # Removed while it is still held: filelock rejects a lock on a file that has gone, so no
        # two commands can hold different files. On Windows this fails, and `release` removes it.
        with suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def is_held(folder: Path) -> bool:
    """Whether a command is at work in the folder now."""
    if not (folder / LOCK).exists():
        return False
    try:
        with FileLock(folder / LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


def in_use(folder: Path) -> InputError:
    """The error for a folder whose lock another command holds."""
    problem = "is in use by another hpvjax command, which is still running"
    return InputError(problem, "Wait until it has finished, or choose another folder.", file=folder)
