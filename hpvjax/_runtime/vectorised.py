"""One pure function of a draw, computed for many draws: on a CPU, on GPUs, or on a cluster.

The draws are cut into parcels, and each parcel is one call. On a GPU that call is the function
under `jax.vmap`. On a CPU it is the function as the native back end compiles it.
"""

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from tqdm import tqdm

from hpvjax._runtime.batching import IN_FLIGHT, cores, in_threads
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import stop_if_cancelled, tracing
from hpvjax._runtime.hardware import current_hardware, memory_of
from hpvjax._runtime.native.function import NativeFunction
from hpvjax._runtime.native.program import Unsupported

R = TypeVar("R")

OfOneDraw = Callable[[Any, Any], Any]
"""From a pytree that all draws share and a pytree of one draw, to a pytree of arrays."""

ON_A_CPU = 8
ON_A_CLUSTER = 48
ON_A_GPU = 256
"""The draws in a parcel. Each is a multiple of the lanes of any processor."""

MOST_JOINED = 16
"""The most of a CPU's parcels that are joined into one, where the draws are quick."""

SHARE_OF_MEMORY = 1 / 2
"""The most of a GPU's memory that one call may take."""


def map_parcels(
    work: Callable[[range], R], draws: int, bar: tqdm | None = None, are_quick: bool = False
) -> list[R]:
    """Cut some draws into parcels, and work on those with all the hardware.

    Args:
        work: The work on the draws with these numbers. It should call `compute_parcel`.
        draws: The number of draws.
        bar: A progress bar, which counts draws.
        are_quick: Whether a draw takes little longer than a call. Parcels are then made larger.

    Returns:
        The result for each parcel, in order.
    """
    hardware = current_hardware()
    size = ON_A_CPU
    threads = cores()
    if are_quick:
        # Each thread still gets a few parcels, so that all of them finish at about the same time.
        size *= min(max(draws // (3 * threads * size), 1), MOST_JOINED)
    if hardware.is_vectorised:
        size = ON_A_GPU
        threads = len(hardware.devices)
    if hardware.client is not None:
        # A few draws, such as a fit's chains, are still shared out between workers.
        size = max(size, ON_A_CLUSTER if draws > ON_A_CLUSTER else ON_A_CPU)
        threads = IN_FLIGHT

    def on_its_device(first: int) -> R:
        parcel = range(first, min(first + size, draws))
        devices = hardware.devices or (jax.default_device.value,)
        with jax.default_device(devices[first // size % len(devices)]):
            result = work(parcel)
        if bar is not None:
            bar.update(len(parcel))
        return result

    return in_threads(on_its_device, range(0, draws, size), threads)


def joined(parcels: list[R]) -> R:
    """The results of several parcels as one, along their leading axis of draws."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parcels)


def for_each_draw(function: OfOneDraw, shared: Any, by_draw: Any, bar: tqdm | None = None) -> Any:
    """As `compute_parcel`, for any number of quick draws and with all the hardware."""

    def work(parcel: range) -> Any:
        part = jax.tree.map(lambda array: array[parcel.start : parcel.stop], by_draw)
        return compute_parcel(function, shared, part)

    return joined(map_parcels(work, _count(by_draw), bar, are_quick=True))


def compute_parcel(function: OfOneDraw, shared: Any, by_draw: Any) -> Any:
    """Compute `function(shared, draw)` for a few draws: here, or on a worker of the cluster.

    Args:
        function: A pure function. Where JAX runs it draw by draw, it is called as it is, so its
            costly parts should be `compiled`.
        shared: A pytree. Its leaves that are not arrays must be hashable.
        by_draw: A pytree of NumPy arrays, each with a leading axis of draws.

    Returns:
        The function's results as NumPy arrays, each with a leading axis of draws.
    """
    return run_on_worker(_compute_here, function, shared, by_draw)


def _count(by_draw: Any) -> int:
    return len(jax.tree.leaves(by_draw)[0])


class _Signature(NamedTuple):
    """All that decides how a function is compiled.

    Attributes:
        function: The function.
        structure: That of the pair of its arguments.
        static: Each leaf of that pair if it is not an array, and None if it is.
        arrays: The shape and the type of each array, for one draw.
        by_draw: Whether each array differs between draws.
    """

    function: OfOneDraw
    structure: Any
    static: tuple
    arrays: tuple[jax.ShapeDtypeStruct, ...]
    by_draw: tuple[bool, ...]

    def call(self, *arrays: Any) -> Any:
        """The function, given only its arrays."""
        given = iter(arrays)
        leaves = [next(given) if leaf is None else leaf for leaf in self.static]
        return self.function(*jax.tree.unflatten(self.structure, leaves))


def _compute_here(function: OfOneDraw, shared: Any, by_draw: Any) -> Any:
    stop_if_cancelled()
    leaves, structure = jax.tree.flatten((shared, by_draw))
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    shared_count = len(arrays) - len(jax.tree.leaves(by_draw))
    varies = tuple(index >= shared_count for index in range(len(arrays)))
    signature = _Signature(
        function=function,
        structure=structure,
        static=tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves),
        arrays=tuple(
            jax.ShapeDtypeStruct(array.shape[1:] if is_by_draw else array.shape, array.dtype)
            for array, is_by_draw in zip(arrays, varies, strict=True)
        ),
        by_draw=varies,
    )
    draws = _count(by_draw)
    hardware = current_hardware()
    if hardware.devices:
        return _under_vmap(signature, arrays, draws)
    native = _once(signature).result() if hardware.native else None
    if native is not None:
        code, results = native
        return jax.tree.unflatten(results, code(arrays, draws))
    each = [function(shared, jax.tree.map(_taking(draw), by_draw)) for draw in range(draws)]
    return jax.tree.map(lambda *results: np.array(results), *each)


def _taking(index: Any) -> Callable[[np.ndarray], np.ndarray]:
    return lambda array: array[index]


class _Compilation:
    """A function's native code, compiled by the first thread that asks while the others wait."""

    def __init__(self, signature: _Signature) -> None:
        self._lock = threading.Lock()
        self._compile = functools.cache(functools.partial(_compile_natively, signature))

    def result(self) -> tuple[NativeFunction, Any] | None:
        """As `_compile_natively`."""
        with self._lock:
            return self._compile()


_once = functools.lru_cache(maxsize=16)(_Compilation)


def _compile_natively(signature: _Signature) -> tuple[NativeFunction, Any] | None:
    """The code and the structure of its results; or None, with a warning, if there can be none."""
    with tracing(for_native_code=True):
        jaxpr, results = jax.make_jaxpr(signature.call, return_shape=True)(*signature.arrays)
    try:
        return NativeFunction(jaxpr, signature.by_draw), jax.tree.structure(results)
    except Unsupported as reason:
        logging.getLogger("hpvjax").warning(
            f"The native back end cannot run this model, because {reason}. JAX runs it instead, "
            "which gives the same results more slowly."
        )
        return None


def _under_vmap(signature: _Signature, arrays: list, draws: int) -> Any:
    # Each width is compiled anew, so it is rounded up to a power of two.
    program, width = _vmapped(signature, 2 ** (draws - 1).bit_length(), jax.default_device.value)
    parts = []
    for first in range(0, draws, width):
        taken = np.minimum(np.arange(first, first + width), draws - 1)
        pairs = zip(arrays, signature.by_draw, strict=True)
        parts.append(program(*(array[taken] if varies else array for array, varies in pairs)))
    return jax.tree.map(_taking(slice(draws)), joined(jax.device_get(parts)))


def _is_a_gpu(device: jax.Device) -> bool:
    """A CPU that stands in for a GPU would take minutes to compile the form that suits one."""
    return device.platform != "cpu"


def _lowered(signature: _Signature, width: int, device: jax.Device) -> jax.stages.Lowered:
    """The function under `vmap` over this many draws, ready to be compiled for a device."""
    axes = tuple(0 if varies else None for varies in signature.by_draw)
    place = jax.sharding.SingleDeviceSharding(device)
    shapes = [
        jax.ShapeDtypeStruct(
            (width, *array.shape) if varies else array.shape, array.dtype, sharding=place
        )
        for array, varies in zip(signature.arrays, signature.by_draw, strict=True)
    ]
    with tracing(for_a_gpu=_is_a_gpu(device)):
        return jax.jit(jax.vmap(signature.call, axes)).lower(*shapes)


@functools.lru_cache(maxsize=64)
def _vmapped(signature: _Signature, width: int, device: jax.Device) -> tuple[Callable, int]:
    """The function under `vmap`, and its width: this one, or less if the memory is too small."""
    while True:
        compiled = _lowered(signature, width, device).compile()
        use = compiled.memory_analysis()
        assert use is not None
        size = use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes
        excess = size / (SHARE_OF_MEMORY * memory_of(device))
        if excess <= 1 or width == 1:
            return compiled, width
        width = max(width >> int(np.ceil(np.log2(excess))), 1)
