"""`hpvjax sensitivity` on a run of `us`, beside the run itself.

    python benchmarks/whole_sensitivity.py [--keep FOLDER]

The run starts with an empty compilation cache, and the analysis finds what the run left in it.
`ratio` is the run's time over that of its analysis. Linux and macOS only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import peak_gib


def timed(*words):
    """Run the hpvjax command with these words, and return its time and memory."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "hpvjax", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"hpvjax {words[0]} failed.")
    return {
        "seconds": round(time.perf_counter() - began),
        "processor_seconds": round(usage.ru_utime + usage.ru_stime),
        "peak_gib": peak_gib(usage),
    }


def main():
    """Time a run and then its analysis, and print the results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the results")
    keep = parser.parse_args().keep
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch, "run")
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(scratch, "cache"))
        run = timed("run", "us", "--out", folder)
        analysis = timed("sensitivity", folder, "--out", folder)
    ratio = round(run["seconds"] / analysis["seconds"], 2)
    print(json.dumps({"ratio": ratio, "run": run, "sensitivity": analysis}))


if __name__ == "__main__":
    main()
