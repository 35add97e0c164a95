"""Finished work, kept on disk as it is done, so that an interrupted run can resume.

A resumed run goes through the same code from the top, and finds each costly piece already done.
Only arrays are kept, so opening a checkpoint runs nothing.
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


class Checkpoint:
    """Each piece of work has a name. With no path, nothing is kept."""

    def __init__(self, path: Path | None = None, seed: int = 0, identity: str = "") -> None:
        self.path, self.seed, self._lock = path, seed, threading.Lock()
        self._uses = collections.Counter[str]()
        if path is None:
            return
        with self._guarded():
            self._file = sqlite3.connect(path, check_same_thread=False)
        try:
            with self._guarded():
                self._file.execute("CREATE TABLE IF NOT EXISTS work (name TEXT PRIMARY KEY, data)")
            own = f"{identity} {seed}"
            if str(self.once("identity", lambda: {"text": own})["text"]) != own:
                problem = (
                    "was started with another study, method, seed or device, or with other code: "
                    "another version of Python, of hpvjax or of a package"
                )
                raise InputError(problem, f"Restore them. Or: {AFRESH}", file=path)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.OperationalError as error:
            raise OSError(f"{self.path}: cannot be written ({error})") from None
        except (sqlite3.DatabaseError, zipfile.BadZipFile, ValueError, TypeError) as error:
            raise InputError(f"cannot be read ({error})", AFRESH, file=self.path) from None

    def generator(self, name: str) -> np.random.Generator:
        """Random numbers that only the seed and this name decide."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def numbered(self, name: str) -> str:
        """A new name each time, for pieces that always come in the same order."""
        self._uses[name] += 1
        return f"{name} {self._uses[name]}"

    def once(self, name: str, work: Callable[[], Mapping[str, ArrayLike]]) -> Arrays:
        if self.path is None:
            return {key: np.asarray(each) for key, each in work().items()}
        with self._guarded():
            row = self._file.execute("SELECT data FROM work WHERE name = ?", (name,)).fetchone()
            if row is not None:
                with np.load(io.BytesIO(row[0]), allow_pickle=False) as stored:
                    return dict(stored)
        arrays = {key: np.asarray(each) for key, each in work().items()}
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
        """`once`, for a list. A generator that the work draws on is left as the work left it."""

        def named() -> dict[str, ArrayLike]:
            arrays = {str(index): each for index, each in enumerate(work())}
            return arrays | {"state": json.dumps(generator and generator.bit_generator.state)}

        arrays = self.once(name, named)
        state = json.loads(str(arrays.pop("state")))
        if generator is not None:
            generator.bit_generator.state = state
        return list(arrays.values())

    def close(self) -> None:
        if self.path is not None:
            with self._lock:
                self._file.close()
