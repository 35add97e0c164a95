"""Choosing the hardware that work runs on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpvjax.schema.errors import InputError, suggest

DEVICES = ("cpu", "gpu")


@contextmanager
def use(
    *, device: str = "cpu", scheduler: Any = None, float32: bool = False, native: bool = True
) -> Iterator[None]:
    """Within this block, do hpvjax's work on this hardware.

    Args:
        device: "cpu" or "gpu". With "gpu", all GPUs share the work, and take many draws at once.
        scheduler: A Dask `Client`, or the address of a Dask scheduler. Its workers then share the
            work, and only they need to have the device.
        float32: Whether `run` and `project` follow their scenarios with 32-bit numbers. Fitting
            is not affected.
        native: Whether a CPU solves compartmental models with hpvjax's own machine code. If not,
            JAX solves them, which gives the same results more slowly.

    Returns:
        A context manager. When its block ends, the earlier choice of hardware holds again.

    Raises:
        InputError: If the device is unknown or absent, or if no scheduler answers.

    Example:
        ```python
        import hpvjax

        with hpvjax.use(device="cpu", float32=True):
            run = hpvjax.run("us", quick=True)
        ```
    """
    if device not in DEVICES:
        raise InputError(f"unknown device '{device}'", suggest(str(device), DEVICES))

    from hpvjax._runtime.cluster import connected
    from hpvjax._runtime.compiling import local_devices
    from hpvjax._runtime.hardware import Hardware, devices_of, running_on

    if scheduler is None:
        with running_on(Hardware(devices_of(device), float32=float32, native=native)):
            yield
        return

    # A login node has no GPU, and does its own small part of the work on its CPU.
    devices = local_devices("gpu") if device == "gpu" else ()
    with (
        connected(scheduler) as client,
        running_on(Hardware(devices, client, float32, worker_platform=device, native=native)),
    ):
        yield
