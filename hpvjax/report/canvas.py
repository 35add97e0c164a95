"""What every plot shares."""

import io
import itertools
import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.io.run_folder import Run

COLOURS = ("#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's, which readers with colour blindness can tell apart."""

DATA, MODEL = "#111111", COLOURS[1]
SEX_COLOURS = {"female": COLOURS[2], "male": COLOURS[1]}
PEOPLE = {"female": "women", "male": "men"}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it even if pyplot has not been imported."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(count: int, columns: int, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """A figure that owes nothing to pyplot, so it needs no screen and no global state."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Figure(figsize=(10, rows * height + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
    return figure, axes


def label(axes: Axes, title: str, x: str = "", y: str = "", size: int = 10) -> None:
    axes.set_title(title, fontsize=size, loc="left", parse_math=False)
    axes.set_xlabel(x, fontsize=9, parse_math=False)
    axes.set_ylabel(y, fontsize=9, parse_math=False)


def legend(figure: Figure, axes: Axes) -> None:
    handles, names = axes.get_legend_handles_labels()
    texts = figure.legend(handles, names, loc="outside lower center", ncols=4, frameon=False)
    for text in texts.get_texts():
        text.set_parse_math(False)  # A scenario's name may hold dollar signs.


def band(
    axes: Axes, x: pd.Series, rows: pd.DataFrame, colour: str, name: str, scale: float = 1
) -> None:
    """A median within its interval."""
    axes.fill_between(x, scale * rows.lower, scale * rows.upper, color=colour, alpha=0.2, lw=0)
    if len(x) == 1:
        axes.vlines(x, scale * rows.lower, scale * rows.upper, color=colour, alpha=0.2, lw=8)
    axes.plot(
        x, scale * rows["median"], color=colour, label=name, marker="_" if len(x) == 1 else ""
    )


def scenario_bands(axes: Axes, run: Run, rows: pd.DataFrame, x: str, scale: float = 1) -> None:
    """Each scenario in its colour; grey is kept for one in which nothing changes."""
    colours = itertools.cycle(COLOURS[1:])
    for scenario in run.scenarios.entries:
        each = rows[rows.scenario == scenario.name]
        colour = COLOURS[0] if scenario.changes_nothing else next(colours)
        # The space keeps Matplotlib from hiding a name that starts with an underscore.
        band(axes, each[x], each, colour, f" {scenario.name}", scale)
    axes.set_ylim(bottom=min(0, scale * rows.lower.min()))
    axes.margins(x=0)


def stamp(figure: Figure, caveat: str) -> Figure:
    if caveat:
        figure.suptitle(caveat.upper(), color="#B00020", fontsize=11, weight="bold")
    return figure


def middle_age(rows: pd.DataFrame) -> pd.Series:
    return (rows.age_lo + rows.age_hi.replace(math.inf, math.nan).fillna(rows.age_lo + 9) + 1) / 2
