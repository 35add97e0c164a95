"""Write the files in `expected/`. They were made once, by the release, and must not be renewed.

Usage, with commit 070dc30 on the path: python record_expected.py
"""

import json
import tempfile
from pathlib import Path

import jax
import released_programs as programs
from released_support import HERE, as_plain_data


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    others = (programs.function_signatures, programs.network_prevalence)
    for program in (*programs.QUICK, *programs.SLOW, *others):
        path = HERE / "expected" / f"{program.__name__}.json"
        if path.exists():
            continue
        with tempfile.TemporaryDirectory() as folder:
            result = as_plain_data(program(Path(folder)))
        path.write_text(json.dumps(result, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
