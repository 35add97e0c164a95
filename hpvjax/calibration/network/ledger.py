"""Finished work, kept on disk as it is done, so that an interrupted calibration can resume."""

import io
import sqlite3
import threading
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpvjax.spec.errors import InputError

Arrays = dict[str, np.ndarray]
AFRESH = "Pass --force in place of --resume, to start again."


class Ledger:
    """Each piece of work has a name, which with the seed also fixes its random numbers."""

    def __init__(self, path: Path | None, seed: int, identity: str = "") -> None:
        self.seed, self._lock = seed, threading.Lock()
        self._file = sqlite3.connect(path or ":memory:", check_same_thread=False)
        try:
            self._file.execute("CREATE TABLE IF NOT EXISTS work (name TEXT PRIMARY KEY, data BLOB)")
            own = f"{identity} {seed}"
            kept = str(self.once("identity", lambda: {"text": own})["text"])
        except sqlite3.DatabaseError as error:
            self.close()
            raise InputError(f"cannot be read ({error})", AFRESH, file=path) from None
        if kept != own:
            self.close()
            problem = "was started with another study, method, seed or version of hpvjax"
            raise InputError(problem, f"Restore them. Or: {AFRESH}", file=path)

    def generator(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def once(self, name: str, work: Callable[[], Mapping[str, ArrayLike]]) -> Arrays:
        with self._lock:
            row = self._file.execute("SELECT data FROM work WHERE name = ?", (name,)).fetchone()
        if row is None:
            buffer = io.BytesIO()
            np.savez_compressed(buffer, allow_pickle=False, **work())
            row = (buffer.getvalue(),)
            with self._lock, self._file:
                self._file.execute("INSERT INTO work VALUES (?, ?)", (name, *row))
        with np.load(io.BytesIO(row[0])) as arrays:
            return dict(arrays)

    def close(self) -> None:
        self._file.close()
