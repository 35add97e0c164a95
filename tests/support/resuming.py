"""A short study, and comparisons of runs that were interrupted or sent to workers."""

import sqlite3
from contextlib import closing, suppress

from studies import edit, small_study

import hpvjax

RESULTS = ("parameters.csv", "fit.csv", "projections.csv", "summary.csv", "outcomes.csv")


def short_study(folder):
    def cut(document):
        document["scenario"] = [document["scenario"][2]]
        document["projection"].update(end=2015, draws=6)
        document["fit"]["lhs"] = {"samples": 4100}

    return edit(small_study(folder, types=["16"], chains=2, warmup=30, draws=40), cut)


def assert_same(one, other):
    assert [(one / n).read_text() for n in RESULTS] == [(other / n).read_text() for n in RESULTS]
    one, other = hpvjax.load_run(one), hpvjax.load_run(other)
    assert one.posterior.equals(other.posterior)
    assert one.record | {"seconds": 0} == other.record | {"seconds": 0}


def kept(folder):
    address = f"file:{folder / 'checkpoint.sqlite'}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as file:
        return {name for (name,) in file.execute("SELECT name FROM work")}
    return set()
