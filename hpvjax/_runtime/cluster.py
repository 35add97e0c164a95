"""Pieces of work, sent to the workers of a Dask cluster.

Each piece is a pure function of its arguments, random numbers included. So it gives the same answer
on any worker, and Dask may run it again if one is lost.
"""

import concurrent.futures
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from hpvjax._runtime.compiling import in_64_bits, stop_if_cancelled
from hpvjax._runtime.hardware import Hardware, current_hardware, devices_of, running_on
from hpvjax._runtime.software import software
from hpvjax.schema.errors import InputError

R = TypeVar("R")

PATIENCE = 20
"""Seconds to wait for a scheduler to answer."""


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Within this block, hold a connection to a Dask scheduler.

    Args:
        scheduler: The scheduler's address; or the caller's own `Client`, which is left open.

    Yields:
        The Dask client.

    Raises:
        InputError: If Dask is not installed, or no scheduler answers.
    """
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask", "Run: pip install 'hpvjax[dask]'.") from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    # Given no address, Dask would start a cluster of its own, which listens on ports.
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"{scheduler!r} is neither an address nor a Dask client", remedy)
    try:
        client = distributed.Client(scheduler, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"no scheduler answers at {scheduler} ({error})", remedy) from None
    with client:
        yield client


def run_on_worker(function: Callable[..., R], *args: Any) -> R:
    """Call a function on a worker of the chosen cluster; or here, if there is no cluster.

    Args:
        function: A function of this package, whose result depends on its arguments alone.
        *args: Its arguments, which must be such that they can be pickled.

    Returns:
        The function's result. From a worker, its arrays are NumPy's.

    Raises:
        InputError: If the worker has other software than this machine, or lacks the device.
        OSError: If the cluster loses the work.
    """
    hardware = current_hardware()
    if hardware.client is None:
        return function(*args)

    import cloudpickle
    import distributed

    # As bytes: Dask would unpack arrays outside 64-bit mode, which would round them.
    packed = cloudpickle.dumps((function, args))
    try:
        choices = {"float32": hardware.float32, "native": hardware.native}
        future = hardware.client.submit(
            _work, packed, hardware.platform, choices, software(), pure=False
        )
        while not future.done():
            stop_if_cancelled()
            # A short wait, so that Ctrl-C is heard.
            try:
                future.exception(timeout=1)
            except TimeoutError:
                continue
        return future.result()
    except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
        stop_if_cancelled()
        raise OSError(f"the cluster could not finish a piece of work ({error})") from None


@in_64_bits
def _work(packed: bytes, platform: str, choices: dict[str, Any], wanted: dict[str, str]) -> Any:
    """What a worker runs: it checks that it has the `wanted` software, and then makes the call."""
    import cloudpickle

    for name, installed in software().items():
        needed = wanted.get(name, "another")
        if installed != needed:
            problem = f"a worker has {name} {installed}, and this machine {needed}"
            raise InputError(problem, "Install the same versions on all of them.")
    with running_on(Hardware(devices_of(platform, "a worker"), threads=1, **choices)):
        function, args = cloudpickle.loads(packed)
        return jax.device_get(function(*args))
