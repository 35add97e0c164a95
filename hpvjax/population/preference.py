"""The ages at which people choose their partners."""

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.population.fitting import maximise
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE

REFERENCE_AGE = 25.0
NAMES = ("location", "location_slope", "log_scale", "log_scale_slope", "skew", "skew_slope", "tail")


class AgePreference(eqx.Module):
    """The partner's age minus one's own, as a Johnson SU distribution.

    Surveys show a sharp peak and a long tail, which this family has with a closed-form
    distribution function. Location (years), log scale and skew are linear in log(age / 25), and
    are held at their last values outside the ages surveyed. `tail` is the log of Johnson's delta.
    """

    coefficients: Float[Array, " 7"]
    """In the order of `NAMES`."""
    surveyed_ages: Float[Array, " 2"]

    def below(
        self, age: Float[ArrayLike, "*shape"], gap: Float[ArrayLike, "*shape"]
    ) -> Float[Array, "*shape"]:
        """The chance that the gap is below `gap`."""
        trend = jnp.log(jnp.clip(jnp.asarray(age), *self.surveyed_ages) / REFERENCE_AGE)
        location, log_scale, skew = (
            self.coefficients[i] + self.coefficients[i + 1] * trend for i in (0, 2, 4)
        )
        stretched = jnp.arcsinh((gap - location) * jnp.exp(-log_scale))
        return ndtr(jnp.exp(self.coefficients[6]) * stretched - skew)

    def matrix(self, edges: Float[np.ndarray, " age+1"]) -> Float[Array, "age age"]:
        """For each age cell (row), the share of partners in each cell (column)."""
        age = (edges[1:, None] + edges[:-1, None]) / 2
        # The floor keeps the logarithm finite where the far tail rounds to zero.
        shares = jnp.maximum(jnp.diff(self.below(age, edges - age), axis=1), 1e-30)
        return shares / shares.sum(axis=1, keepdims=True)


_matrix = compiled(AgePreference.matrix)


@dataclass(frozen=True)
class MixingFit:
    """Age preference, fitted to one sex and one kind of partnership."""

    partnerships: str
    sex: str
    model: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    surveyed_ages: tuple[float, float]
    mean_age_gap: dict[str, float]
    """The partner's age minus the respondent's, for each age group of respondents."""
    converged: bool

    def distribution(self) -> AgePreference:
        coefficients = jnp.asarray([self.parameters[name] for name in NAMES])
        return AgePreference(coefficients, jnp.asarray(self.surveyed_ages))


def fit_preference(table: pd.DataFrame, partnerships: str, sex: str) -> MixingFit:
    """Multinomial maximum likelihood, on partners grouped by age gap or by their own age."""
    rows = table[(table.partnerships == partnerships) & (table.sex == sex)]
    ages, lower, upper = _gap_bounds(rows)
    surveyed = np.array([rows.age_lo.min(), rows.age_hi.max() + 1], float)
    maximum = maximise(
        _log_likelihood, np.eye(len(NAMES))[2], (surveyed, ages, lower, upper, rows.weight.values)
    )
    model = AgePreference(jnp.asarray(maximum.estimate), jnp.asarray(surveyed))
    edges = np.arange(FIRST_AGE, LAST_AGE + 1.0)
    mean_gap = np.asarray(_matrix(model, edges)) @ edges[:-1]
    mean_gap -= edges[:-1]
    groups = sorted(set(zip(rows.age_lo, rows.age_hi, strict=True)))
    return MixingFit(
        partnerships=partnerships,
        sex=sex,
        model="johnson_su",
        parameters=dict(zip(NAMES, maximum.estimate.tolist(), strict=True)),
        standard_errors=dict(zip(NAMES, maximum.standard_errors.tolist(), strict=True)),
        log_likelihood=maximum.log_likelihood,
        surveyed_ages=(float(surveyed[0]), float(surveyed[1])),
        mean_age_gap={
            f"{lo:g}-{hi:g}": float(mean_gap[(edges[:-1] >= lo) & (edges[:-1] <= hi)].mean())
            for lo, hi in groups
        },
        converged=maximum.converged,
    )


def _gap_bounds(rows: pd.DataFrame) -> tuple[Float[np.ndarray, "row point"], ...]:
    """Five ages across each row's respondents, and the range of gaps that the row holds at each."""

    def column(name: str) -> np.ndarray:
        return rows[name].to_numpy(float)[:, None]

    ages = column("age_lo") + (column("age_hi") + 1 - column("age_lo")) * np.linspace(0.1, 0.9, 5)
    if "age_gap" in rows:
        gap = column("age_gap")
        lower = np.where(gap == gap.min(), -np.inf, gap - 0.5)
        upper = np.where(gap == gap.max(), np.inf, gap + 0.5)
    else:
        lower, upper = column("partner_age_lo") - ages, column("partner_age_hi") + 1 - ages
    youngest, oldest = FIRST_AGE - ages, LAST_AGE - ages
    return ages, np.clip(lower, youngest, oldest), np.clip(upper, youngest, oldest)


def _log_likelihood(coefficients: Array, data: tuple[Array, ...]) -> Array:
    surveyed, ages, lower, upper, weight = data
    model = AgePreference(coefficients, surveyed)
    possible = model.below(ages, LAST_AGE - ages) - model.below(ages, FIRST_AGE - ages)
    chance = ((model.below(ages, upper) - model.below(ages, lower)) / possible).mean(axis=1)
    return weight @ jnp.log(jnp.where(weight > 0, chance, 1.0))
