"""The stages of CIN3 that individual women pass through, where a model has no cancer of its own."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Array

from hpvjax.engines.microsimulation.definition import CIN3_STAGES


def cin3_rates(values: Mapping[str, Array]) -> dict[str, Array]:
    """Give each stage of CIN3 its rates of progression and clearance.

    Bogaards et al. 2011 say only that clearance slows and progression quickens from stage to
    stage. Here clearance and the time to progress each fall by equal factors.

    Args:
        values: It must have `cin3_years`, the mean time through all stages if nothing clears;
            `cin3_clearance`, the rate in the first stage; and `cin3_length_ratio` and
            `cin3_clearance_ratio`, which compare the last stage with the first.

    Returns:
        Rates per year, named `cin3_1_progression`, `cin3_1_clearance` and so on.
    """
    positions = np.linspace(0, 1, CIN3_STAGES)
    lengths = [values["cin3_length_ratio"] ** position for position in positions]
    rates = {}
    for stage, (position, length) in enumerate(zip(positions, lengths, strict=True), start=1):
        rates[f"cin3_{stage}_progression"] = sum(lengths) / length / values["cin3_years"]
        clearance = values["cin3_clearance"] * values["cin3_clearance_ratio"] ** position
        rates[f"cin3_{stage}_clearance"] = clearance
    return rates
