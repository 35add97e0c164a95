"""Priors, on a scale where every parameter is unbounded, with mean 0 and standard deviation 1."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float
from scipy import special, stats

from hpvjax._runtime.compiling import compiled
from hpvjax.schema.priors import Prior

_Z95 = special.ndtri(0.975)


def raw_distribution(prior: Prior) -> tuple[str, float, float]:
    """The family and two parameters of a prior's log, or of its logit within its support."""
    if prior.interval is not None:
        link = np.log if prior.distribution == "log_normal" else special.logit
        low, high = link(prior.interval)
        return "normal", (low + high) / 2, (high - low) / (2 * _Z95)
    if prior.shape is not None and prior.rate is not None:
        return "gamma", prior.shape, prior.rate
    return "beta", prior.alpha or 1.0, prior.beta or 1.0


def quantile(prior: Prior, probability: Float[np.ndarray, "*n"] | float) -> Float[np.ndarray, "*n"]:
    low, high = prior.support
    if prior.distribution == "fixed":
        return np.full_like(probability, low)
    raw = _raw_quantile(*raw_distribution(prior), probability)
    return np.exp(raw) if np.isinf(high) else low + (high - low) * special.expit(raw)


def _raw_quantile(
    family: str, first: float, second: float, probability: np.ndarray | float
) -> np.ndarray:
    if family == "gamma":
        return np.log(stats.gamma.ppf(probability, first, scale=1 / second))
    if family == "beta":
        return special.logit(stats.beta.ppf(probability, first, second))
    return first + second * special.ndtri(probability)


def cumulative(prior: Prior, values: Float[np.ndarray, "*n"]) -> Float[np.ndarray, "*n"]:
    """The share of a prior that lies below each value. The prior must not be fixed."""
    family, first, second = raw_distribution(prior)
    low, high = prior.support
    if family == "gamma":
        return stats.gamma.cdf(values, first, scale=1 / second)
    if family == "beta":
        return stats.beta.cdf(values, first, second, loc=low, scale=high - low)
    link = np.log if np.isinf(high) else special.logit
    return stats.norm.cdf(link(values), first, second)


def medians(priors: Mapping[str, Prior]) -> dict[str, float]:
    return {name: float(quantile(prior, 0.5)) for name, prior in priors.items()}


def _moments(family: str, first: float, second: float) -> tuple[float, float]:
    if family == "normal":
        return first, second
    if family == "gamma":
        return special.digamma(first) - np.log(second), np.sqrt(special.polygamma(1, first))
    variance = special.polygamma(1, first) + special.polygamma(1, second)
    return special.digamma(first) - special.digamma(second), np.sqrt(variance)


class Priors(eqx.Module):
    """The joint prior of the parameters that are not fixed, as a density on that `point`."""

    names: tuple[str, ...] = eqx.field(static=True)
    families: tuple[str, ...] = eqx.field(static=True)
    supports: tuple[tuple[float, float], ...] = eqx.field(static=True)
    arguments: Float[Array, "2 parameter"]
    moments: Float[Array, "2 parameter"]

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        free = {name: prior for name, prior in priors.items() if prior.distribution != "fixed"}
        raw = [raw_distribution(prior) for prior in free.values()]
        self.names = tuple(free)
        self.families = tuple(family for family, _, _ in raw)
        self.supports = tuple(prior.support for prior in free.values())
        self.arguments = jnp.asarray(np.transpose([arguments for _, *arguments in raw]))
        self.moments = jnp.asarray(np.transpose([_moments(*each) for each in raw]))

    def values(self, point: Float[Array, "*draw parameter"]) -> Float[Array, "*draw parameter"]:
        """The parameters on their own scales."""
        raw = self.moments[0] + self.moments[1] * point
        low, high = np.transpose(self.supports)
        bounded = np.isfinite(high)
        within = low + np.where(bounded, high - low, 0) * jax.nn.sigmoid(raw)
        return jnp.where(bounded, within, jnp.exp(raw))

    def features(self, point: Float[Array, "*draw parameter"]) -> Float[Array, "*draw parameter"]:
        """A scale on which a model is nearly linear: logs of rates, and logits of shares.

        Under a uniform or a beta prior, a posterior can pile up at a bound. There the logit runs
        on while the model stands still, so these take the log of the value, kept clear of log 0.
        """
        raw = self.moments[0] + self.moments[1] * point
        if not (bounded := np.array(self.families) == "beta").any():
            return raw
        low, high = np.where(bounded, np.transpose(self.supports), 0)
        return jnp.where(bounded, jnp.log(self.values(point) + (low == 0) * high / 10), raw)

    def quantiles(
        self, chances: Float[np.ndarray, "draw parameter"]
    ) -> Float[np.ndarray, "draw parameter"]:
        """The points at these quantiles of each prior."""
        each = zip(self.families, *np.asarray(self.arguments), chances.T, strict=True)
        centre, scale = np.asarray(self.moments)
        return (np.transpose([_raw_quantile(*prior) for prior in each]) - centre) / scale

    def log_density(self, point: Float[Array, " parameter"]) -> Float[Array, ""]:
        raw = self.moments[0] + self.moments[1] * point
        total = jnp.log(self.moments[1]).sum()
        for family in sorted(set(self.families)):
            members = np.flatnonzero(np.array(self.families) == family)
            index = slice(None) if len(members) == len(self.names) else members
            first, second = self.arguments[:, index]
            total += _log_density(family, first, second, raw[index]).sum()
        return total


features_of = compiled(Priors.features)
values_of = compiled(Priors.values)


def _log_density(family: str, first: Array, second: Array, raw: Array) -> Array:
    if family == "normal":
        return dist.Normal(first, second, validate_args=False).log_prob(raw)
    base = (dist.Gamma if family == "gamma" else dist.Beta)(first, second, validate_args=False)
    transform = dist.biject_to(base.support)
    return base.log_prob(transform(raw)) + transform.log_abs_det_jacobian(raw, transform(raw))
