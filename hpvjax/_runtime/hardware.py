"""The hardware that the caller has chosen."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from hpvjax._runtime.compiling import default_devices, local_devices
from hpvjax.schema.errors import InputError


class Hardware(NamedTuple):
    devices: tuple[jax.Device, ...] = ()
    """Those on which many items of work run as one. With none, each item has a thread."""
    client: Any = None
    """Dask's."""
    float32: bool = False
    """Whether projections follow their time courses in 32 bits."""
    threads: int | None = None
    """If not one for each core."""
    worker_platform: str | None = None
    """What a cluster's workers compute on, which this machine need not have."""

    @property
    def platform(self) -> str:
        return self.worker_platform or (self.devices[0].platform if self.devices else "cpu")


_CHOSEN: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def current_hardware() -> Hardware:
    """With no choice made, all cores of the CPU, unless JAX_PLATFORMS leaves the CPU out."""
    if (hardware := _CHOSEN.get()) is not None:
        return hardware
    devices = default_devices()
    return Hardware(() if devices[0].platform == "cpu" else devices)


@contextmanager
def running_on(hardware: Hardware) -> Iterator[None]:
    token = _CHOSEN.set(hardware)
    try:
        with jax.default_device((hardware.devices or default_devices())[0]):
            yield
    finally:
        _CHOSEN.reset(token)


def devices_of(platform: str, machine: str = "this machine") -> tuple[jax.Device, ...]:
    """The devices for `Hardware`: all GPUs, or none for the CPU. An error names the `machine`."""
    devices = local_devices(platform)
    if devices:
        return () if platform == "cpu" else devices
    problem = f"a {platform.upper()} was asked for, but JAX finds none on {machine}"
    remedy = "Use the device cpu; or, for an NVIDIA GPU on Linux: pip install 'hpvjax[cuda]'."
    if platform == "cpu":
        remedy = "Unset the variable JAX_PLATFORMS, or use the device gpu."
    if allowed := os.environ.get("JAX_PLATFORMS"):
        problem += f", with JAX_PLATFORMS={allowed}"
    raise InputError(problem, remedy)
