"""An installed hpvjax needs neither its checkout nor a network."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from paths import ROOT

OFFLINE = ["unshare", "--map-root-user", "--net"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "hpvjax", folder / "hpvjax", ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-index", "-w", folder]
    subprocess.run([sys.executable, "-m", "pip", "wheel", *options, folder], check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_has_every_file_of_the_package_and_no_other(wheel):
    files = (p for p in (ROOT / "hpvjax").rglob("*") if p.is_file() and p.suffix != ".pyc")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info" not in name}
    assert packed == {path.relative_to(ROOT).as_posix() for path in files}


@pytest.mark.validation
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_runs_the_us_study_offline(source, wheel, tmp_path):
    """With the newest versions that pip finds, and not the locked ones."""
    if not shutil.which("unshare") or subprocess.run([*OFFLINE, "true"]).returncode:
        pytest.skip("The network cannot be taken away here: that needs Linux's unshare.")
    clean = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "JAX", "XLA"))
    }
    programs, package = tmp_path / "venv" / "bin", {"wheel": wheel, "git": f"git+{ROOT.as_uri()}"}
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    subprocess.run([programs / "pip", "install", "--quiet", package[source]], env=clean, check=True)
    (empty := tmp_path / "empty").mkdir()
    words = [*OFFLINE, programs / "hpvjax", "run", "us", "--out", "results"]
    subprocess.run(words, cwd=empty, env=clean, check=True)
    record = json.loads((empty / "results" / "run.json").read_text())
    print(record["versions"], record["diagnostics"], record["seconds"])
    assert record["converged"]
