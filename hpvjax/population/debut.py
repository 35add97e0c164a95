"""Distributions of the age at first sex, which is called debut.

Each counts time in years from the `ORIGIN`. The compartmental models use `Hernes`, and
`hpvjax.fit_debut` compares the others with it.
"""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy import special, stats
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.demography import Hazard

ORIGIN = 10.0
"""The age from which time is counted."""

Years = Float[Array, " age"]


class AbstractDebut(eqx.Module):
    """A distribution of the age at first sex."""

    @abc.abstractmethod
    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share who have not yet had sex, so many years after the origin."""

    @abc.abstractmethod
    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut per year, among those who have not yet had sex."""


class Hernes(AbstractDebut):
    """Hernes's (1972) model, in which debut spreads like an infection whose force fades with age.

    With age `a` counted from 10 and `p(a)` the share yet to debut, the hazard is
    `K exp(-H a) (1 - p(a))`. So the log odds of having had sex are
    `K (1 - exp(-H a)) / H - logit(p0)`. They level off: some people never debut.

    Attributes:
        initial_share: `p0`, the share yet to debut at 10.
        pressure: `K`, per year.
        fading: `H`, per year.
    """

    initial_share: Float[Array, ""]
    pressure: Float[Array, ""]
    fading: Float[Array, ""]

    def log_odds(self, age: Float[ArrayLike, "*age"]) -> Float[Array, "*age"]:
        """The log odds of having had sex by this age, in years from birth."""
        faded_years = -jnp.expm1(-self.fading * (jnp.asarray(age) - ORIGIN)) / self.fading
        return self.pressure * faded_years - special.logit(self.initial_share)

    def ever(self, age: Float[ArrayLike, "*age"]) -> Float[Array, "*age"]:
        """The share who have had sex by this age, in years from birth."""
        return jax.nn.sigmoid(self.log_odds(age))

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        return jax.nn.log_sigmoid(-self.log_odds(ORIGIN + years))

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        log_ever = jax.nn.log_sigmoid(self.log_odds(ORIGIN + years))
        return jnp.log(self.pressure) - self.fading * years + log_ever


class Weibull(AbstractDebut):
    """The share yet to debut is `exp(-(years / scale) ** shape)`."""

    shape: Float[Array, ""]
    scale: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        return -((years / self.scale) ** self.shape)

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(years / self.scale)


class Gompertz(AbstractDebut):
    """The hazard is `rate * exp(slope * years)`."""

    rate: Float[Array, ""]
    slope: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        return -self.rate * jnp.expm1(self.slope * years) / self.slope

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        return jnp.log(self.rate) + self.slope * years


class Gamma(AbstractDebut):
    """The years until debut have a gamma distribution, whose mean is `shape / rate`."""

    shape: Float[Array, ""]
    rate: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        scaled = self.rate * years
        # Each tail is computed on the side of the mean where it is the small one, to keep digits.
        below = special.gammainc(self.shape, jnp.minimum(scaled, self.shape))
        above = special.gammaincc(self.shape, jnp.maximum(scaled, self.shape))
        return jnp.where(scaled < self.shape, jnp.log1p(-below), jnp.log(above))

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        log_density = stats.gamma.logpdf(years, self.shape, scale=1 / self.rate)
        return log_density - self.log_waiting(years)


class Piecewise(AbstractDebut):
    """A constant hazard within each piece. With one piece it is the exponential."""

    hazard: Hazard

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        return -self.hazard.cumulative(years)

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        return jnp.log(self.hazard.rates)[jnp.searchsorted(self.hazard.starts[1:], years)]


class WithEarlyDebuts(AbstractDebut):
    """A distribution in which some people have debuted by the origin.

    Attributes:
        later: The distribution among the others.
        initial_share: `p0`, the share who have not debuted by the origin.
    """

    later: AbstractDebut
    initial_share: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        """The logarithm of the share yet to debut."""
        return jnp.log(self.initial_share) + self.later.log_waiting(years)

    def log_hazard(self, years: Years) -> Years:
        """The logarithm of the rate of debut, per year."""
        return self.later.log_hazard(years)
