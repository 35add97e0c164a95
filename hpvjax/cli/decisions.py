"""The commands that analyse a saved run."""

import argparse
from collections.abc import Callable
from pathlib import Path

import hpvjax
from hpvjax.cli.actions import caveats, warn
from hpvjax.io.folders.run_folder import REPORT
from hpvjax.report.findings import tables_of

PURPOSES = {
    "sensitivity": "Find what drives a run's results, and what its data can tell.",
    "economics": "Weigh scenarios' costs against their gains in health.",
    "allocate": "Share a yearly supply or budget among a scenario's campaigns.",
    "least-coverage": "Find the least coverage that ends a type, or brings cancer below 4.",
}


def add_commands(command: Callable, output: Callable, hardware: Callable) -> None:
    """An option that is left out takes the Python function's default."""
    for name, purpose in PURPOSES.items():
        add = command(name, analyse, purpose)
        add("run", type=Path, metavar="RUN_DIR", help="a folder written by hpvjax run")
        output(add)
        add("--scenarios", metavar="FILE", help="a TOML file, or who, in place of the run's")
        add("--draws", type=int, metavar="N", help="of the posterior")
        if name != "least-coverage":
            about = "a TOML file, or the example netherlands"
            add("--costs", required=name == "economics", metavar="FILE", help=about)
        if name in ("allocate", "least-coverage"):
            add("--scenario", required=True, metavar="NAME", help="whose coverages are chosen")
        if name == "economics":
            hardware(add, projects=False)
        if name == "sensitivity":
            about = "such as 'prevalence 16 male 20-24 2040'; may be repeated"
            add("--outcome", dest="outcomes", action="append", metavar="WORDS", help=about)
            add("--samples", type=int, metavar="N", help="of the prior, for Sobol indices (128)")
            about = "global measures for the scenarios too, which is slow"
            add("--scenarios-over-prior", action="store_true", help=about)
        if name == "allocate":
            add("--doses", type=float, metavar="N", help="the supply a year")
            add("--budget", type=float, metavar="X", help="or the money for doses, a year")
            add("--goal", metavar="GOAL", help="cancers (the default) or net_benefit")
        if name == "least-coverage":
            add("--eliminate", metavar="TYPES", help="such as 16, or 16/18")
            add("--by", type=int, metavar="YEAR", help="or the year to be below 4 per 100,000")


def analyse(arguments: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(arguments).items() if value is not None}
    function = getattr(hpvjax, options.pop("command").replace("-", "_"))
    del options["action"]
    analysis = function(**options)
    if costs := analysis.record.get("costs"):
        print(f"Costs: {costs['name']}\n")
    for title, table in tables_of(analysis):
        print(f"{title}.")
        for _, row in table.iterrows():
            cells = [f"{column}: {value}" for column, value in row.items() if value]
            print("  " + ("\n    " if len(cells) > 3 else " | ").join(cells))
        print()
    for sentence in analysis.record["borrowed"]:
        print(sentence)
    print(f"Report: {arguments.out / REPORT}")
    for warning in analysis.record["warnings"]:
        warn(warning)
    return caveats([analysis.caveat])
