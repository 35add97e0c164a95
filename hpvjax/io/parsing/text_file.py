"""From a file to its bytes, and to text."""

import codecs
import io
from pathlib import Path
from typing import IO

from hpvjax.schema.errors import InputError

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unreadable(path: Path, error: Exception) -> InputError:
    problem = f"cannot be read ({getattr(error, 'strerror', None) or error})"
    return InputError(problem, "Check the name and the folder.", file=path)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return read_limited(file, path, most)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_limited(file: IO[bytes] | io.BufferedIOBase, path: Path, most: int) -> bytes:
    content = file.read(most + 1)
    if len(content) > most:
        problem = f"is over the limit of {most / 1e6:g} MB"
        raise InputError(problem, "Keep only what the study uses.", file=path)
    return content


def decode(content: bytes, path: Path, code_pages: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, and perhaps a Windows code page.

    All code pages write digits, separators and English alike, so any is read as the Western one.
    """
    remedy = "Save the file as UTF-8 text."
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    even, odd = (content[start::2].count(0) for start in (0, 1))
    if encoding == "utf-8" and max(even, odd) > len(content) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not (code_pages and encoding == "utf-8"):
            place = f"line {len(content[: error.start + 1].splitlines())}"
            problem = f"this is not {encoding[:6].strip('-').upper()}"
            raise InputError(problem, remedy, file=path, place=place) from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        place = f"line {len(text[: text.index(chr(0)) + 1].splitlines())}"
        raise InputError("this is not text", remedy, file=path, place=place)
    return text
