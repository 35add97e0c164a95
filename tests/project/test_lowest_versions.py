"""The lower bounds in `pyproject.toml` are true."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from paths import ROOT, TESTS
from studies import edit, small_study


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return [*project["dependencies"], *project["optional-dependencies"]["dask"]]


def test_every_dependency_has_a_lower_bound():
    assert [each for each in requirements() if ">=" not in each] == []


@pytest.mark.validation
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="Old versions lack wheels for new Pythons.")
def test_a_study_is_run_resumed_and_valued_with_exactly_the_lower_bounds(tmp_path):
    def shorten(document):
        document["scenario"] = [document["scenario"][2]]
        document["projection"].update(end=2012, draws=2)

    study = small_study(tmp_path / "study", types=["16"], chains=2, warmup=20, draws=20)
    edit(study, shorten)
    source = tmp_path / "source"
    shutil.copytree(ROOT / "hpvjax", source / "hpvjax", ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    python = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    lowest = [each.replace(">=", "==") for each in requirements()]
    install = ["install", "--quiet", "--no-compile", "--only-binary=:all:", *lowest, source]
    for words in (
        [sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"],
        [sys.executable, "-m", "pip", "--python", python, *install],
        [python, TESTS / "support" / "lowest_versions.py", study],
    ):
        subprocess.run(words, cwd=tmp_path, env=environment, check=True)
