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
    """Over the ranges of the paper's tables, widened to hold `point`."""
    m, k = (
        np.linspace(min(1, value), max(end, value), size)
        for value, end in zip(point, (1.5, 3), strict=True)
    )
    values = np.reshape(
        parallel_map(lambda at: threshold(*at), itertools.product(m, k)), (size, -1)
    )
    figure, (axes,) = panels(1, 1, height=5)
    mesh = axes.pcolormesh(m, k, np.clip(values.T, 0, 1), vmin=0, vmax=1, cmap="YlOrRd")
    rows, columns = np.nonzero(values > 1)
    axes.plot(m[rows], k[columns], "x", color="white", ms=60 / size + 1, mew=0.6)
    axes.plot(*point, "o", color=DATA, mfc="white")
    figure.colorbar(mesh, label="Share of today's screening needed in vaccinated women (x*)")
    label(
        axes,
        f"Screening threshold at {100 * coverage:g}% coverage. Crosses: today's is not enough.",
        "Replacement (m): factor on infection with other types",
        "Oncogenicity (k): factor on their progression",
    )
    return stamp(figure, caveat)
