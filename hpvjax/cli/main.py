"""The commands and their arguments."""

import argparse
import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import get_args

import hpvjax
from hpvjax.api.hardware import DEVICES
from hpvjax.cli import actions, decisions
from hpvjax.cli.actions import BAD_INPUT, FAILED, INTERRUPTED
from hpvjax.cli.cache import keep_compiled_programs
from hpvjax.io.folders.records import CHECKPOINT
from hpvjax.io.studies.new_country import COUNTRIES
from hpvjax.schema.errors import FitError, InputError
from hpvjax.schema.sections import Method

HARDWARE = {"device": "cpu", "scheduler": None, "float32": False}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hpvjax",
        description="Fit HPV models to survey data, and project what vaccination will do.",
        epilog="Exit status: 0 done; 2 bad input; 3 finished but not converged.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpvjax {hpvjax.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, action: Callable, purpose: str) -> Callable:
        each = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        each.set_defaults(action=action)
        return each.add_argument

    def output(add: Callable) -> None:
        add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
        add("--force", action="store_true", help="replace results that hpvjax wrote there")

    def hardware(add: Callable, projects: bool = True) -> None:
        add("--device", choices=DEVICES, default="cpu", help="to compute on (cpu)")
        add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, to share the work")
        if projects:
            add("--float32", action="store_true", help="follow the scenarios in 32 bits")

    def drawing(add: Callable, subject: str) -> None:
        add("--plot", type=Path, metavar="FILE", help=f"draw {subject}, as PNG, PDF or SVG")
        add("--force", action="store_true", help="replace that file")

    study = {"metavar": "STUDY", "help": "a TOML file, or a bundled study such as us"}
    add = command("run", actions.run, "Fit a study, project its scenarios and write a report.")
    add("study", **study)
    output(add)
    add("--method", choices=get_args(Method), help="how to fit (the study's, else emulated)")
    add("--quick", action="store_true", help="an approximate first look")
    add("--resume", action="store_true", help="carry on an interrupted run")
    add("--seed", type=int, metavar="N", help="of the random numbers (the study's, else 0)")
    hardware(add)

    add = command("init", actions.init, "Write a study or a table of costs, to edit.")
    add(
        "name",
        metavar="NAME",
        help=f"us; a country ({', '.join(COUNTRIES)}); or the costs netherlands",
    )
    add("dir", type=Path, metavar="DIR", help="the folder to write it into")
    add(
        "--death-rates", type=Path, metavar="FILE", help="for another country: the UN's life tables"
    )
    add("--year", type=int, help="the year to take from them, in which projections start")
    add("--population", type=float, metavar="N", help="the number of people in that country")

    add = command("check", actions.check, "Read and validate a study, and say what was understood.")
    add("study", **study)
    add("--json", action="store_true", help="print the settings and the normalised tables")

    add = command(
        "project", actions.project, "Project new scenarios from a saved run, with no refit."
    )
    add("run_dir", type=Path, metavar="RUN_DIR", help="a folder written by hpvjax run")
    add("--scenarios", required=True, metavar="FILE", help="a TOML file of scenarios, or who")
    output(add)
    hardware(add)

    decisions.add_commands(command, output, hardware)

    for name, subject in (("fit-debut", "age at first sex"), ("fit-mixing", "partners' ages")):
        add = command(name, actions.fit, f"Fit models of {subject} to a survey.")
        add("file", type=Path, metavar="FILE", help="a table: CSV, TSV or xlsx")
        add("--json", action="store_true", help="print the fits as JSON")
        if name == "fit-debut":
            drawing(add, "the hazards and the survival curves")

    purpose = "Find how far vaccinated women's screening can lapse before cancer rises."
    add = command("screening-threshold", actions.threshold, purpose)
    add("--coverage", type=float, required=True, metavar="F", help="the share of women vaccinated")
    for flag, symbol, meaning in (
        ("--replacement", "M", "the factor on infection with other types (1)"),
        ("--oncogenicity", "K", "the factor on their progression in vaccinated women (1)"),
        ("--efficacy", "E", "of the vaccine against 16 and 18 (0.95)"),
        ("--screening-rate", "S", "of screening and treatment, per year (0.44)"),
        ("--removal-rate", "R", "by regression, hysterectomy and death, per year (0.83)"),
        ("--other-burden", "B", "cancers from other types over those from 16 and 18 (0.43)"),
    ):
        add(flag, type=float, metavar=symbol, help=meaning)
    add("--run", type=Path, metavar="RUN_DIR", help="use this run's model, with herd immunity")
    add("--json", action="store_true", help="print the result as JSON")
    drawing(add, "the threshold over M and K")

    add = command("compare", actions.compare, "Rank runs on the same data by PSIS-LOO.")
    add("runs", type=Path, nargs="+", metavar="RUN_DIR", help="two run folders or more")
    add("--json", action="store_true", help="print the table as JSON")

    add = command("contrast", actions.contrast, "Compare the parameters of two populations.")
    add("first", type=Path, metavar="RUN_DIR", help="one population's run")
    add("second", type=Path, metavar="OTHER_DIR", help="the other's")
    add("--json", action="store_true", help="print the table as JSON")
    return parser


def _way_on(arguments: argparse.Namespace) -> str:
    kept = arguments.command == "run" and os.path.exists(arguments.out / CHECKPOINT)
    return "\nThe work so far is kept. Add --resume to carry on." * kept


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A study's name may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    notes = logging.StreamHandler()
    notes.setFormatter(logging.Formatter("note: %(message)s"))
    logging.getLogger("hpvjax").addHandler(notes)
    flags = {key: vars(arguments).pop(key) for key in HARDWARE if key in arguments}
    # With none but the defaults, bad input is refused before JAX is imported.
    chosen = {key: value for key, value in flags.items() if value != HARDWARE[key]}
    if arguments.command not in ("init", "check") and "jax" not in sys.modules:
        keep_compiled_programs()
        gc.set_threshold(10_000)  # Tracing makes millions of small objects, nearly all kept.
        if "device" not in chosen:
            os.environ["JAX_PLATFORMS"] = "cpu"
        elif "scheduler" in chosen:
            # The GPUs may be the workers' alone, so this machine must be free to use its CPU.
            os.environ.pop("JAX_PLATFORMS", None)
    try:
        with hpvjax.use(**chosen) if chosen else nullcontext():
            return arguments.action(arguments)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except (FitError, OSError) as error:
        print(f"error: {error}{_way_on(arguments)}", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        print(f"Interrupted.{_way_on(arguments)}", file=sys.stderr)
        return INTERRUPTED
    finally:
        logging.getLogger("hpvjax").removeHandler(notes)
