"""Write the archives in `folders/`. They were made once, by the release, and must not be renewed.

Usage, with commit 070dc30 on the path: python record_folders.py SCRATCH_FOLDER
"""

import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

HERE = Path(__file__).parent
COMMANDS = """
run {inputs}/stationary.toml --out stationary
run {inputs}/pyramid.toml --out pyramid
economics pyramid --costs netherlands --out pyramid
project stationary --scenarios {inputs}/scenarios.toml --out projection
economics stationary --costs {inputs}/costs.toml --out analyses
least-coverage stationary --scenario girls --eliminate 16 --draws 2 --out analyses
allocate stationary --scenario girls --doses 2e6 --draws 2 --out analyses
sensitivity stationary --draws 2 --samples 8 --out analyses
run {inputs}/cohort.toml --out cohort
run {inputs}/baussano.toml --out baussano
run {inputs}/advise.toml --out advise
"""
NOT_CONVERGED = 3


def archive(folder: Path) -> None:
    """Every file is stored as it was written, but for the report, which loses its large images."""
    target = HERE / "folders" / f"{folder.name}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as packed:
        for path in sorted(folder.iterdir()):
            content = path.read_bytes()
            if path.name == "report.html":
                content = re.sub(rb'base64,[^"]*', b"base64,", content)
            packed.writestr(path.name, content)


def main(scratch: Path) -> None:
    inputs = shlex.quote((HERE / "inputs").resolve().as_posix())
    for line in COMMANDS.format(inputs=inputs).strip().splitlines():
        words = shlex.split(line)
        status = subprocess.run([sys.executable, "-m", "hpvjax", *words], cwd=scratch).returncode
        if status not in (0, NOT_CONVERGED):
            sys.exit(f"hpvjax {line} ended with status {status}")
        archive(scratch / words[-1])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
