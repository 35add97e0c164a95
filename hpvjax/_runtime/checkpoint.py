"""Finished work, kept on disk as it is done, so that an interrupted run can resume.

A resumed run goes through the same code from the top, and finds each costly piece already done.
The file is an SQLite database with one row for each piece. Only arrays are kept, so opening a
checkpoint runs no code.
"""

import collections
import io
import json
import sqlite3
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpvjax.schema.errors import InputError

Arrays = dict[str, np.ndarray]
AFRESH = "Pass --force in place of --resume, to start again."


def _as_npz(arrays: Arrays) -> bytes:
    """The arrays in NumPy's `.npz` format, with no pickled objects.

    `np.savez` cannot forbid those before NumPy 2.2, and stores its `allow_pickle` as an array.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def _as_arrays(values: Mapping[str, ArrayLike]) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items()}


class Checkpoint:
    """A store of finished pieces of work, each under a name. Threads may share it.

    Args:
        path: The file, which is made if it does not exist. With None, nothing is kept.
        seed: The run's seed, from which `generator` makes random numbers.
        identity: A text that states everything else that the results depend on.

    Raises:
        InputError: If the file is damaged, or was made with another seed or identity.
        OSError: If the file cannot be written.
    """

    def __init__(self, path: Path | None = None, seed: int = 0, identity: str = "") -> None:
        self.path = path
        self.seed = seed
        self._lock = threading.Lock()
        self._uses = collections.Counter[str]()
        if path is None:
            return
        with self._guarded():
            self._file = sqlite3.connect(path, check_same_thread=False)
        try:
            with self._guarded():
                self._file.execute("CREATE TABLE IF NOT EXISTS work (name TEXT PRIMARY KEY, data)")
            self._check_identity(f"{identity} {seed}")
        except BaseException:
            self.close()
            raise

    def _check_identity(self, identity: str) -> None:
        """Write the identity into a new file, or compare it with that in an old one."""
        stored = self.once("identity", lambda: {"text": identity})
        if str(stored["text"]) != identity:
            problem = (
                "was started with another study, method, seed or device, or with other code: "
                "another version of Python, of hpvjax or of a package"
            )
            raise InputError(problem, f"Restore them. Or: {AFRESH}", file=self.path)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Let one thread at a time use the file, and put its errors into plain words."""
        try:
            with self._lock:
                yield
        except sqlite3.OperationalError as error:
            raise OSError(f"{self.path}: cannot be written ({error})") from None
        except (sqlite3.DatabaseError, zipfile.BadZipFile, ValueError, TypeError) as error:
            raise InputError(f"cannot be read ({error})", AFRESH, file=self.path) from None

    def generator(self, name: str) -> np.random.Generator:
        """A source of random numbers that only the seed and this name decide."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def numbered(self, name: str) -> str:
        """A new name each time ("chain 1", "chain 2"), for pieces that come in a fixed order."""
        self._uses[name] += 1
        return f"{name} {self._uses[name]}"

    def once(self, name: str, work: Callable[[], Mapping[str, ArrayLike]]) -> Arrays:
        """Do a piece of work and keep its result, unless a result is already kept.

        Args:
            name: The name of the piece, which no other piece of the run may have.
            work: A function that does the work, and returns arrays by name.

        Returns:
            The result, as NumPy arrays.
        """
        if self.path is None:
            return _as_arrays(work())
        with self._guarded():
            row = self._file.execute("SELECT data FROM work WHERE name = ?", (name,)).fetchone()
            if row is not None:
                (data,) = row
                with np.load(io.BytesIO(data), allow_pickle=False) as stored:
                    return dict(stored)
        arrays = _as_arrays(work())
        data = _as_npz(arrays)
        with self._guarded(), self._file:
            self._file.execute("INSERT INTO work VALUES (?, ?)", (name, data))
        return arrays

    def in_order(
        self,
        name: str,
        work: Callable[[], Sequence[ArrayLike]],
        generator: np.random.Generator | None = None,
    ) -> list[np.ndarray]:
        """As `once`, for work that returns a list of arrays and may draw random numbers.

        Args:
            name: The name of the piece, which no other piece of the run may have.
            work: A function that does the work.
            generator: The generator that the work draws on, if any. It is left as the work left
                it, even if the result was already kept. Later draws are then the same either way.

        Returns:
            The result, as NumPy arrays.
        """

        def work_by_name() -> dict[str, ArrayLike]:
            arrays = {str(index): array for index, array in enumerate(work())}
            state = None if generator is None else generator.bit_generator.state
            return arrays | {"state": json.dumps(state)}

        arrays = self.once(name, work_by_name)
        state = json.loads(str(arrays.pop("state")))
        if generator is not None:
            generator.bit_generator.state = state
        return list(arrays.values())

    def close(self) -> None:
        """Close the file, if there is one. What has been kept stays on disk."""
        if self.path is not None:
            with self._lock:
                self._file.close()
