"""The values that a model's parameters can take: a probability is within 0-1, and none is negative.

Outside them the equations still have a solution, such as a negative incidence, but it means
nothing.
"""

import math
from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from hpvjax.schema.errors import InputError


def refuse_out_of_range(values: Mapping[str, ArrayLike], probabilities: Collection[str]) -> None:
    """Raise an `InputError` for the first value out of range.

    Under `jit`, `vmap` or `grad` a value is not known yet. There, `all_in_range` must serve.

    Args:
        values: Parameters by name. A name may end in a group of types, as in `immunity[16]`.
        probabilities: The names, without a group, of the parameters that cannot exceed 1.
    """
    for name, value in values.items():
        if isinstance(value, jax.core.Tracer):
            continue
        numbers = np.asarray(value, float)
        most = _upper_bound(name, probabilities)
        wrong = numbers[~(np.isfinite(numbers) & (numbers >= 0) & (numbers <= most))]
        if wrong.size:
            remedy = "Give a proportion from 0 to 1." if most == 1 else "Give 0 or more."
            raise InputError(f"{wrong[0]:g} is out of range", remedy, place=name)


def all_in_range(values: Mapping[str, Array], probabilities: Collection[str]) -> Bool[Array, ""]:
    """Whether every value is in range. It takes single numbers, and works under `jit`."""
    numbers = jnp.stack(list(values.values()))
    most = np.array([_upper_bound(name, probabilities) for name in values])
    return (jnp.isfinite(numbers) & (numbers >= 0) & (numbers <= most)).all()


def _upper_bound(name: str, probabilities: Collection[str]) -> float:
    """`name` may end in a group of types, as in `immunity[16]`."""
    return 1.0 if name.partition("[")[0] in probabilities else math.inf
