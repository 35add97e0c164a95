"""Plots of the fitted parameters: priors against posteriors, and the sampler's chains."""

import math

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.calibration.priors import quantile
from hpvjax.io.folders.run_folder import Run
from hpvjax.report.canvas import MODEL, WIDTH, label, panels
from hpvjax.report.lettering import line_count, line_height, wrap
from hpvjax.report.styles import series_style
from hpvjax.schema.priors import Prior
from hpvjax.schema.terms import stored_name

PRIOR_COLOUR = "#999999"
PRIOR_COLUMNS = 5
TITLE_SIZE = 8
BINS = 30
MOST_TRACES = 6


def _draws(run: Run, parameter: str) -> Float[np.ndarray, "chain draw"]:
    return run.posterior["posterior"].to_dataset()[stored_name(parameter)].values


def priors(run: Run) -> Figure:
    """Draw a histogram of each fitted parameter's posterior over one of its prior."""
    stated = run.study.spec.parameters
    draws_name = "Kept" if run.record["method"] == "lhs" else "Posterior"
    names = run.parameters.parameter
    title_width = 0.88 * WIDTH / PRIOR_COLUMNS
    titles = [wrap(name.replace("[", "\n["), title_width, TITLE_SIZE) for name in names]
    figure, axes = panels(len(names), PRIOR_COLUMNS)
    for panel, name, title in zip(axes, names, titles, strict=True):
        _draw_histograms(panel, stated[name], _draws(run, name).ravel(), draws_name)
        panel.set_title(title, fontsize=TITLE_SIZE, parse_math=False)

    title_height = max(map(line_count, titles)) * line_height(TITLE_SIZE)
    _fix_margins(figure, math.ceil(len(names) / PRIOR_COLUMNS), title_height)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=2, frameon=False)
    return figure


def _draw_histograms(
    axes: Axes, prior: Prior, draws: Float[np.ndarray, " draw"], draws_name: str
) -> None:
    # Evenly spaced quantiles give a smooth histogram of the prior, with no random numbers.
    prior_values = quantile(prior, np.linspace(0.0005, 0.9995, 4000))
    central_99_percent = prior_values[20:-20]
    shown = np.concatenate([central_99_percent, draws])
    # A parameter with no upper bound spans orders of magnitude, so its axis is logarithmic.
    _, upper_bound = prior.support
    is_logarithmic = np.isinf(upper_bound)
    if is_logarithmic:
        edges = np.geomspace(shown.min(), shown.max(), BINS + 1)
    else:
        edges = np.linspace(shown.min(), shown.max(), BINS + 1)

    for values, colour, name in ((prior_values, PRIOR_COLOUR, "Prior"), (draws, MODEL, draws_name)):
        counts, _ = np.histogram(values, edges)
        axes.stairs(counts / len(values), edges, fill=True, color=colour, alpha=0.55, label=name)
    if is_logarithmic:
        axes.set_xscale("log")
        tick_labels = [f"{tick:.2g}" for tick in np.geomspace(edges[2], edges[-3], 3)]
        axes.set_xticks([float(text) for text in tick_labels], tick_labels)
        axes.minorticks_off()
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def _fix_margins(figure: Figure, rows: int, title_height: float) -> None:
    """Lay out rows of small panels by hand, in inches.

    With so many panels, fixed margins draw several times faster than a fitted layout.
    """
    panel_height = 0.8
    gap = 0.45 + title_height
    above = 0.45 + title_height
    below = 0.65
    height = above + rows * panel_height + (rows - 1) * gap + below
    figure.set_figheight(height)
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=0.03,
        bottom=below / height,
        right=0.97,
        top=1 - above / height,
        wspace=0.2,
        hspace=gap / panel_height,
    )


def chains(run: Run) -> Figure:
    """Draw the trace of each chain, for the six parameters with the largest R-hat."""
    worst = run.parameters.sort_values("r_hat", ascending=False).head(MOST_TRACES)
    figure, axes = panels(len(worst), 3, height=2.0)
    for panel, row in zip(axes, worst.itertuples(), strict=True):
        for chain, draws in enumerate(_draws(run, row.parameter)):
            style = series_style(chain)
            panel.plot(
                draws,
                color=style.colour,
                linestyle=style.dashes,
                marker=style.marker,
                markersize=3,
                markevery=max(len(draws) // 6, 1),
                lw=0.4,
                alpha=0.7,
            )
        axis_label = f"Draw (R-hat {row.r_hat:.3f})" if np.isfinite(row.r_hat) else "Draw"
        label(panel, row.parameter, axis_label)
    return figure
