"""The ages at which people choose their partners."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.compiling import compiled_briefly
from hpvjax.population.fitting import maximise
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE

REFERENCE_AGE = 25.0
"""The age at which the coefficients `location`, `log_scale` and `skew` apply unchanged."""

NAMES = ("location", "location_slope", "log_scale", "log_scale_slope", "skew", "skew_slope", "tail")
"""The coefficients of `AgePreference`, in order."""


class AgePreference(eqx.Module):
    """The partner's age minus one's own, as a Johnson SU distribution.

    Surveys show a sharp mode and a long tail, which this family has with a closed-form
    distribution function. Location (years), log scale and skew are linear in log(age / 25), and
    are held at their last values outside the ages surveyed. `tail` is the log of Johnson's delta:

        P(gap < x) = Phi(exp(tail) * asinh((x - location) / scale) - skew).

    Attributes:
        coefficients: In the order of `NAMES`.
        surveyed_ages: The ages at which the survey's respondents start and end.
    """

    coefficients: Float[Array, " 7"]
    surveyed_ages: Float[Array, " 2"]

    def below(
        self, age: Float[ArrayLike, "*shape"], gap: Float[ArrayLike, "*shape"]
    ) -> Float[Array, "*shape"]:
        """The probability that a partner of someone of this age is less than `gap` years older."""
        log_age = jnp.log(jnp.clip(jnp.asarray(age), *self.surveyed_ages) / REFERENCE_AGE)
        named = {name: self.coefficients[index] for index, name in enumerate(NAMES)}
        location = named["location"] + named["location_slope"] * log_age
        log_scale = named["log_scale"] + named["log_scale_slope"] * log_age
        skew = named["skew"] + named["skew_slope"] * log_age
        stretched = jnp.arcsinh((gap - location) * jnp.exp(-log_scale))
        return ndtr(jnp.exp(named["tail"]) * stretched - skew)

    def matrix(self, edges: Float[np.ndarray, " age+1"]) -> Float[Array, "age age"]:
        """For each age cell (row), the share of partners in each cell (column)."""
        age = (edges[1:, None] + edges[:-1, None]) / 2
        # The floor keeps the logarithm finite where the far tail rounds to zero.
        shares = jnp.maximum(jnp.diff(self.below(age, edges - age), axis=1), 1e-30)
        return shares / shares.sum(axis=1, keepdims=True)


_matrix = compiled_briefly(AgePreference.matrix)


@dataclass(frozen=True)
class MixingFit:
    """Age preference, fitted to one sex and one kind of partnership.

    Attributes:
        partnerships: The kind of partnership, as the table names it.
        sex: The respondents' sex, "female" or "male".
        model: The family of the distribution, which is "johnson_su".
        parameters: The estimates, by the `NAMES` that `AgePreference` explains.
        standard_errors: Their standard errors, by the same names.
        log_likelihood: Its value at the estimates.
        surveyed_ages: The ages at which the respondents start and end.
        mean_age_gap: The fitted mean of the partner's age minus the respondent's, in years, for
            each age group of respondents.
        converged: Whether the data fix a maximum, and the fit reached it.

    Example:
        ```python
        import hpvjax

        _, tables = hpvjax.read_study("us").to_dict()
        fit = hpvjax.fit_mixing(tables["age_gap.csv"])[0]
        print(fit.parameters, fit.standard_errors)
        ```
    """

    partnerships: str
    sex: str
    model: str
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    surveyed_ages: tuple[float, float]
    mean_age_gap: dict[str, float]
    converged: bool

    def distribution(self) -> AgePreference:
        """The fitted distribution of the age gap."""
        coefficients = jnp.asarray([self.parameters[name] for name in NAMES])
        return AgePreference(coefficients, jnp.asarray(self.surveyed_ages))


def fit_preference(table: pd.DataFrame, partnerships: str, sex: str) -> MixingFit:
    """Fit the distribution of partners' ages, by multinomial maximum likelihood.

    Args:
        table: A table of age preference. Partners may be grouped by age gap, or by their own age.
        partnerships: The kind of partnership whose rows are fitted.
        sex: The sex of the respondents whose rows are fitted.
    """
    rows = table[(table.partnerships == partnerships) & (table.sex == sex)]
    ages, lower, upper = _gap_bounds(rows)
    surveyed = np.array([rows.age_lo.min(), rows.age_hi.max() + 1], float)
    start = np.zeros(len(NAMES))
    start[NAMES.index("log_scale")] = 1.0
    maximum = maximise(_log_likelihood, start, (surveyed, ages, lower, upper, rows.weight.values))
    model = AgePreference(jax.device_put(maximum.estimate), jax.device_put(surveyed))
    edges = np.arange(FIRST_AGE, LAST_AGE + 1.0)
    whole_ages = edges[:-1]
    mean_gap = np.asarray(_matrix(model, edges)) @ whole_ages - whole_ages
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
            f"{lo:g}-{hi:g}": float(mean_gap[(whole_ages >= lo) & (whole_ages <= hi)].mean())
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
        # Gaps are whole years, and the two most extreme also hold all beyond them.
        gap = column("age_gap")
        lower = np.where(gap == gap.min(), -np.inf, gap - 0.5)
        upper = np.where(gap == gap.max(), np.inf, gap + 0.5)
    else:
        lower = column("partner_age_lo") - ages
        upper = column("partner_age_hi") + 1 - ages
    least_gap = FIRST_AGE - ages
    greatest_gap = LAST_AGE - ages
    return ages, np.clip(lower, least_gap, greatest_gap), np.clip(upper, least_gap, greatest_gap)


def _log_likelihood(coefficients: Array, data: tuple[Array, ...]) -> Array:
    """The distribution is cut to partners of the ages that a model has."""
    surveyed, ages, lower, upper, weight = data
    model = AgePreference(coefficients, surveyed)
    # The four gaps are stacked, so that the distribution function is compiled once.
    gaps = jnp.stack([lower, upper, FIRST_AGE - ages, LAST_AGE - ages])
    below = model.below(jnp.broadcast_to(ages, gaps.shape), gaps)
    below_lower, below_upper, below_least, below_greatest = below
    probability = ((below_upper - below_lower) / (below_greatest - below_least)).mean(axis=1)
    return weight @ jnp.log(jnp.where(weight > 0, probability, 1.0))
