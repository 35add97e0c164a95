"""Censored maximum likelihood for the age at first sex, and the comparison of models.

With S the share yet to debut and h the hazard, the likelihood of a person who debuted between two
ages is S(lower) - S(upper), and that of one whose exact age is known is S h. Someone who had not
debuted when asked has no upper age, and S(upper) = 0.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float
from scipy import special

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import compiled
from hpvjax.population import debut
from hpvjax.population.debut import ORIGIN, AbstractDebut, Hernes
from hpvjax.population.demography import Hazard
from hpvjax.population.fitting import maximise
from hpvjax.schema.terms import LAST_AGE

STARTS = {
    "hernes": {"p0": special.expit(4.0), "K": 1.0, "H": np.exp(-2.0)},
    "weibull": {"shape": 2.0, "scale": 9.0},
    "gompertz": {"rate": 0.05, "slope": 0.03},
    "gamma": {"shape": 4.0, "rate": 0.5},
    "piecewise": {},
    "exponential": {"rate_from_10": 0.1},
}
"""Each model's parameters, and the values that a fit starts from. The data choose the pieces."""

_SMOOTH = {
    "hernes": Hernes,
    "weibull": debut.Weibull,
    "gompertz": debut.Gompertz,
    "gamma": debut.Gamma,
}

NESTING = ("weibull", "gompertz", "gamma", "piecewise")
"""The models of which the exponential is a special case."""

CUTS = (0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.93, 0.98)
"""Pieces end on the birthday by which these shares of the reported debuts have happened."""

INSTANT = 1e-30
"""Years after the origin that stand for the origin, where some hazards have no derivative."""


@dataclasses.dataclass(frozen=True)
class DebutFit:
    """A model of the age at first sex, fitted to one sex.

    Attributes:
        sex: "female" or "male".
        model: A key of `STARTS`.
        people: The total weight of the rows.
        parameters: The estimates, by name. Rates are per year, and time counts from age 10.
        standard_errors: Their standard errors, by the same names.
        log_likelihood: Its value at the estimates.
        aic: Akaike's information criterion. Lower is better.
        median_age: The age by which half have debuted. It is None if half never do.
        converged: Whether the data fix a maximum, and the fit reached it.
        likelihood_ratio: A test against the exponential, where that is a special case of this
            model. Its keys are `against`, `statistic`, `df` and `p_value`.

    Example:
        ```python
        import hpvjax

        _, tables = hpvjax.read_study("us").to_dict()
        fit = hpvjax.fit_debut(tables["debut.csv"])[0]
        print(fit.parameters, fit.standard_errors)
        ```
    """

    sex: str
    model: str
    people: float
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    median_age: float | None
    converged: bool
    likelihood_ratio: dict[str, float | str] | None = None

    def distribution(self) -> AbstractDebut:
        """The fitted distribution of the age at first sex."""
        values = {name: jnp.asarray(value) for name, value in self.parameters.items()}
        return _distribution(self.model, values)

    def hernes(self) -> Hernes:
        """The fitted distribution, for a fit whose model is "hernes"."""
        values = jax.device_put(self.parameters)
        return Hernes(initial_share=values["p0"], pressure=values["K"], fading=values["H"])


def fit_hernes(table: pd.DataFrame, sex: str) -> DebutFit:
    """Fit only Hernes's model, as `fit_models` does. The median age is not computed."""
    return _fit(_debut_rows(table, sex), sex, "hernes")


def fit_models(table: pd.DataFrame, sex: str) -> list[DebutFit]:
    """Fit every model of the age at first sex.

    Args:
        table: A debut table. Each row is `weight` people of a `sex` who debuted in [`lower`,
            `upper`), or at exactly that age if the two are equal.
        sex: "female" or "male".

    Returns:
        One fit for each of `STARTS`, in that order.
    """
    rows = _debut_rows(table, sex)
    fits = {fit.model: fit for fit in parallel_map(lambda model: _fit(rows, sex, model), STARTS)}
    exponential = fits["exponential"]
    return [
        dataclasses.replace(
            fit,
            median_age=_median_age(fit.distribution()),
            likelihood_ratio=_likelihood_ratio(fit, exponential) if model in NESTING else None,
        )
        for model, fit in fits.items()
    ]


def _distribution(model: str, values: Mapping[str, Array]) -> AbstractDebut:
    """Build a model from its parameters, which are named and ordered as in a `DebutFit`."""
    if model != "hernes" and "p0" in values:
        others = {name: value for name, value in values.items() if name != "p0"}
        return debut.WithEarlyDebuts(_distribution(model, others), values["p0"])
    if model in _SMOOTH:
        return _SMOOTH[model](*values.values())
    # A fit reports each piece's first age only in the name of its rate.
    starts = [float(name.removeprefix("rate_from_")) - ORIGIN for name in values]
    return debut.Piecewise(Hazard(jnp.array(starts), jnp.stack(list(values.values()))))


class _DebutRows(NamedTuple):
    """In years since the origin. A debut at or before it is only known to be so early."""

    lower: Float[np.ndarray, " row"]
    upper: Float[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    exact: Bool[np.ndarray, " row"] | None
    """None if no row is exact, which spares compiling the hazard."""


def _debut_rows(table: pd.DataFrame, sex: str) -> _DebutRows:
    rows = table[(table.sex == sex) & (table.weight > 0)]
    lower = rows.lower.to_numpy() - ORIGIN
    upper = rows.upper.to_numpy() - ORIGIN
    lower = np.where((lower < 0) | (upper <= 0), -np.inf, lower)
    upper = np.maximum(upper, 0)
    # Padded with weightless rows to the whole table's length, both sexes share one compilation.
    padding = (0, len(table) - len(rows))
    lower = np.pad(lower, padding, "edge")
    upper = np.pad(upper, padding, "edge")
    exact = lower == upper
    weight = np.pad(rows.weight.to_numpy(), padding)
    return _DebutRows(lower, upper, weight, exact if exact.any() else None)


def _log_likelihood(model: AbstractDebut, rows: _DebutRows) -> Array:
    has_lower = jnp.isfinite(rows.lower)
    has_upper = jnp.isfinite(rows.upper)
    # An infinite end is replaced by a finite one, whose result is unused, to keep gradients finite.
    ends = jnp.maximum(jnp.stack([rows.lower, jnp.where(has_upper, rows.upper, 1.0)]), INSTANT)
    at_lower, at_upper = model.log_waiting(ends.ravel()).reshape(2, -1)
    at_lower = jnp.where(has_lower, at_lower, 0.0)
    total = at_lower
    if rows.exact is not None:
        _, upper = ends
        total += rows.exact * model.log_hazard(jnp.where(rows.exact, upper, 1.0))
        has_upper &= ~rows.exact
    # S(lower) - S(upper) as a product, which keeps its digits far out in the tail.
    log_ratio = jnp.where(has_upper, at_upper - at_lower, -jnp.inf)
    return rows.weight @ (total + jnp.log(-jnp.expm1(log_ratio)))


class _Link(NamedTuple):
    """How a parameter is put on an unbounded scale for the fit."""

    to_raw: Callable
    from_raw: Callable
    """In JAX, for the objective."""
    value: Callable[[float], float]
    """The same in NumPy, for the estimate, which is not worth compiling."""
    derivative: Callable[[float], float]
    """Of `from_raw`, as a function of the parameter's value."""


_POSITIVE = _Link(np.log, jnp.exp, np.exp, lambda value: value)
_LINKS = {
    "p0": _Link(special.logit, jax.nn.sigmoid, special.expit, lambda value: value * (1 - value)),
    "slope": _Link(
        lambda value: 10 * value, lambda raw: raw / 10, lambda raw: raw / 10, lambda value: 0.1
    ),
}
"""For the parameters that are not simply positive."""


@functools.cache
def _objective(model: str, names: tuple[str, ...]) -> Callable[[Array, _DebutRows], Array]:
    """Cached, because the same function object is needed to reuse its compilation."""

    def objective(raw: Array, rows: _DebutRows) -> Array:
        values = {
            name: _LINKS.get(name, _POSITIVE).from_raw(raw[index])
            for index, name in enumerate(names)
        }
        return _log_likelihood(_distribution(model, values), rows)

    return objective


def _fit(rows: _DebutRows, sex: str, model: str) -> DebutFit:
    start = _pieces(rows) if model == "piecewise" else STARTS[model]
    has_early_debuts = (rows.upper == 0).any()
    if has_early_debuts:
        start = {"p0": STARTS["hernes"]["p0"], **start}
    links = {name: _LINKS.get(name, _POSITIVE) for name in start}
    raw = np.array([links[name].to_raw(value) for name, value in start.items()])
    maximum = maximise(_objective(model, tuple(start)), raw, rows)

    values = {}
    errors = {}
    for index, (name, link) in enumerate(links.items()):
        values[name] = float(link.value(maximum.estimate[index]))
        errors[name] = float(maximum.standard_errors[index] * link.derivative(values[name]))
    return DebutFit(
        sex=sex,
        model=model,
        people=float(rows.weight.sum()),
        parameters=values,
        standard_errors=errors,
        log_likelihood=maximum.log_likelihood,
        aic=2 * len(start) - 2 * maximum.log_likelihood,
        median_age=None,
        converged=maximum.converged,
    )


def _pieces(rows: _DebutRows) -> dict[str, float]:
    """Choose the pieces and their starting rates. Each has debuts, so the data fix its rate."""
    has_debuted = np.isfinite(rows.upper) & (rows.upper > 0) & (rows.weight > 0)
    cuts = []
    if has_debuted.any():
        ends = np.ceil(rows.upper[has_debuted])
        quantiles = np.quantile(ends, CUTS, weights=rows.weight[has_debuted], method="inverted_cdf")
        cuts = [cut for cut in np.unique(quantiles).tolist() if cut < ends.max()]
    return {f"rate_from_{ORIGIN + start:g}": 0.1 for start in (0, *cuts)}


@compiled
def _log_waiting(model: AbstractDebut, years: Array) -> Array:
    return model.log_waiting(years)


def _median_age(model: AbstractDebut) -> float | None:
    """The age at which the cumulative hazard reaches log 2, on a grid of hundredths of a year."""
    years = np.linspace(INSTANT, LAST_AGE - ORIGIN, 9001)
    cumulative_hazard = -np.asarray(_log_waiting(model, years))
    if cumulative_hazard[-1] > np.log(2):
        return float(ORIGIN + np.interp(np.log(2), cumulative_hazard, years))
    return None


def _likelihood_ratio(fit: DebutFit, null: DebutFit) -> dict[str, float | str] | None:
    degrees_of_freedom = len(fit.parameters) - len(null.parameters)
    if degrees_of_freedom == 0:
        return None
    statistic = 2 * (fit.log_likelihood - null.log_likelihood)
    return {
        "against": null.model,
        "statistic": statistic,
        "df": degrees_of_freedom,
        "p_value": float(special.chdtrc(degrees_of_freedom, max(statistic, 0))),
    }
