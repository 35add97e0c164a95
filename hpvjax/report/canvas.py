"""What every plot shares: its panels, labels, legend, lines and bands.

Lengths are in inches, and the sizes of fonts in points. Every figure has the same width, and grows
in height to hold long names, so that no text is ever cut.
"""

import io
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpvjax.io.folders.run_folder import Run
from hpvjax.report.lettering import POINTS_PER_INCH, line_count, line_height, text_width, wrap
from hpvjax.report.styles import COLOURS, Style, scenario_styles

DATA = "#111111"
"""The colour of observations."""
MODEL = COLOURS[1]
"""The colour of what a model gives."""
SEX_COLOURS = {"female": COLOURS[2], "male": COLOURS[1]}
PEOPLE = {"female": "women", "male": "men", "both": "women and men"}

WIDTH = 10
AXIS_MARGIN = 0.85
"""What the ticks and the label of an axis take from a panel."""
LABEL_SIZE = 9
LEGEND_SIZE = 9
LEGEND_HANDLE = 3.5
"""In letters: long enough to show dashes on both sides of a marker."""
MOST_LEGEND_COLUMNS = 5
BAND_OPACITY = 0.2
MOST_BANDS = 13
"""In one panel. More would cover each other, and the medians too."""


class _Figure(Figure):
    """A figure that remembers the sizes by which `label` wraps its text."""

    panel_height: float
    title_room: float = 0.2
    """The height that each row of panels has been given for its titles."""

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it even if pyplot has not been imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class _RoundTicks(MaxNLocator):
    """Round numbers within an axis's limits.

    Matplotlib's own locators add a tick beyond each limit. It is not drawn, but is slow to make.
    """

    def __init__(self, integer: bool = False) -> None:
        super().__init__("auto", steps=[1, 2, 5, 10], integer=integer)

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted((vmin, vmax))
        slack = 1e-9 * (high - low)
        ticks = super().tick_values(vmin, vmax)
        return [tick for tick in ticks if low - slack <= tick <= high + slack]


def panels(
    count: int, columns: int, height: float = 2.9, wide: int = 0
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of empty panels. It needs no screen, and does not use pyplot.

    Args:
        count: The number of panels in the grid.
        columns: The most panels in a row.
        height: The height of each row.
        wide: The number of further panels below the grid, which each fill a row.

    Returns:
        The figure, and its panels in reading order.
    """
    columns = max(min(columns, count), 1)
    narrow_rows = math.ceil(count / columns)
    rows = narrow_rows + wide
    figure = _Figure(figsize=(WIDTH, rows * height + 0.1), layout="constrained")
    # The default gap is a share of the whole figure, which is too much in a tall one.
    figure.set_layout_engine("constrained", hspace=0, h_pad=0.06)
    figure.panel_height = height
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[index]) for index in range(count)]
    axes += [figure.add_subplot(grid[row, :]) for row in range(narrow_rows, rows)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.xaxis.set_major_locator(_RoundTicks())
        panel.yaxis.set_major_locator(_RoundTicks())
    return figure, axes


def sheet(height: float) -> tuple[Figure, Axes]:
    """Make a figure that one bare panel fills. Its coordinates are inches from the top left."""
    figure = _Figure(figsize=(WIDTH, height))
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    axes.set(xticks=[], yticks=[], frame_on=False)
    return figure, axes


def grow(figure: Figure, height: float) -> None:
    """Make a figure taller by `height`."""
    figure.set_figheight(figure.get_figheight() + height)


def label(
    axes: Axes, title: str, x: str = "", y: str = "", size: int = 10, margin: float = AXIS_MARGIN
) -> None:
    """Name a panel and its axes, in text that is wrapped to fit. The figure grows to hold it.

    Args:
        axes: A panel that `panels` made.
        title: The text above the panel.
        x: The label of the horizontal axis.
        y: The label of the vertical axis.
        size: The size of the title's font.
        margin: The width that the panel loses on its left, to the labels of its ticks.
    """
    figure = axes.figure
    place = axes.get_subplotspec()
    assert isinstance(figure, _Figure) and place is not None
    rows, columns = place.get_gridspec().get_geometry()
    width = WIDTH * len(place.colspan) / columns - margin

    title = wrap(title, width, size)
    axes.set_title(title, fontsize=size, loc="left", parse_math=False)
    x = wrap(x, width, LABEL_SIZE)
    axes.set_xlabel(x, fontsize=LABEL_SIZE, parse_math=False)
    y = wrap(y, figure.panel_height - 0.7, LABEL_SIZE)
    axes.set_ylabel(y, fontsize=LABEL_SIZE, parse_math=False)

    needed = (line_count(title) + line_count(x) - 1) * line_height(size)
    if needed > figure.title_room:
        grow(figure, rows * (needed - figure.title_room))
        figure.title_room = needed


def legend(figure: Figure, axes: Axes | Sequence[Axes]) -> None:
    """Name each series of these panels once, below the figure, which grows to hold the names."""
    handles: dict[str, Any] = {}
    if isinstance(axes, Axes):
        axes = [axes]
    for panel in axes:
        panel_handles, panel_names = panel.get_legend_handles_labels()
        for handle, name in zip(panel_handles, panel_names, strict=True):
            handles.setdefault(name, handle)
    if not handles:
        return

    # Beside its text, an entry takes its handle and gaps of about three letters.
    beside_text = (LEGEND_HANDLE + 3) * LEGEND_SIZE / POINTS_PER_INCH
    usable = WIDTH - 0.2
    # The columns suit most names. The longest tenth may be wrapped.
    widths = [text_width(name, LEGEND_SIZE) for name in handles]
    entry_width = beside_text + np.quantile(widths, 0.9, method="higher")
    columns = int(np.clip(usable / entry_width, 1, MOST_LEGEND_COLUMNS))
    names = [wrap(name, usable / columns - beside_text, LEGEND_SIZE) for name in handles]
    drawn = figure.legend(
        list(handles.values()),
        names,
        loc="outside lower center",
        ncols=columns,
        fontsize=LEGEND_SIZE,
        handlelength=LEGEND_HANDLE,
        frameon=False,
    )
    for text in drawn.get_texts():
        text.set_parse_math(False)  # A scenario's name may hold dollar signs.
    grow(figure, drawn.get_window_extent().height / figure.dpi)


def line(axes: Axes, x: pd.Series, y: pd.Series, style: Style, name: str, **options: Any) -> None:
    """Draw one series as a line. If its style has a marker, about six of its points are marked.

    Args:
        axes: The panel.
        x: The horizontal positions.
        y: The values.
        style: Its colour, dashes and marker.
        name: Its name in the legend, or "" to leave it out.
        **options: More arguments of Matplotlib's `plot`.
    """
    spacing = max(len(x) // 6, 1)
    # Each colour starts at another point, so that the markers of close lines do not pile up.
    place = COLOURS.index(style.colour) if style.marker else 0
    start = place * spacing // len(COLOURS)
    axes.plot(
        x,
        y,
        color=style.colour,
        linestyle=style.dashes,
        marker=style.marker or ("_" if len(x) == 1 else ""),
        markersize=4 if style.marker else 6,
        markevery=(start, spacing),
        label=name,
        **options,
    )


def band(
    axes: Axes,
    x: pd.Series,
    rows: pd.DataFrame,
    style: Style,
    name: str,
    scale: float = 1,
    opacity: float = BAND_OPACITY,
) -> None:
    """Draw a median as a line, within its interval as a shaded band.

    Args:
        axes: The panel.
        x: The horizontal position of each row.
        rows: A table with the columns `median`, `lower` and `upper`.
        style: The colour of both, and the line's dashes and marker.
        name: The name in the legend.
        scale: A factor on the values, such as 100 to draw shares as percentages.
        opacity: The band's opacity, from 0 to 1.
    """
    lower = scale * rows.lower
    upper = scale * rows.upper
    axes.fill_between(x, lower, upper, color=style.colour, alpha=opacity, lw=0)
    if len(x) == 1:
        axes.vlines(x, lower, upper, color=style.colour, alpha=opacity, lw=8)
    line(axes, x, scale * rows["median"], style, name)


def scenario_label(name: str) -> str:
    """A scenario's name in a legend. Without a space, Matplotlib would hide one like `_a`."""
    return f" {name}"


def scenario_bands(
    axes: Axes,
    run: Run,
    rows: pd.DataFrame,
    x: str,
    scale: float = 1,
    names: Collection[str] | None = None,
) -> None:
    """Draw a band for each scenario, in the style that it has in every plot of the run.

    With more than `MOST_BANDS` scenarios, the medians are drawn without their intervals.

    Args:
        axes: The panel.
        run: The run whose scenarios they are.
        rows: One series for each scenario, with `scenario`, `median`, `lower` and `upper`.
        x: The column of years on the horizontal axis, such as "year" or "birth_year".
        scale: A factor on the values.
        names: The scenarios to draw. By default, all of them.
    """
    styles = scenario_styles(run.scenarios.entries)
    names = styles if names is None else names
    by_scenario = dict(list(rows.groupby("scenario")))
    opacity = min(BAND_OPACITY, 1 / len(names))
    for name in names:
        series = by_scenario.get(name, rows.iloc[:0])
        if len(names) <= MOST_BANDS:
            band(axes, series[x], series, styles[name], scenario_label(name), scale, opacity)
        else:
            line(
                axes, series[x], scale * series["median"], styles[name], scenario_label(name), lw=1
            )
    axes.set_ylim(bottom=min(0, scale * rows.lower.min()))
    axes.margins(x=0)
    mark_years(axes, rows[x])


def mark_years(axes: Axes, years: pd.Series) -> None:
    """Put whole years, written out in full, on the horizontal axis."""
    if years.nunique() == 1:
        axes.set_xticks(years.unique())
    else:
        axes.xaxis.set_major_locator(_RoundTicks(integer=True))
    axes.xaxis.set_major_formatter("{x:.0f}")


def mark_counts(axes: Axes) -> None:
    """Put numbers with their thousands marked, and no exponent, on the vertical axis."""
    axes.yaxis.set_major_formatter("{x:,.10g}")


def stamp(figure: Figure, caveat: str) -> Figure:
    """Write a caveat, unless it is empty, in red capitals above a figure. Return the figure."""
    if caveat:
        title = figure.suptitle(caveat.upper(), color="#B00020", fontsize=11, weight="bold")
        if not figure.get_constrained_layout():
            # The default place is a share of the height, which in a tall figure is on the panels.
            title.set_y(1 - 0.08 / figure.get_figheight())
    return figure


def middle_age(rows: pd.DataFrame) -> pd.Series:
    """The middle of each row's age group, in years: 22.5 for ages 20-24.

    An open group is taken to be ten years wide.
    """
    oldest = rows.age_hi.replace(math.inf, math.nan).fillna(rows.age_lo + 9)
    return (rows.age_lo + oldest + 1) / 2
