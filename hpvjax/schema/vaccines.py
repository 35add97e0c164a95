"""Vaccine products."""

from pydantic import Field

from hpvjax.schema.base import OneType, Share, Spec, Text


class Vaccine(Spec):
    """A vaccine product: a table under `[vaccines]`, or one of `VACCINES`.

    Attributes:
        types: The HPV types that it is made against.
        relative_efficacy: Efficacy against a type, as a share of the scenario's `efficacy`. For a
            type that is not listed, it is 1 if the type is in `types`, and 0 otherwise. So this
            holds both cross-protection and any weaker protection against one of `types`.
        source: Where these numbers come from.
    """

    types: list[OneType] = Field(min_length=1)
    relative_efficacy: dict[OneType, Share] = {}
    source: Text | None = None

    def protection(self, hpv: int) -> float:
        """The relative efficacy against one HPV type, from 0 to 1."""
        unless_listed = 1.0 if str(hpv) in self.types else 0.0
        return self.relative_efficacy.get(str(hpv), unless_listed)


VACCINES = {
    "bivalent": Vaccine(
        types=["16", "18"],
        relative_efficacy={"31": 0.77, "33": 0.43, "45": 0.79, "58": 0.21},
        source="Cross-protection: persistent infection in the licensing trial (31, 33, 45; as "
        "given in a 2011 review, ISRN article 457204) and Tsang et al. 2020 (58). "
        "None is assumed against other types.",
    ),
    "quadrivalent": Vaccine(
        types=["6", "11", "16", "18"],
        relative_efficacy={"31": 0.40, "45": 0.40, "33": 0.15, "52": 0.15, "58": 0.15},
        source="Cross-protection: Brown et al. 2009 found 40% against persistent 31/45 and 25% "
        "against 31/33/45/52/58; the 15% for 33, 52 and 58 is the remainder, assumed equal.",
    ),
    "nonavalent": Vaccine(
        types=["6", "11", "16", "18", "31", "33", "45", "52", "58"],
        source="No cross-protection is assumed against types outside the vaccine.",
    ),
}
"""The vaccines that every study knows, by name."""
