"""Errors that a user can act on."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place in it, the fault and the remedy.

    Args:
        problem: What is wrong, with no capital and no full stop. A very long one is shortened.
        remedy: What to do about it, in whole sentences.
        file: The file that holds the fault, if there is one.
        place: Where in the input it is, such as a line, a row or a key.

    Example:
        ```python
        import hpvjax

        try:
            hpvjax.read_study("no_such_study.toml")
        except hpvjax.InputError as error:
            print(error)
        ```
    """

    def __init__(self, problem: str, remedy: str, *, file: object = "", place: str = "") -> None:
        where = ", ".join(part for part in (str(file), place) if part)
        if len(problem) > 400:
            problem = f"{problem[:200]} ... {problem[-150:]}"
        message = f"{where}: {problem}. {remedy}" if where else f"{problem}. {remedy}"
        # The message may quote a file, whose control characters must not reach a terminal.
        super().__init__(re.sub(r"[\x00-\x1f\x7f-\x9f]", _escaped, message))

    def __reduce__(self) -> tuple:
        """Pickle the finished message, so that an error from another process arrives whole."""
        return InputError.__new__, (InputError, *self.args)


class FitError(RuntimeError):
    """The input was sound, but no result could be had from it."""


class SpecError(ValueError):
    """A fault at a key of a study. Whatever reads the study turns it into an `InputError`.

    Args:
        problem: What is wrong, with no capital and no full stop.
        remedy: What to do about it, in whole sentences.
        *key: The path to the faulty value, from the table that is being checked. A number is a
            position in a list.
    """

    def __init__(self, problem: str, remedy: str, *key: str | int) -> None:
        super().__init__(f"{problem}. {remedy}")
        self.problem = problem
        self.remedy = remedy
        self.key = key


def _escaped(character: re.Match[str]) -> str:
    """A control character as Python writes it, without the quotation marks."""
    return repr(character[0])[1:-1]


def suggest(word: str, known: Iterable[str]) -> str:
    """Write the remedy for an unknown word: a guess at what was meant, and then every choice.

    The guess is the known word that is spelt most like it. It is left out if none is close.
    """
    choices = list(known)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Use one of: {', '.join(choices)}."
