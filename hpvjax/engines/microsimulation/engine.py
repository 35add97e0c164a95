"""The engine of individual women, behind the interface of `hpvjax.engines.base`."""

from hpvjax.engines.base import Supplement
from hpvjax.engines.compartmental.engine import CompartmentalEngine
from hpvjax.engines.microsimulation.lifetime_table import LifetimeTables


class MicrosimulationEngine(CompartmentalEngine):
    """Solves for transmission, and follows individual women under its force of infection.

    The women are part of the model's `System`, so its burdens already hold their expected
    outcomes. This engine adds the simulated lives that check those expectations.
    """

    is_pure = False

    def supplements(self) -> list[Supplement]:
        """The table `cohorts`, and then `lifetimes` and any `histories`."""
        return [*super().supplements(), LifetimeTables(self.study.spec)]
