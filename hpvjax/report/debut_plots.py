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
MODEL_COLOURS = (*COLOURS[1:5], DATA, COLOURS[0])


def debut(table: pd.DataFrame, fits: Sequence[DebutFit]) -> Figure:
    """Draw the hazard of first sex and the share yet to have sex, with a row for each sex.

    Args:
        table: The survey. Its points are drawn only at the ages that it informs.
        fits: Every model that was fitted to it, for each sex.
    """
    sexes = list(dict.fromkeys(fit.sex for fit in fits))
    figure, axes = panels(2 * len(sexes), 2)
    # The curves are drawn at the middles of short steps, to keep off the ages where hazards jump.
    ages = np.arange(ORIGIN + 0.025, OLDEST, 0.05)
    years_at_risk = jnp.asarray(ages - ORIGIN)
    birthdays = np.arange(int(ORIGIN), OLDEST + 1)
    for sex, hazard_panel, survival_panel in zip(sexes, axes[::2], axes[1::2], strict=True):
        fits_of_sex = [fit for fit in fits if fit.sex == sex]
        for fit, colour in zip(fits_of_sex, MODEL_COLOURS, strict=True):
            model = fit.distribution()
            name = _legend_name(fit.model, fits)
            dashes = ":" if fit.model == "exponential" else "-"
            hazard = np.exp(model.log_hazard(years_at_risk))
            hazard_panel.plot(ages, hazard, dashes, color=colour, lw=1.2)
            survival = 100 * np.exp(model.log_waiting(years_at_risk))
            survival_panel.plot(ages, survival, dashes, color=colour, lw=1.2, label=name)

        observed = observed_debut(table[table.sex == sex], birthdays)
        survival = 100 * (1 - observed.to_numpy())
        name = "Data (Turnbull)"
        survival_panel.plot(observed.index, survival, "o", color=DATA, ms=3, label=name)
        # Some models' hazards grow without bound, so the piecewise one sets the scale.
        piecewise = next(fit for fit in fits_of_sex if fit.model == "piecewise")
        rates = [value for name, value in piecewise.parameters.items() if name != "p0"]
        hazard_panel.set_ylim(0, 1.6 * max(rates))
        label(hazard_panel, f"Hazard of first sex, {PEOPLE[sex]}", "Age", "Per year")
        label(survival_panel, f"Yet to have sex, {PEOPLE[sex]}", "Age", "%")
    legend(figure, axes)
    return figure


def _legend_name(model: str, fits: Sequence[DebutFit]) -> str:
    """One legend serves both sexes, so it says for whom the model has not converged."""
    failed = [PEOPLE[fit.sex] for fit in fits if fit.model == model and not fit.converged]
    if failed:
        return f"{model.capitalize()} (not converged for {' or '.join(failed)})"
    return model.capitalize()
