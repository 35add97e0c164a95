"""The commands' exit statuses, and their warnings on standard error."""

import sys
from collections.abc import Iterable

DONE = 0
FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
"""The work was finished and written, but a fit that it rests on has not converged."""

INTERRUPTED = 130
"""The status that shells give to a program which Ctrl-C has ended."""


def warn(message: str) -> None:
    """Print a warning on standard error, where it stays apart from the results."""
    print(f"warning: {message}", file=sys.stderr)


def report_caveats(caveats: Iterable[str]) -> int:
    """Warn of the caveats of the fits that a result rests on.

    Args:
        caveats: The `caveat` of each fit. It is empty for a sound one.

    Returns:
        The command's exit status.
    """
    distinct = sorted(set(caveats) - {""})
    for caveat in distinct:
        warn(f"This rests on a fit that is {caveat}.")
    if any("not converged" in caveat for caveat in distinct):
        return NOT_CONVERGED
    return DONE
