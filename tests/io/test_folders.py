"""What commands do to the files in a folder.

The numbers do not matter here, so fits, projections, analyses and reports are replaced by
stand-ins that return stored results at once. All reading and writing is real.
"""

import dataclasses
import errno
import hashlib
import json
import logging
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from paths import TESTS
from studies import command, edit

import hpvjax
from hpvjax.io.folders.analysis_folder import analysis_of, load_analyses
from hpvjax.io.folders.locking import holding
from hpvjax.io.folders.run_folder import load_run
from hpvjax.io.folders.writing import write_files

DATA = TESTS / "data"
RELEASED = DATA / "run_format_1"
ECONOMICS = ("economics.csv", "frontier.csv", "acceptability.csv", "resources.csv")
SCENARIO = """
[[scenario]]
name = "{name}"

[[scenario.vaccination]]
vaccine = "nonavalent"
sex = "female"
age = 12
coverage = {coverage}
start = 2007
"""


@pytest.fixture(scope="module")
def stored():
    return load_run(RELEASED)


@pytest.fixture(autouse=True)
def during_the_fit(stored, monkeypatch, tmp_path):
    """Puts the stand-ins in place. Functions added to this list are called while a fit runs."""
    actions = []
    tables = {
        name.removesuffix(".csv"): pd.read_csv(DATA / "analyses_format_1" / name)
        for name in ECONOMICS
    }

    def fit(study, request, progress, ledger, while_projecting):
        ledger.once("draws", lambda: {"seed": request.seed})
        while actions:
            actions.pop(0)()
        posterior = stored.posterior.copy()
        posterior["posterior"] = posterior["posterior"].to_dataset() + 1e-6 * (1 + request.seed)
        record = stored.record | {"study_fingerprint": study.fingerprint, "seed": request.seed}
        return dataclasses.replace(stored, study=study, posterior=posterior, record=record)

    def project(run, scenarios, progress):
        summary = run.summary.assign(scenario=scenarios.entries[0].name)
        return dataclasses.replace(run, scenarios=scenarios, summary=summary, record={**run.record})

    def economics(run, *_):
        return analysis_of(run, "economics", tables, [])

    def load_once(folder):
        """The released folder is never changed, so the commands need not read it again."""
        return stored if Path(folder) == RELEASED else load_run(folder)

    def render(run, analyses=(), images=None):
        return " ".join([*run.summary.scenario.unique(), *(each.kind for each in analyses)])

    monkeypatch.setattr("hpvjax.pipeline.fit_and_project", fit)
    monkeypatch.setattr("hpvjax.pipeline.project_again", project)
    monkeypatch.setattr("hpvjax.analysis.economics.job.economics", economics)
    monkeypatch.setattr("hpvjax.report.page.render", render)
    monkeypatch.setattr("hpvjax.report.page.images_of", lambda run: None)
    monkeypatch.setattr("hpvjax.io.folders.run_folder.load_run", load_once)
    monkeypatch.chdir(tmp_path)
    return actions


@pytest.fixture
def study(stored):
    """A user's own study, in a folder of hers."""
    write_files(Path("mine"), stored.study.files)
    return Path("mine")


@pytest.fixture
def other_study(study):
    other = shutil.copytree(study, Path("other"))
    rename(other, "Another study")
    return other


@pytest.fixture
def run(stored):
    return hpvjax.run(stored.study, "run")


def rename(folder, name):
    edit(folder / "study.toml", lambda document: document.update(name=name))


def scenario_file(name, coverage):
    path = Path(f"{name}_{coverage}.toml")
    path.write_text(SCENARIO.format(name=name, coverage=coverage))
    return path


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def refused(folder, *words):
    """The message of a command that must be refused, and must leave the folder as it was."""
    before = contents(folder)
    status, _, message = command(*words, "--out", folder)
    assert status == 2, message
    assert contents(folder) == before
    return message


def test_a_record_has_the_checksum_of_every_other_file_that_was_written(run):
    files = contents("run")
    record = json.loads(files.pop("run.json"))
    assert record["files"] == {name: hashlib.sha256(files[name]).hexdigest() for name in files}


def test_edits_made_while_a_study_runs_in_its_own_folder_are_kept(study, during_the_fit, caplog):
    during_the_fit.append(lambda: rename(study, "Edited meanwhile"))
    during_the_fit.append((study / "debut.csv").unlink)
    hpvjax.run(study, study)
    assert "Edited meanwhile" in (study / "study.toml").read_text()
    assert not (study / "debut.csv").exists()
    assert "left as they are: debut.csv, study.toml" in caplog.text
    assert load_run(study).study.spec.name == "Format 1"


def test_a_file_that_appears_during_a_run_is_set_aside_and_named(study, during_the_fit, caplog):
    during_the_fit.append(lambda: Path("run/summary.csv").write_text("my notes"))
    hpvjax.run(study, "run")
    assert Path("run/set_aside/summary.csv").read_text() == "my notes"
    assert "moved to set_aside: summary.csv" in caplog.text


@pytest.mark.parametrize("has_been_run", [False, True])
def test_force_does_not_replace_a_users_study_with_another(study, other_study, has_been_run):
    if has_been_run:
        hpvjax.run(study, study)
    assert "study.toml" in refused(study, "run", other_study, "--force")


def test_a_copy_of_a_study_is_the_users_once_she_has_edited_it(run, other_study):
    rename(Path("run"), "Now mine")
    assert "study.toml" in refused("run", "run", other_study, "--force")


def test_force_names_what_it_replaces_and_keeps_what_no_record_lists(run, other_study, caplog):
    Path("run/cohorts.csv").write_text("my cohorts")
    Path("run/fit.csv").write_text("my annotated fit")
    at_risk = refused("run", "run", other_study)
    assert all(name in at_risk for name in ("study.toml", "posterior.nc", "fit.csv", "run.json"))
    assert "cohorts.csv" not in at_risk

    hpvjax.run(other_study, "run", force=True)
    assert Path("run/cohorts.csv").read_text() == "my cohorts"
    assert Path("run/set_aside/fit.csv").read_text() == "my annotated fit"
    assert all(name in caplog.text for name in ("study.toml", "summary.csv", "cohorts.csv"))
    opened = load_run("run")
    assert (opened.study.spec.name, opened.cohorts) == ("Another study", None)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("summary.csv", ("run", "mine")),
        ("scenarios.toml", ("project", RELEASED, "--scenarios", "girls_0.5.toml")),
        ("costs.csv", ("economics", RELEASED, "--costs", "netherlands")),
        ("report.html", ("economics", RELEASED, "--costs", "netherlands")),
    ],
)
def test_no_command_replaces_a_file_that_it_did_not_write(study, name, words):
    scenario_file("girls", 0.5)
    write_files(Path("out"), {name: b"mine"})
    assert name in refused("out", *words, "--force")


def test_a_new_fit_removes_the_analyses_of_the_old_one(study, run, caplog):
    hpvjax.economics(run, "netherlands", "run")
    assert "frontier.csv" in refused("run", "run", study, "--seed", 1)
    again = hpvjax.run(run.study, "run", seed=1, force=True)
    assert set(contents("run")) == {"run.json", *again.record["files"]}
    assert all(name in caplog.text for name in ECONOMICS)
    with pytest.raises(hpvjax.InputError, match="holds another run"):
        hpvjax.economics(run, "netherlands", "run", force=True)


def test_a_projection_shares_its_folder_only_with_analyses_of_its_own_scenarios(stored):
    low = scenario_file("girls", 0.5)
    high = scenario_file("girls", 0.8)
    hpvjax.project(stored, low, "out")
    economics = ("economics", RELEASED, "--costs", "netherlands", "--force")
    assert "other scenarios" in refused("out", *economics)
    assert "other scenarios" in refused("out", *economics, "--scenarios", high)

    hpvjax.economics(stored, "netherlands", "out", scenarios=low)
    assert Path("out/report.html").read_text() == "girls economics"
    again = hpvjax.project(stored, high, "out", force=True)
    assert set(contents("out")) == {"projection.json", *again.record["files"]}


def test_a_scenarios_name_has_one_meaning_in_a_runs_folder(run):
    redefined = scenario_file("girls_90", 0.5)
    words = ("economics", "run", "--costs", "netherlands", "--force", "--scenarios", redefined)
    assert "another scenario with the name 'girls_90'" in refused("run", *words)
    analysis = hpvjax.economics(run, "netherlands", "run", scenarios=scenario_file("new", 0.5))
    assert "do not show: new" in analysis.record["warnings"][-1]


def test_analyses_of_another_fit_go_only_with_force(run):
    shutil.copytree(DATA / "analyses_format_1", "out")
    assert "sensitivity.csv" in refused("out", "economics", "run", "--costs", "netherlands")
    hpvjax.economics(run, "netherlands", "out", force=True)
    assert [path.name for path in Path("out").glob("*.json")] == ["economics.json"]
    assert not Path("out/sensitivity.csv").exists()


def test_a_released_analysis_goes_if_its_scenario_is_redefined(stored):
    shutil.copytree(DATA / "analyses_format_1", "out")
    hpvjax.economics(stored, "netherlands", "out", force=True)
    assert len(load_analyses(Path("out"), stored)) == 4
    redefined = scenario_file("girls_90", 0.5)
    hpvjax.economics(stored, "netherlands", "out", scenarios=redefined, force=True)
    assert len(load_analyses(Path("out"), stored)) == 1


def test_no_command_enters_the_folder_of_a_live_run(study, during_the_fit):
    def intrude():
        for words in (
            ("run", study),
            ("run", study, "--force"),
            ("run", study, "--resume"),
            ("project", RELEASED, "--scenarios", "girls_0.5.toml", "--force"),
            ("economics", RELEASED, "--costs", "netherlands", "--force"),
        ):
            assert "still running" in refused("run", *words)
        with pytest.raises(hpvjax.InputError, match="still running"):
            load_run("run")

    scenario_file("girls", 0.5)
    during_the_fit.append(intrude)
    hpvjax.run(study, "run")
    assert not during_the_fit


def test_a_lock_holds_between_processes_and_ends_when_its_process_is_killed():
    program = (
        "import filelock\n"
        "with filelock.FileLock('out/.hpvjax.lock'):\n"
        "    print(flush=True)\n"
        "    input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(hpvjax.InputError, match="in use"), holding(Path("out")):
            pass
        holder.kill()
    with holding(Path("out")):
        pass
    assert not contents("out")


def test_a_checkpoint_of_other_code_is_refused(study, during_the_fit, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    during_the_fit.append(interrupt)
    assert command("run", study, "--out", "run")[0] == 130
    for name, other in (("_CODE", "other"), ("platform.python_version", lambda: "3.99.0")):
        with monkeypatch.context() as patch:
            patch.setattr(f"hpvjax._runtime.software.{name}", other)
            assert "other code" in refused("run", "run", study, "--resume")
    assert hpvjax.run(study, "run", resume=True).record["seed"] == 0


DAMAGE = {
    "cut within a row": lambda text: text[: len(text) // 2].rstrip(),
    "cut after a row": lambda text: "".join(text.splitlines(keepends=True)[:-1]),
    "cut to its header": lambda text: text.splitlines(keepends=True)[0],
    "saved with semicolons": lambda text: text.replace(",", ";").replace(".", ","),
}


@pytest.mark.validation
@pytest.mark.parametrize("is_released", [False, True])
def test_a_table_that_was_cut_or_saved_in_another_form_is_named(study, is_released):
    if is_released:
        shutil.copytree(RELEASED, "run")
    else:
        hpvjax.run(study, "run")
    names = ("parameters.csv", "projections.csv", "fit.csv", "summary.csv")
    for name, damage in zip(names, DAMAGE.values(), strict=True):
        path = Path("run", name)
        whole = path.read_text()
        path.write_text(damage(whole))
        with pytest.raises(hpvjax.InputError, match=rf"{name}: .* Restore it"):
            load_run("run")
        path.write_text(whole, encoding="utf-8-sig", newline="\r\n")
    assert len(load_run("run").projections) == len(pd.read_csv(RELEASED / names[1]))


def test_one_altered_number_is_noticed(run):
    table = pd.read_csv("run/parameters.csv")
    table.loc[0, "median"] *= 2
    table.to_csv("run/parameters.csv", index=False)
    with pytest.raises(hpvjax.InputError, match=r"parameters\.csv: has been"):
        load_run("run")


def test_only_a_released_run_is_said_to_have_a_frozen_pyramid(run, caplog):
    with caplog.at_level(logging.WARNING):
        load_run("run")
        assert "same in every year" not in caplog.text
        load_run(RELEASED)
    assert "same in every year" in caplog.text
    assert "`hpvjax project`" in caplog.text


@pytest.mark.validation
def test_the_study_in_a_released_folder_may_be_the_only_copy_and_is_kept(other_study):
    shutil.copytree(RELEASED, "run")
    hpvjax.run(other_study, "run", force=True)
    assert hpvjax.read_study("run/set_aside").fingerprint == hpvjax.read_study(RELEASED).fingerprint
    assert load_run("run").study.spec.name == "Another study"


def test_a_table_that_excel_holds_open_leaves_the_folder_whole(study, run, monkeypatch):
    """Windows refuses to move such a file, which is imitated here."""
    replace = Path.replace

    def refuse_summary(source, target):
        if Path("run/summary.csv") in (source, target):
            raise PermissionError(errno.EACCES, "The file is in use")
        return replace(source, target)

    before = contents("run")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refuse_summary)
        status, _, message = command("run", study, "--out", "run", "--seed", 1, "--force")
    assert status == 1
    assert all(words in message for words in ("summary.csv", "Excel", "--resume"))
    after = contents("run")
    del after["checkpoint.sqlite"]
    assert after == before
    hpvjax.run(run.study, "run", seed=1, resume=True)
    assert json.loads(contents("run")["run.json"])["seed"] == 1


@pytest.mark.parametrize("moves", range(8))
def test_a_write_that_is_killed_at_any_step_is_undone_by_the_next_command(moves, monkeypatch):
    old = {"run.json": b"old", "fit.csv": b"old", "cohorts.csv": b"old"}
    write_files(Path("out"), old)
    replace = Path.replace
    allowed = iter(range(moves))

    def replace_until_killed(source, target):
        if next(allowed, None) is None:
            # Nothing can tidy up after a kill, so the folder is copied as it is at this moment.
            if not Path("killed").exists():
                shutil.copytree("out", "killed")
            raise KeyboardInterrupt
        return replace(source, target)

    new = dict.fromkeys(("run.json", "fit.csv", "summary.csv", "report.html"), b"new")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_until_killed)
        write_files(Path("out"), new, "run.json", stale=old)
    with holding(Path("killed")):
        pass
    assert contents("killed") == old


def test_files_are_not_staged_in_a_private_folder(monkeypatch):
    """On Windows, a file keeps the permissions of the folder that it was made in."""
    replace = Path.replace
    modes = set()

    def watched(source, target):
        modes.add(source.parent.stat().st_mode)
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", watched)
    write_files(Path("out"), {"summary.csv": b"new"})
    assert modes == {Path("out").stat().st_mode}
