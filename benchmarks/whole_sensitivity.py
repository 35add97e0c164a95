"""All of `hpvjax sensitivity`, beside the same command of the first release.

    python benchmarks/whole_sensitivity.py [--release FOLDER] [--run FOLDER]

Both analyse one run of the first release's US study, with default options and an empty compilation
cache. `ratio` is the release's processor time over ours. Linux and macOS only.

`largest_gap` compares their results, as a share of the largest of each outcome and measure. It
leaves out the cancers averted, which the release counted in the people of the first year.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from measuring import FIRST_RELEASE_US
from release import PRESENT, run_python, unpacked

KEYS = ["outcome", "scenario", "measure", "parameter"]


def largest_gap(ours: Path, theirs: Path) -> float:
    """How far apart the results in two folders are."""
    found, expected = (
        pd.read_csv(folder / "sensitivity.csv", index_col=KEYS)["median"].sort_index()
        for folder in (ours, theirs)
    )
    assert found.index.equals(expected.index)
    sizes = expected.abs().groupby(KEYS[:-1]).transform("max")
    gaps = (found - expected).abs() / sizes
    return float(gaps.drop("cervical_cancer_cases_averted", level="outcome").max())


def main() -> None:
    """Time both analyses, and print the results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, help="the release, unpacked; by default from git")
    parser.add_argument("--run", type=Path, help="a run of that study; by default one is made")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, unpacked(options.release) as release:
        run = (options.run or Path(scratch, "run")).resolve()
        if options.run is None:
            run_python(PRESENT, "-m", "hpvjax", "run", FIRST_RELEASE_US.resolve(), "--out", run)
        ours = Path(scratch, "present")
        theirs = Path(scratch, "released")
        _, present = run_python(PRESENT, "-m", "hpvjax", "sensitivity", run, "--out", ours)
        _, released = run_python(release, "-m", "hpvjax", "sensitivity", run, "--out", theirs)
        gap = largest_gap(ours, theirs)
    ratio = round(released["processor_seconds"] / present["processor_seconds"], 1)
    result = {"ratio": ratio, "present": present, "released": released, "largest_gap": gap}
    print(json.dumps(result))


if __name__ == "__main__":
    main()
