"""What every model has: parameters, and a population with its screening."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from hpvjax.disease.cancer import cin3_rates
from hpvjax.disease.natural_history import Disease
from hpvjax.engines.compartmental.population import GriddedPopulation, surveyed_levels
from hpvjax.engines.compartmental.system import AbstractModel, System
from hpvjax.engines.microsimulation.definition import CIN3_PARAMETERS
from hpvjax.engines.microsimulation.women import IndividualWomen
from hpvjax.models.domains import all_in_range, refuse_out_of_range
from hpvjax.population.activity import Activity
from hpvjax.population.debut import Hernes
from hpvjax.population.grid import AgeGrid
from hpvjax.population.mixing import AbstractMixing
from hpvjax.programmes.screening import Screening, class_shares
from hpvjax.schema.display import card
from hpvjax.schema.errors import suggest
from hpvjax.schema.natural_history import NaturalHistory
from hpvjax.schema.terms import Types, label_types


class Model(eqx.Module):
    parameters: dict[str, Float[Array, ""]]
    """Under `name` where all types share a value, else under `name[group]`."""

    probabilities: tuple[str, ...] = eqx.field(static=True)
    """The parameters that must lie between 0 and 1."""

    def with_parameters(self, values: Mapping[str, ArrayLike]) -> Self:
        """A copy with these parameters changed. It may be called under `jit`, `vmap` and `grad`.

        A negative value, or a probability above 1, raises an `InputError`. Under those
        transformations, where values are not known, results are NaN and `solved` is false instead.
        """
        for name, value in values.items():
            if name not in self.parameters:
                raise ValueError(f"Unknown parameter '{name}'. {suggest(name, self.parameters)}")
            if np.ndim(value) != 0:
                raise ValueError(f"'{name}' must be one number, got shape {np.shape(value)}.")
        refuse_out_of_range(values, self.probabilities)
        changed = {name: jnp.asarray(value, np.float64) for name, value in values.items()}
        return eqx.tree_at(lambda model: model.parameters, self, self.parameters | changed)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.parameters)} parameters)"

    def _repr_html_(self) -> str:
        rows: dict[str, dict[str, object]] = {}
        for key, value in self.parameters.items():
            name, _, group = key.removesuffix("]").partition("[")
            shown = float(value) if np.ndim(value) == 0 else f"shape {np.shape(value)}"
            rows.setdefault(name, {"parameter": name})[f"HPV {group}" if group else "all types"] = (
                shown
            )
        return card(repr(self), (), pd.DataFrame(rows.values()))


class CompartmentalModel(Model, AbstractModel):
    """HPV types that spread independently. A subclass says how its parts make a `System`."""

    groups: tuple[Types, ...] = eqx.field(static=True)
    histories: tuple[NaturalHistory, NaturalHistory] = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    population: GriddedPopulation
    screening: Screening
    attending_shares: Float[Array, " class"]
    by_age: dict[str, Float[Array, " age"]]
    behaviour: dict[str, Any]
    """Whatever else the model's `mixing` needs, from `lay_out_behaviour`."""
    cohort: IndividualWomen | None

    @staticmethod
    def lay_out_behaviour(
        grid: AgeGrid, debut: Sequence[Hernes], fitted: Mapping[str, Array]
    ) -> tuple[Float[Array, "sex level"], Float[Array, "sex level mixing_age"], dict[str, Any]]:
        """The levels' shares and rates of new partners, and `behaviour`, from the survey fits."""
        levels = zip(fitted["level_shares"], fitted["log_partner_rates"], strict=True)
        return *surveyed_levels(grid, debut, [Activity(*each) for each in levels]), {}

    @abc.abstractmethod
    def mixing(self) -> AbstractMixing: ...

    def values(self) -> dict[str, Float[Array, ""] | Float[Array, " group"]]:
        """What the flows read: each parameter, as one number or one for each group."""

        def by_group(name: str) -> Array:
            own = (f"{name}[{label_types(group)}]" for group in self.groups)
            keys = [key if key in self.parameters else name for key in own]
            each = [self.parameters[key] for key in keys]
            return each[0] if set(keys) == {name} else jnp.stack(each)

        names = sorted({key.partition("[")[0] for key in self.parameters})
        values = {name: by_group(name) for name in names}
        return values | cin3_rates(values) if CIN3_PARAMETERS.keys() <= values.keys() else values

    def system(self) -> System:
        shares = self.attending_shares
        if "never_screened" in self.parameters:
            shares = class_shares(shares, self.parameters["never_screened"])
        values = self.values()
        # Every result follows from transmission, so a NaN there fails the whole solve.
        one_or_nan = jnp.where(all_in_range(self.parameters, self.probabilities), 1.0, jnp.nan)
        for name in {history.transmission for history in self.histories}:
            values[name] = values[name] * one_or_nan
        disease = Disease(self.histories, self.groups, values, self.pooled)
        parts = (self.mixing(), self.screening, shares, self.by_age, self.cohort)
        return System(self.population, disease, *parts)
