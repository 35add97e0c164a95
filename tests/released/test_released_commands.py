"""The released commands keep their flags and their exit statuses.

These tests pin release 0.1.0 (commit 070dc30). Never edit them to make them pass: see README.md.
"""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from released_support import (
    BAD_INPUT,
    DONE,
    FAILED,
    INPUTS,
    INTERRUPTED,
    NOT_CONVERGED,
    command,
)

import hpvjax

ANALYSIS = "--out out --scenarios who --draws 2 --force"
EVERY_FLAG = [
    "run absent --out out --quick --seed 1 --force --device cpu --float32",
    "run absent --out out --resume",
    *(
        f"run absent --out out --method {name}"
        for name in ("emulated", "nuts", "svi", "map", "lhs")
    ),
    "init KEN out --death-rates absent --year 2020 --population 52e6",
    "check absent --json",
    "project absent --scenarios who --out out --force --device cpu --float32",
    f"sensitivity absent {ANALYSIS} --outcome net_benefit --outcome 'prevalence 16 male 20-24'",
    f"sensitivity absent {ANALYSIS} --costs netherlands --samples 8 --scenarios-over-prior",
    f"economics absent {ANALYSIS} --costs netherlands --device cpu",
    f"allocate absent {ANALYSIS} --scenario who_90 --doses 4e6 --goal cancers",
    f"allocate absent {ANALYSIS} --scenario a --budget 2e8 --goal net_benefit --costs netherlands",
    f"least-coverage absent {ANALYSIS} --scenario who_90 --eliminate 16/18",
    f"least-coverage absent {ANALYSIS} --scenario who_90 --by 2060",
    "fit-debut absent --json --plot debut.png --force",
    "fit-mixing absent --json",
    "screening-threshold --coverage 0.5 --run absent --json --plot map.png --force",
    "compare absent absent absent --json",
    "contrast absent absent --json",
]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("line", EVERY_FLAG)
def test_released_flags_are_accepted_as_far_as_the_missing_file(line):
    finished = command(line)
    assert finished.status == BAD_INPUT
    assert "usage:" not in finished.stderr
    assert "absent" in finished.stderr
    assert finished.stdout == ""


@pytest.mark.parametrize("name", ["run", "project", "economics"])
def test_a_cluster_and_a_gpu_can_still_be_asked_for(name):
    finished = command(f"{name} --help")
    assert finished.status == DONE
    assert "--scheduler" in finished.stdout
    assert "gpu" in finished.stdout


def test_the_version_is_printed():
    finished = command("--version")
    assert finished.status == DONE
    assert hpvjax.__version__ in finished.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        "us mine",
        "USA mine --death-rates INPUTS/tables/life_tables.csv --year 2005 --population 3e8",
    ],
)
def test_init_writes_a_study_that_passes_check(arguments):
    assert command(f"init {arguments}").status == DONE
    for study in ("mine", "mine/study.toml"):
        finished = command(f"check {study}")
        assert finished.status == DONE
        assert finished.stdout


def test_init_writes_the_example_of_costs():
    assert command("init netherlands mine").status == DONE
    assert Path("mine/costs.toml").is_file()
    assert Path("mine/costs.csv").is_file()


def test_a_plot_is_replaced_only_with_force():
    Path("map.svg").write_text("mine")
    line = "screening-threshold --coverage 0.5 --plot map.svg"
    assert command(line).status == BAD_INPUT
    assert Path("map.svg").read_text() == "mine"
    assert command(f"{line} --force").status == DONE
    assert "<svg" in Path("map.svg").read_text("utf-8")


def test_a_result_that_rests_on_an_unconverged_fit_is_given_with_status_3(stored):
    stored("advise")
    finished = command("contrast advise advise --json")
    assert finished.status == NOT_CONVERGED
    assert "not converged" in json.loads(finished.stdout)[0]["caveat"]


@pytest.mark.validation
def test_a_search_that_keeps_nothing_ends_with_status_1():
    text = (INPUTS / "baussano.toml").read_text("utf-8")
    text = text.replace('accept = "best", keep = 4', 'accept = "ranges", range_width = 1e-9')
    text = text.replace('"tables/', f'"{INPUTS.as_posix()}/tables/')
    Path("study.toml").write_text(text, "utf-8")
    assert command("run study.toml --out out").status == FAILED


@pytest.mark.validation
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process.")
def test_ctrl_c_gives_status_130_and_the_run_can_be_resumed():
    words = [sys.executable, "-m", "hpvjax", "run", str(INPUTS / "baussano.toml"), "--out", "out"]
    with subprocess.Popen(
        words,
        # A shell ignores Ctrl-C in its background jobs, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not Path("out/checkpoint.sqlite").exists():
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
    assert process.returncode == INTERRUPTED
    assert command("run INPUTS/baussano.toml --out out --resume").status == DONE
    assert hpvjax.load_run("out").record["method"] == "lhs"
    assert not Path("out/checkpoint.sqlite").exists()
