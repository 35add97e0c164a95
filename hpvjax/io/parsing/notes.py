"""Silencing the notes that tell the user how a file was understood."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_notes() -> Iterator[None]:
    """Keep this thread quiet about files that are read again, or only to see what they hold."""
    thread = threading.get_ident()

    def is_from_another_thread(note: logging.LogRecord) -> bool:
        return note.thread != thread

    logger = logging.getLogger("hpvjax")
    logger.addFilter(is_from_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(is_from_another_thread)
