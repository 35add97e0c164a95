"""Warts and the cancers outside the cervix, which follow from infection and act on nothing."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.engines.network.expected import LAGS, by_lag, carried
from hpvjax.engines.network.state import AGES
from hpvjax.models.advise.definition import TABLES
from hpvjax.schema.terms import LOW_RISK_TYPES, SEXES, Types

WARTS, WARTS_AGE = "warts", 35


class Sequela(NamedTuple):
    """One disease in one sex. Its rate is of all causes, as a registry counts it.

    Warts have two parameters: the logits of the share of infections that lead to a consultation,
    before 35 and after. A cancer has the logarithms of its risk, and of the mean and standard
    deviation of the wait. Its types share that wait, and cause their shares of it in Table A25.
    """

    site: str
    sex: str

    @property
    def msm_share(self) -> float:
        """Of the cases in men, those in men who have sex with men."""
        share, risk = TABLES["msm"]["share"], TABLES["msm"]["risks"].get(self.site, 0)
        return (self.sex == "male") * share * risk / (1 - share + share * risk)

    def prior(self) -> Float[np.ndarray, "2 parameter"]:
        """Normal, around the paper's medians. Where it has none, those for women's anal cancer."""
        if self.site == WARTS:
            shares = np.array(TABLES["warts"][self.sex])
            return np.array([np.log(shares / (1 - shares)), [1, 1]])
        published = TABLES["sequelae"].get(
            self.site, {"female": TABLES["sequelae"]["anus"]["female"]}
        )
        _, mean, sd = published.get(self.sex, published["female"])["16"]
        return np.array([np.log([2e-3, mean, sd]), [3, 0.5, 0.5]])

    def causes(
        self, types: Types, usual: Float[np.ndarray, "type age"]
    ) -> tuple[np.ndarray, float]:
        """The weight of each type's infections, and the share of cases that they cause together."""
        totals = usual.sum(axis=1)
        if self.site == WARTS:
            share = TABLES["warts"]["attributable"]
            return np.isin(types, LOW_RISK_TYPES) / (share * (1 - self.msm_share)), share
        table = TABLES["positivity"][self.site]
        shares = np.array([table.get(str(hpv), 0) for hpv in types]) * (totals > 0)
        caused = table["any"] / 100 * shares.sum() / (sum(table.values()) - table["any"])
        return shares / max(shares.sum(), 1) / np.where(totals > 0, totals, 1), caused

    def basis(self) -> Float[np.ndarray, "term onset age"]:
        """The rate at each age is linear in `terms`."""
        if self.site == WARTS:
            return np.array([np.diag(AGES < WARTS_AGE), np.diag(AGES >= WARTS_AGE)], np.float32)
        return np.equal.outer(AGES - AGES[0], LAGS).astype(np.float32)

    def terms(self, parameters: Float[ArrayLike, " parameter"]) -> Float[Array, " term"]:
        if self.site == WARTS:
            return jax.nn.sigmoid(parameters)
        risk, mean, sd = jnp.exp(parameters)
        return risk * by_lag(mean, sd, AGES - AGES[0])

    def rates(
        self,
        terms: Float[np.ndarray, " term"],
        types: Types,
        usual: Float[np.ndarray, "sex type age"],
        infections: Float[np.ndarray, "year sex type age"],
        boys_vaccinated: Float[np.ndarray, " year"],
    ) -> Float[np.ndarray, "year age"]:
        """Per person-year, from infections per person-year: in the steady state, and since."""
        sex, kernel = SEXES.index(self.sex), np.tensordot(terms, self.basis(), 1)
        weights, caused = self.causes(types, usual[sex])
        before = weights @ usual[sex]
        change = carried(weights @ infections[:, sex], before, kernel) - before @ kernel
        reached = 1 - self.msm_share * (1 - boys_vaccinated)
        return before @ kernel + caused * reached[:, None] * change
