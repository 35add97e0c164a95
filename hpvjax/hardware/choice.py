"""The hardware that the caller has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from hpvjax.spec.errors import InputError


class Hardware(NamedTuple):
    devices: tuple[jax.Device, ...] = ()
    """Those on which many items of work run as one. With none, each item has a thread."""
    client: Any = None
    """Dask's."""
    float32: bool = False
    """Whether projections follow their time courses in 32 bits."""
    threads: int | None = None
    """If not one for each core."""

    @property
    def platform(self) -> str:
        return self.devices[0].platform if self.devices else "cpu"


_CHOSEN: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def chosen() -> Hardware:
    """With no choice made, JAX's own default device."""
    if (hardware := _CHOSEN.get()) is not None:
        return hardware
    return Hardware(() if jax.default_backend() == "cpu" else tuple(jax.local_devices()))


@contextmanager
def running_on(hardware: Hardware) -> Iterator[None]:
    token = _CHOSEN.set(hardware)
    try:
        with jax.default_device((*hardware.devices, *jax.local_devices(backend="cpu"))[0]):
            yield
    finally:
        _CHOSEN.reset(token)


def devices_of(platform: str) -> tuple[jax.Device, ...]:
    if platform == "cpu":
        return ()
    try:
        return tuple(jax.local_devices(backend="gpu"))
    except RuntimeError:
        remedy = "Use the device cpu; or, for an NVIDIA GPU on Linux: pip install 'hpvjax[cuda]'."
        raise InputError("a GPU was asked for, but JAX finds none", remedy) from None
