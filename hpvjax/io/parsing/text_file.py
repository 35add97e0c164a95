"""From a file to its bytes, and to text."""

import codecs
import io
from pathlib import Path
from typing import IO

from hpvjax.schema.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unreadable(path: Path, error: Exception) -> InputError:
    """The error for a file that the system would not open or read."""
    problem = f"cannot be read ({getattr(error, 'strerror', None) or error})"
    return InputError(problem, "Check the name and the folder.", file=path)


def read_bytes(path: Path, limit: int) -> bytes:
    """The bytes of a file, which is refused if it has more than `limit` of them."""
    try:
        with path.open("rb") as file:
            return read_limited(file, path, limit)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_limited(file: IO[bytes] | io.BufferedIOBase, path: Path, limit: int) -> bytes:
    """The bytes of a stream, which is refused under the name `path` if they are over `limit`."""
    content = file.read(limit + 1)
    if len(content) > limit:
        problem = f"is over the limit of {limit / 1e6:g} MB"
        raise InputError(problem, "Keep only what the study uses.", file=path)
    return content


def decode(content: bytes, path: Path, code_pages: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32.

    Args:
        content: The file's bytes.
        path: The file, for messages.
        code_pages: Whether to take a Windows code page too. All of them write digits, separators
            and English alike, so any is read as the Western one.

    Raises:
        InputError: If the bytes are not such text.
    """
    remedy = "Save the file as UTF-8 text."
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not (code_pages and encoding == "utf-8"):
            line = len(content[: error.start + 1].splitlines())
            family = "-".join(encoding.upper().split("-")[:2])  # UTF-16 for utf-16-le.
            problem = f"this is not {family}"
            raise InputError(problem, remedy, file=path, place=f"line {line}") from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        line = len(text[: text.index("\0") + 1].splitlines())
        raise InputError("this is not text", remedy, file=path, place=f"line {line}")
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 may come with no mark. Every second byte of a digit or a Latin letter is then zero.
    even_zeros = content[0::2].count(0)
    odd_zeros = content[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(content) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"
