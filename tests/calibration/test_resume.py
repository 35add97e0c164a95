"""A run that is cut short loses nothing, and goes on to the results of an unbroken one."""

import errno
import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from paths import TESTS
from resuming import assert_same, kept, short_study
from studies import command

import hpvjax
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax.io.folders.writing import write_files

STORED = TESTS / "data" / "run_format_1"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return short_study(tmp_path_factory.mktemp("study"))


@pytest.mark.validation
def test_a_run_stopped_in_each_stage_resumes_and_repeats_nothing(study, tmp_path, monkeypatch):
    options = {"quick": True, "progress": False}
    hpvjax.run(study, tmp_path / "whole", **options)
    once, done = Checkpoint.once, []
    stops = ["modes", "emulator 1", "steps 2", "steps 9", "steps 18", "projection 0"]

    def stopping(checkpoint, name, work):
        def watched():
            if stops and name == stops[0]:
                stops.pop(0)
                raise KeyboardInterrupt
            result = work()
            done.append(name)
            return result

        # A trial projection, which is made only to compile it, has a checkpoint with no file.
        return once(checkpoint, name, watched if checkpoint.path else work)

    monkeypatch.setattr(Checkpoint, "once", stopping)
    for _ in range(len(stops)):
        status, _, said = command("run", study, "--out", tmp_path / "parts", "--quick", "--resume")
        assert (status, "Add --resume" in said) == (130, True)
    assert "Pass --resume" in command("run", study, "--out", tmp_path / "parts")[2]
    assert "another study" in command("run", study, "--out", tmp_path / "parts", "--resume")[2]
    assert "unfinished run" in command("sensitivity", tmp_path / "parts", "--out", tmp_path)[2]
    hpvjax.run(study, tmp_path / "parts", resume=True, **options)
    assert len(done) == len(set(done))
    assert_same(tmp_path / "whole", tmp_path / "parts")
    assert not (tmp_path / "parts" / "checkpoint.sqlite").exists()
    again = command("run", study, "--out", tmp_path / "parts", "--quick", "--resume")
    assert "already finished" in again[2]
    assert "--force" in command("run", study, "--out", tmp_path / "parts", "--resume")[2]


@pytest.mark.validation
@pytest.mark.parametrize(
    ("method", "stages"),
    [
        (
            "emulated",
            [
                "identity",
                "modes",
                "emulator 2",
                "steps 5",
                "steps 33",
                "steps 40",
                "projection 0",
                "projection 5",
            ],
        ),
        ("nuts", ["chain 1 from 0", "chain 1 from 30"]),
        ("svi", ["normal 0"]),
        ("map", ["modes"]),
        ("lhs", ["cube 0"]),
    ],
)
def test_a_process_that_is_killed_resumes_to_the_same_results(study, tmp_path, method, stages):
    """Each signal comes as soon as a piece of work is on disk. The last falls in the report."""
    words = [sys.executable, "-m", "hpvjax", "run", study, "--method", method, "--resume", "--out"]
    # A shell's background job inherits a deafness to Ctrl-C.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    status = subprocess.run([*words, tmp_path / "whole"], capture_output=True).returncode
    for number, stage in enumerate(stages):
        with subprocess.Popen(
            [*words, tmp_path / "parts"], stderr=subprocess.DEVNULL, preexec_fn=heed
        ) as process:
            while stage not in kept(tmp_path / "parts") and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(signal.SIGINT if number == 2 else signal.SIGKILL)
        assert process.returncode == (130 if number == 2 else -signal.SIGKILL)
        assert not (tmp_path / "parts" / "run.json").exists()
    assert subprocess.run([*words, tmp_path / "parts"], capture_output=True).returncode == status
    assert_same(tmp_path / "whole", tmp_path / "parts")


def test_a_full_disk_keeps_what_the_checkpoint_had(tmp_path):
    with closing(Checkpoint(tmp_path / "checkpoint")) as checkpoint:
        checkpoint.once("first", lambda: {"x": 1})
        checkpoint._file.execute("PRAGMA max_page_count = 10")
        with pytest.raises(OSError, match=r"cannot be written \(database or disk is full"):
            checkpoint.once("second", lambda: {"x": range(100_000)})
    with closing(Checkpoint(tmp_path / "checkpoint")) as checkpoint:
        assert [checkpoint.once(name, lambda: {"x": 2})["x"] for name in ("first", "second")] == [
            1,
            2,
        ]


def test_a_folder_never_mixes_two_runs(tmp_path, monkeypatch):
    folder, replace = shutil.copytree(STORED, tmp_path / "run"), Path.replace
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    files = dict.fromkeys(("run.json", "fit.csv", "summary.csv"), b"new")

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", full)
        write_files(folder, files, "run.json")
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before

    monkeypatch.setattr(Path, "replace", lambda a, b: full() if "summ" in b.name else replace(a, b))
    with pytest.raises(OSError, match="No space"):
        write_files(folder, files, "run.json")
    with pytest.raises(hpvjax.InputError, match=r"run\.json: is missing"):
        hpvjax.load_run(folder)
