"""Fitted models of the age at first sex, beside the data."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpvjax.population.debut import ORIGIN
from hpvjax.population.debut_fit import DebutFit
from hpvjax.population.debut_observed import observed_debut
from hpvjax.report.canvas import COLOURS, DATA, PEOPLE, label, legend, panels

OLDEST = 40


def debut(table: pd.DataFrame, fits: Sequence[DebutFit]) -> Figure:
    """Hazard and survival. Points are drawn only at the ages that the survey informs."""
    sexes = list(dict.fromkeys(fit.sex for fit in fits))
    figure, axes = panels(2 * len(sexes), 2)
    ages, birthdays = np.arange(ORIGIN + 0.025, OLDEST, 0.05), np.arange(int(ORIGIN), OLDEST + 1)
    for sex, hazard, survival in zip(sexes, axes[::2], axes[1::2], strict=True):
        own = [fit for fit in fits if fit.sex == sex]
        for fit, colour in zip(own, (*COLOURS[1:5], DATA, COLOURS[0]), strict=True):
            model, years = fit.distribution(), jnp.asarray(ages - ORIGIN)
            name = _name(fit.model, fits)
            line = ":" if fit.model == "exponential" else "-"
            hazard.plot(ages, np.exp(model.log_hazard(years)), line, color=colour, lw=1.2)
            waiting = 100 * np.exp(model.log_waiting(years))
            survival.plot(ages, waiting, line, color=colour, lw=1.2, label=name)
        observed = observed_debut(table[table.sex == sex], birthdays)
        waiting = 100 * (1 - observed.to_numpy())
        survival.plot(observed.index, waiting, "o", color=DATA, ms=3, label="Data (Turnbull)")
        pieces = next(fit for fit in own if fit.model == "piecewise").parameters
        hazard.set_ylim(0, 1.6 * max(rate for name, rate in pieces.items() if name != "p0"))
        label(hazard, f"Hazard of first sex, {PEOPLE[sex]}", "Age", "Per year")
        label(survival, f"Yet to have sex, {PEOPLE[sex]}", "Age", "%")
    legend(figure, axes)
    return figure


def _name(model: str, fits: Sequence[DebutFit]) -> str:
    """One legend serves both sexes, so it says for whom the model has not converged."""
    failed = [PEOPLE[fit.sex] for fit in fits if fit.model == model and not fit.converged]
    if failed:
        return f"{model.capitalize()} (not converged for {' or '.join(failed)})"
    return model.capitalize()
