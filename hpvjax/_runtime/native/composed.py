"""JAX's operations that the back end lacks, written in JAX with those that it has.

They are what a Markov chain needs: random numbers, and the derivative of log gamma.
A key of JAX's generator is two words of 32 bits. Here it is one whole number of 64, so that an
array of keys keeps its shape. The numbers drawn are the same as JAX's own.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array

from hpvjax._runtime.native.program import Unsupported

_WORD = 2**32 - 1
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def stored_type(array: Any) -> np.dtype:
    """The type in which the back end keeps the elements of one of a jaxpr's arrays."""
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return np.dtype(np.int64) if is_key else array.dtype


def _threefry(key: Array, counter: Array) -> Array:
    """The block cipher Threefry-2x32, with 20 rounds (Salmon et al. 2011)."""

    def words(number: Array) -> tuple[Array, Array]:
        return lax.shift_right_logical(number, np.int64(32)), number & _WORD

    key, counter = jnp.broadcast_arrays(key, counter)
    key_high, key_low = words(key)
    high, low = words(counter)
    schedule = jnp.stack([key_high, key_low, key_high ^ key_low ^ _PARITY] * 2)
    rotations = np.array([_ROTATIONS[block % 2] for block in range(5)])

    def one_round(state: tuple[Array, Array], rotation: Array) -> tuple[tuple[Array, Array], None]:
        high, low = state
        high = (high + low) & _WORD
        rotated = (low << rotation | low >> (32 - rotation)) & _WORD
        return (high, rotated ^ high), None

    def four_rounds(state: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], None]:
        rotations, for_high, for_low, number = given
        (high, low), _ = lax.scan(one_round, state, rotations)
        return ((high + for_high) & _WORD, (low + for_low + number) & _WORD), None

    first = ((high + key_high) & _WORD, (low + key_low) & _WORD)
    blocks = (
        rotations,
        schedule[1:],
        jnp.concatenate([schedule[2:], schedule[:1]]),
        np.arange(1, 6),
    )
    (high, low), _ = lax.scan(four_rounds, first, blocks)
    return high << 32 | low


def _numbered(keys: Array, shape: tuple[int, ...]) -> Array:
    """For each key, an array of this shape that holds the ciphers of 0, 1, 2 and so on."""
    counters = np.arange(math.prod(shape)).reshape(shape)
    return _threefry(keys.reshape(keys.shape + (1,) * len(shape)), jnp.asarray(counters))


def _seed(seeds: Array, *, impl: Any) -> Array:
    is_default = impl.name == "threefry2x32" and jax.threefry_partitionable.value
    if not is_default or seeds.dtype != np.int64:
        raise Unsupported("it has only JAX's default random numbers, from seeds of 64 bits")
    return seeds


def _bits(keys: Array, *, bit_width: int, shape: tuple[int, ...], num_streams: int = 1) -> Array:
    if bit_width != 64 or num_streams != 1:
        raise Unsupported("it has only one stream of random numbers, of 64 bits")
    return lax.bitcast_convert_type(_numbered(keys, shape), np.uint64)


def _digamma(x: Array) -> Array:
    """For x above 0. The series in 1 / x is used at x + 10, where it errs by 1e-15."""
    steps_back = sum(1 / (x + step) for step in range(10))
    far = x + 10
    coefficients = np.array([-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12, 0])
    series = functools.reduce(lambda total, term: total / far**2 + term, coefficients)
    return jnp.where(x > 0, jnp.log(far) - 0.5 / far - series - steps_back, jnp.nan)


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "digamma": _digamma,
    "erf_inv": lambda x: ndtri((1 + x) / 2) / math.sqrt(2),
    "random_bits": _bits,
    "random_seed": _seed,
    "random_split": lambda keys, shape: _numbered(keys, shape),
}


@functools.lru_cache(maxsize=64)
def jaxpr_of(name: str, operands: tuple[jax.ShapeDtypeStruct, ...], **given: Any) -> Any:
    """The jaxpr of one of `FUNCTIONS`, for these operands and the operation's own parameters."""
    # Newer versions of JAX add optional parameters, such as `out_sharding`.
    stated = {key: value for key, value in given.items() if value is not None}
    function = FUNCTIONS[name]
    unknown = stated.keys() - inspect.signature(function).parameters
    if unknown:
        raise Unsupported(f"it has no rule for JAX's operation '{name}' with '{min(unknown)}'")
    return jax.make_jaxpr(functools.partial(function, **stated))(*operands)
