"""What every plot shares. Lengths are in inches, and the sizes of fonts in points."""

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

DATA, MODEL = "#111111", COLOURS[1]
SEX_COLOURS = {"female": COLOURS[2], "male": COLOURS[1]}
PEOPLE = {"female": "women", "male": "men"}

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
    panel_height: float
    title_room: float = 0.2
    """The height that each row of panels has been given for its titles."""

    def _repr_png_(self) -> bytes:
        """So that a notebook shows it even if pyplot has not been imported."""
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(
    count: int, columns: int, height: float = 2.9, wide: int = 0
) -> tuple[Figure, list[Axes]]:
    """A figure that owes nothing to pyplot, so it needs no screen and no global state.

    It has `count` panels in `columns`, and below them `wide` more that each fill a row.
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
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
    return figure, axes


def grow(figure: Figure, height: float) -> None:
    figure.set_figheight(figure.get_figheight() + height)


def label(
    axes: Axes, title: str, x: str = "", y: str = "", size: int = 10, margin: float = AXIS_MARGIN
) -> None:
    """Name a panel and its axes, in text that is wrapped to fit. The figure grows to hold it.

    `margin` is the width that the panel loses on its left, to the labels of its ticks.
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
    for each in [axes] if isinstance(axes, Axes) else axes:
        for handle, name in zip(*each.get_legend_handles_labels(), strict=True):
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
    """A series in its style, with markers on about six of its points."""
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
    """A median within its interval."""
    lower = scale * rows.lower
    upper = scale * rows.upper
    axes.fill_between(x, lower, upper, color=style.colour, alpha=opacity, lw=0)
    if len(x) == 1:
        axes.vlines(x, lower, upper, color=style.colour, alpha=opacity, lw=8)
    line(axes, x, scale * rows["median"], style, name)


def scenario_label(name: str) -> str:
    """The space keeps Matplotlib from hiding a name that starts with an underscore."""
    return f" {name}"


def scenario_bands(
    axes: Axes,
    run: Run,
    rows: pd.DataFrame,
    x: str,
    scale: float = 1,
    names: Collection[str] | None = None,
) -> None:
    """Each scenario, or each of `names`, in its own style, over the years in the column `x`.

    With more than `MOST_BANDS` scenarios, the medians are drawn without their intervals.
    """
    styles = scenario_styles(run.scenarios.entries)
    names = styles if names is None else names
    by_scenario = dict(list(rows.groupby("scenario")))
    opacity = min(BAND_OPACITY, 1 / len(names))
    for name in names:
        own = by_scenario.get(name, rows.iloc[:0])
        if len(names) <= MOST_BANDS:
            band(axes, own[x], own, styles[name], scenario_label(name), scale, opacity)
        else:
            line(axes, own[x], scale * own["median"], styles[name], scenario_label(name), lw=1)
    axes.set_ylim(bottom=min(0, scale * rows.lower.min()))
    axes.margins(x=0)
    mark_years(axes, rows[x])


def mark_years(axes: Axes, years: pd.Series) -> None:
    """Whole years, written out in full, on the horizontal axis."""
    if years.nunique() == 1:
        axes.set_xticks(years.unique())
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axes.xaxis.set_major_formatter("{x:.0f}")


def mark_counts(axes: Axes) -> None:
    """Numbers with thousands marked, and no exponent, on the vertical axis."""
    axes.yaxis.set_major_formatter("{x:,.10g}")


def stamp(figure: Figure, caveat: str) -> Figure:
    if caveat:
        title = figure.suptitle(caveat.upper(), color="#B00020", fontsize=11, weight="bold")
        if not figure.get_constrained_layout():
            # The default place is a share of the height, which in a tall figure is on the panels.
            title.set_y(1 - 0.08 / figure.get_figheight())
    return figure


def middle_age(rows: pd.DataFrame) -> pd.Series:
    return (rows.age_lo + rows.age_hi.replace(math.inf, math.nan).fillna(rows.age_lo + 9) + 1) / 2
