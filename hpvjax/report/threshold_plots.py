"""The screening threshold over type replacement and oncogenicity."""

import itertools
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from hpvjax._runtime.batching import parallel_map
from hpvjax.report.canvas import DATA, label, panels, stamp


def threshold_map(
    threshold: Callable[[float, float], float],
    coverage: float,
    point: tuple[float, float],
    size: int,
    caveat: str = "",
) -> Figure:
    """Draw the screening threshold as a heat map over replacement and oncogenicity.

    The map covers the ranges of the tables of Bauch et al. 2009, widened to hold `point`.

    Args:
        threshold: Gives the threshold from the factors of replacement and of oncogenicity.
        coverage: The share of women who are vaccinated, for the title.
        point: The replacement and the oncogenicity that were asked about, which are marked.
        size: The number of values along each axis.
        caveat: Why the fit behind `threshold` should not be relied on, if there is a reason.
    """
    replacement, oncogenicity = point
    replacements = np.linspace(min(1, replacement), max(1.5, replacement), size)
    oncogenicities = np.linspace(min(1, oncogenicity), max(3, oncogenicity), size)
    grid = itertools.product(replacements, oncogenicities)
    values = parallel_map(lambda factors: threshold(*factors), grid)
    thresholds = np.reshape(values, (size, size))

    figure, (axes,) = panels(1, 1, height=5)
    colours = np.clip(thresholds.T, 0, 1)
    mesh = axes.pcolormesh(replacements, oncogenicities, colours, vmin=0, vmax=1, cmap="YlOrRd")
    # Above 1, even all of today's screening is not enough.
    rows, columns = np.nonzero(thresholds > 1)
    cross_size = 60 / size + 1
    axes.plot(
        replacements[rows], oncogenicities[columns], "x", color="white", ms=cross_size, mew=0.6
    )
    axes.plot(replacement, oncogenicity, "o", color=DATA, mfc="white")
    figure.colorbar(mesh, label="Share of today's screening needed in vaccinated women (x*)")
    label(
        axes,
        f"Screening threshold at {100 * coverage:g}% coverage. Crosses: today's is not enough.",
        "Replacement (m): factor on infection with other types",
        "Oncogenicity (k): factor on their progression",
    )
    return stamp(figure, caveat)
