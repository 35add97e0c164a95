"""Models of the age at first sex. All count age from 10."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy import special, stats
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.demography import Hazard

ORIGIN = 10.0
Years = Float[Array, " age"]


class AbstractDebut(eqx.Module):
    @abc.abstractmethod
    def log_waiting(self, years: Years) -> Years:
        """Of the share yet to debut, so many years after the origin."""

    @abc.abstractmethod
    def log_hazard(self, years: Years) -> Years: ...


class Hernes(AbstractDebut):
    """Hernes's (1972) model, in which debut spreads like an infection whose force fades with age.

    With age `a` counted from 10 and `p(a)` the share yet to debut, the hazard is
    `K exp(-H a) (1 - p(a))`. Some people never debut.
    """

    initial_share: Float[Array, ""]
    """`p0`: the share yet to debut at 10."""
    pressure: Float[Array, ""]
    """`K`, per year."""
    fading: Float[Array, ""]
    """`H`, per year."""

    def log_odds(self, age: Float[ArrayLike, "*age"]) -> Float[Array, "*age"]:
        """Of having had sex by this age."""
        spread = -jnp.expm1(-self.fading * (jnp.asarray(age) - ORIGIN)) / self.fading
        return self.pressure * spread - special.logit(self.initial_share)

    def ever(self, age: Float[ArrayLike, "*age"]) -> Float[Array, "*age"]:
        """The share who have had sex by this age."""
        return jax.nn.sigmoid(self.log_odds(age))

    def log_waiting(self, years: Years) -> Years:
        return jax.nn.log_sigmoid(-self.log_odds(ORIGIN + years))

    def log_hazard(self, years: Years) -> Years:
        log_ever = jax.nn.log_sigmoid(self.log_odds(ORIGIN + years))
        return jnp.log(self.pressure) - self.fading * years + log_ever


class Weibull(AbstractDebut):
    shape: Float[Array, ""]
    scale: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        return -((years / self.scale) ** self.shape)

    def log_hazard(self, years: Years) -> Years:
        return jnp.log(self.shape / self.scale) + (self.shape - 1) * jnp.log(years / self.scale)


class Gompertz(AbstractDebut):
    """The hazard is `rate * exp(slope * years)`."""

    rate: Float[Array, ""]
    slope: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        return -self.rate * jnp.expm1(self.slope * years) / self.slope

    def log_hazard(self, years: Years) -> Years:
        return jnp.log(self.rate) + self.slope * years


class Gamma(AbstractDebut):
    shape: Float[Array, ""]
    rate: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        scaled = self.rate * years
        below = special.gammainc(self.shape, jnp.minimum(scaled, self.shape))
        above = special.gammaincc(self.shape, jnp.maximum(scaled, self.shape))
        return jnp.where(scaled < self.shape, jnp.log1p(-below), jnp.log(above))

    def log_hazard(self, years: Years) -> Years:
        density = stats.gamma.logpdf(years, self.shape, scale=1 / self.rate)
        return density - self.log_waiting(years)


class Piecewise(AbstractDebut):
    """A constant hazard within each piece. With one piece it is the exponential."""

    hazard: Hazard

    def log_waiting(self, years: Years) -> Years:
        return -self.hazard.cumulative(years)

    def log_hazard(self, years: Years) -> Years:
        return jnp.log(self.hazard.rates)[jnp.searchsorted(self.hazard.starts[1:], years)]


class WithEarlyDebuts(AbstractDebut):
    """Another model, for the share `p0` who have not debuted by the origin."""

    later: AbstractDebut
    initial_share: Float[Array, ""]

    def log_waiting(self, years: Years) -> Years:
        return jnp.log(self.initial_share) + self.later.log_waiting(years)

    def log_hazard(self, years: Years) -> Years:
        return self.later.log_hazard(years)
