"""Fitting text into a figure. Long text is wrapped, and never shortened."""

import functools
import re

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

POINTS_PER_INCH = 72
LINE_SPACING = 1.25
HINTING_ALLOWANCE = 1.05
"""Letters drawn on pixels may be this much wider than their outlines."""

# A line may end after a space, or after the marks that join names and lists of types.
_PIECE = re.compile(r"[^ /_,]*[ /_,]?")


@functools.lru_cache(maxsize=4096)
def _letter_width(letter: str, size: float) -> float:
    # Between two bars, a space has a width too.
    font = FontProperties(size=size)
    between = text_to_path.get_text_width_height_descent(f"|{letter}|", font, ismath=False)[0]
    bars = text_to_path.get_text_width_height_descent("||", font, ismath=False)[0]
    return HINTING_ALLOWANCE * (between - bars) / POINTS_PER_INCH


def text_width(text: str, size: float) -> float:
    """The inches that the longest line takes, in a font of `size` points."""
    return max(sum(_letter_width(letter, size) for letter in line) for line in text.split("\n"))


def line_height(size: float) -> float:
    """The inches that one line takes, in a font of `size` points."""
    return LINE_SPACING * size / POINTS_PER_INCH


def line_count(text: str) -> int:
    """The number of lines in a text."""
    return text.count("\n") + 1


def wrap(text: str, width: float, size: float) -> str:
    """Break the text into lines of at most `width` inches, in a font of `size` points."""
    return "\n".join(_wrap_line(line, width, size) for line in text.split("\n"))


def _wrap_line(line: str, width: float, size: float) -> str:
    lines = [""]
    for piece in _PIECE.findall(line):
        # A piece that is too long for any line is broken between its letters.
        fragments = [piece] if text_width(piece, size) <= width else list(piece)
        for fragment in fragments:
            if lines[-1].strip() and text_width((lines[-1] + fragment).rstrip(), size) > width:
                lines.append("")
            lines[-1] += fragment
    return "\n".join(text.rstrip() for text in lines)
