"""Censored maximum likelihood for the age at first sex, and the comparison of models."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float
from scipy import special, stats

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
    """A model of age at first sex, fitted to one sex. `median_age` is None if half never debut."""

    sex: str
    model: str
    people: float
    """The rows' total weight."""
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    median_age: float | None
    converged: bool
    likelihood_ratio: dict[str, float | str] | None = None
    """Against the exponential, where that is nested in this model."""

    def distribution(self) -> AbstractDebut:
        return _build(self.model, {name: jnp.asarray(x) for name, x in self.parameters.items()})

    def hernes(self) -> Hernes:
        return Hernes(*map(jnp.asarray, self.parameters.values()))


def _build(model: str, values: Mapping[str, Array]) -> AbstractDebut:
    if model != "hernes" and "p0" in values:
        later = _build(model, {name: value for name, value in values.items() if name != "p0"})
        return debut.WithEarlyDebuts(later, values["p0"])
    if model in _SMOOTH:
        return _SMOOTH[model](*values.values())
    starts = [float(name.rpartition("_")[2]) - ORIGIN for name in values]
    return debut.Piecewise(Hazard(jnp.array(starts), jnp.stack(list(values.values()))))


class _Rows(NamedTuple):
    """In years since the origin. A debut at or before it is only known to be so early."""

    lower: Float[np.ndarray, " row"]
    upper: Float[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    exact: Bool[np.ndarray, " row"] | None
    """None if no row is, which spares compiling the hazard."""

    @staticmethod
    def of(table: pd.DataFrame, sex: str) -> "_Rows":
        rows = table[(table.sex == sex) & (table.weight > 0)]
        lower, upper = (rows[end].to_numpy() - ORIGIN for end in ("lower", "upper"))
        ends = np.where((lower < 0) | (upper <= 0), -np.inf, lower), np.maximum(upper, 0)
        # Padded with weightless rows to the whole table's length, both sexes share one compilation.
        padding = (0, len(table) - len(rows))
        lower, upper = (np.pad(end, padding, "edge") for end in ends)
        exact = lower == upper if (lower == upper).any() else None
        return _Rows(lower, upper, np.pad(rows.weight.to_numpy(), padding), exact)


def _log_likelihood(model: AbstractDebut, rows: _Rows) -> Array:
    has_lower, has_upper = jnp.isfinite(rows.lower), jnp.isfinite(rows.upper)
    ends = jnp.maximum(jnp.stack([rows.lower, jnp.where(has_upper, rows.upper, 1.0)]), INSTANT)
    waited, until = model.log_waiting(ends.ravel()).reshape(2, -1)
    waited = total = jnp.where(has_lower, waited, 0.0)
    if rows.exact is not None:
        total += rows.exact * model.log_hazard(jnp.where(rows.exact, ends[1], 1.0))
        has_upper &= ~rows.exact
    # S(lower) - S(upper) as a product, which keeps its digits far out in the tail.
    fall = jnp.where(has_upper, until - waited, -jnp.inf)
    return rows.weight @ (total + jnp.log(-jnp.expm1(fall)))


def _links(name: str) -> tuple[Callable, Callable]:
    """To an unbounded scale, and back."""
    if name == "p0":
        return special.logit, jax.nn.sigmoid
    return (lambda x: 10 * x, lambda x: x / 10) if name == "slope" else (np.log, jnp.exp)


@functools.cache
def _objective(model: str, names: tuple[str, ...]) -> Callable[[Array, _Rows], Array]:
    def objective(raw: Array, rows: _Rows) -> Array:
        values = {name: _links(name)[1](raw[index]) for index, name in enumerate(names)}
        return _log_likelihood(_build(model, values), rows)

    return objective


def _fit(rows: _Rows, sex: str, model: str) -> DebutFit:
    start = _pieces(rows) if model == "piecewise" else STARTS[model]
    if (rows.upper == 0).any():
        start = {"p0": STARTS["hernes"]["p0"], **start}
    raw = np.array([_links(name)[0](value) for name, value in start.items()])
    maximum = maximise(_objective(model, tuple(start)), raw, rows)
    pairs = zip(start, maximum.estimate, strict=True)
    values = {name: float(_links(name)[1](estimate)) for name, estimate in pairs}
    slopes = [{"p0": x * (1 - x), "slope": 0.1}.get(name, x) for name, x in values.items()]
    return DebutFit(
        sex=sex,
        model=model,
        people=float(rows.weight.sum()),
        parameters=values,
        standard_errors=dict(zip(start, (maximum.standard_errors * slopes).tolist(), strict=True)),
        log_likelihood=maximum.log_likelihood,
        aic=2 * len(start) - 2 * maximum.log_likelihood,
        median_age=None,
        converged=maximum.converged,
    )


def _pieces(rows: _Rows) -> dict[str, float]:
    """Each has debuts of its own, so that the data fix its rate."""
    known = np.isfinite(rows.upper) & (rows.upper > 0) & (rows.weight > 0)
    cuts = []
    if known.any():
        ends, weights = np.ceil(rows.upper[known]), rows.weight[known]
        cuts = np.unique(np.quantile(ends, CUTS, weights=weights, method="inverted_cdf")).tolist()
        cuts = [cut for cut in cuts if cut < ends.max()]
    return {f"rate_from_{ORIGIN + start:g}": 0.1 for start in (0, *cuts)}


def fit_hernes(table: pd.DataFrame, sex: str) -> DebutFit:
    """For a model, which needs no median."""
    return _fit(_Rows.of(table, sex), sex, "hernes")


def fit_models(table: pd.DataFrame, sex: str) -> list[DebutFit]:
    """Each row is `weight` people who debuted in [lower, upper), or exactly if the two are one."""
    rows = _Rows.of(table, sex)
    fits = {fit.model: fit for fit in parallel_map(lambda model: _fit(rows, sex, model), STARTS)}
    return [
        dataclasses.replace(
            fit,
            median_age=_median(fit.distribution()),
            likelihood_ratio=_against(fit, fits["exponential"]) if model in NESTING else None,
        )
        for model, fit in fits.items()
    ]


@compiled
def _log_waiting(model: AbstractDebut, years: Array) -> Array:
    return model.log_waiting(years)


def _median(model: AbstractDebut) -> float | None:
    years = np.linspace(INSTANT, LAST_AGE - ORIGIN, 9001)
    hazards = -np.asarray(_log_waiting(model, years))
    return float(ORIGIN + np.interp(np.log(2), hazards, years)) if hazards[-1] > np.log(2) else None


def _against(fit: DebutFit, null: DebutFit) -> dict[str, float | str] | None:
    statistic = 2 * (fit.log_likelihood - null.log_likelihood)
    if (freedom := len(fit.parameters) - len(null.parameters)) == 0:
        return None
    p_value = float(stats.chi2.sf(statistic, freedom))
    return {"against": null.model, "statistic": statistic, "df": freedom, "p_value": p_value}
