"""Errors that a user can act on."""

import difflib
import re
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place in it, the fault and the remedy."""

    def __init__(self, problem: str, remedy: str, *, file: object = "", place: str = "") -> None:
        where = ", ".join(part for part in (str(file), place) if part)
        if len(problem) > 400:
            problem = f"{problem[:200]} ... {problem[-150:]}"
        message = f"{where}: {problem}. {remedy}" if where else f"{problem}. {remedy}"
        # It may quote a file, whose control characters must not reach a terminal.
        super().__init__(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda each: repr(each[0])[1:-1], message))

    def __reduce__(self) -> tuple:
        """So that one raised in another process arrives whole."""
        return InputError.__new__, (InputError, *self.args)


class FitError(RuntimeError):
    """The input was sound, but no result could be had from it."""


class SpecError(ValueError):
    """A fault at a key of a study, for the reader to turn into an `InputError` with its line."""

    def __init__(self, problem: str, remedy: str, *key: str | int) -> None:
        super().__init__(f"{problem}. {remedy}")
        self.problem, self.remedy, self.key = problem, remedy, key


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a word that is not among those known."""
    choices = list(known)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Use one of: {', '.join(choices)}."
