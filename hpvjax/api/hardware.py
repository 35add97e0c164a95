"""Choosing the hardware that work runs on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpvjax.schema.errors import InputError, suggest

DEVICES = ("cpu", "gpu")


@contextmanager
def use(*, device: str = "cpu", scheduler: Any = None, float32: bool = False) -> Iterator[None]:
    """Within this block, do hpvjax's work on this hardware.

    With the `device` gpu, chains, draws and replicates run vectorised on all GPUs. A `scheduler`
    is a Dask `Client` or an address, whose workers then share them; only the workers need have
    the device. With `float32`, `run` and `project` follow their scenarios in 32 bits.
    """
    if device not in DEVICES:
        raise InputError(f"unknown device '{device}'", suggest(str(device), DEVICES))

    from hpvjax._runtime.cluster import connected
    from hpvjax._runtime.compiling import local_devices
    from hpvjax._runtime.hardware import Hardware, devices_of, running_on

    if scheduler is None:
        with running_on(Hardware(devices_of(device), float32=float32)):
            yield
        return

    # A login node has no GPU, and does its own small part of the work on its CPU.
    devices = local_devices("gpu") if device == "gpu" else ()
    with (
        connected(scheduler) as client,
        running_on(Hardware(devices, client, float32, worker_platform=device)),
    ):
        yield
