"""How work is run: compiled, in 64 bits, with progress on standard error."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, Generic, Literal, ParamSpec, TypeVar

import jax
from tqdm import tqdm

from hpvjax.schema.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
Kind = Literal["brief", "small", "middling", "wide"]
"""The size of the arrays that a function loops over. Larger ones repay more work in compiling.

A brief function has small arrays and is called so seldom that compiling is most of its cost.
"""

_OUTERMOST = ContextVar("outermost", default=False)
"""Whether this is hpvjax's own work, outside any compiled function."""

INTERCEPT: ContextVar[Callable | None] = ContextVar("intercept", default=None)
"""What makes each outermost call of a `compiled` function, while it is being differentiated."""

_FOR_NATIVE_CODE = jax.make_user_context(default_value=False)
"""Whether JAX is tracing for the native back end. JAX keeps such traces apart from its others."""

_FOR_A_GPU = jax.make_user_context(default_value=False)
"""Whether JAX is tracing a function of one draw, which a GPU will run for many under `vmap`."""

CANCELLATIONS: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())
"""One is set when nobody waits for a thread's work, as after Ctrl-C. It ends at its next call."""


def in_64_bits(function: Callable[P, R]) -> Callable[P, R]:
    """Run hpvjax's own work with 64-bit numbers, leaving the caller's JAX settings alone.

    The work runs on the CPU unless a device has been chosen, although JAX would prefer a GPU.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True), _outermost(True), _on_cpu_unless_chosen():
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def tracing(*, for_native_code: bool = False, for_a_gpu: bool = False) -> Iterator[None]:
    """Within this block, `compiled` functions are traced as parts of a larger one.

    Products keep their full precision, which in 32 bits a GPU would otherwise give up for speed.
    """
    with (
        _outermost(False),
        _FOR_NATIVE_CODE(for_native_code),
        _FOR_A_GPU(for_a_gpu),
        jax.default_matmul_precision("highest"),
    ):
        yield


def is_for_native_code() -> bool:
    """Whether the function that is being traced will be run by the native back end."""
    return _FOR_NATIVE_CODE.value


def is_for_a_gpu() -> bool:
    """Whether the function that is being traced will be run by a GPU, for many draws at once.

    A GPU starts one kernel after another, so it wants the same arithmetic in fewer, wider kernels.
    """
    return _FOR_A_GPU.value


def is_under_a_transformation(array: Any) -> bool:
    """Whether an array is being traced as a part of a larger program, such as a user's gradient.

    A `compiled` function is then compiled again with that program, and shares no code with others.
    """
    return isinstance(array, jax.core.Tracer) and not _OUTERMOST.get()


def local_devices(platform: str | None) -> tuple[jax.Device, ...]:
    """This machine's devices of a platform, or of JAX's default one. Empty if JAX has none."""
    try:
        return tuple(jax.local_devices(backend=platform))
    except (RuntimeError, AssertionError):
        # JAX fails an assertion if JAX_PLATFORMS names only a platform that the machine lacks.
        return ()


def default_devices() -> tuple[jax.Device, ...]:
    """The CPU; or, if the user's JAX_PLATFORMS leaves it out, the devices that she named there."""
    devices = local_devices("cpu") or local_devices(None)
    if not devices:
        problem = f"JAX can start no device with JAX_PLATFORMS={os.environ.get('JAX_PLATFORMS')}"
        raise InputError(problem, "Unset that variable, or set it to cpu.")
    return devices


def _on_cpu_unless_chosen() -> AbstractContextManager:
    if jax.default_device.value is not None:
        return nullcontext()
    device = default_devices()[0]
    # The default device is part of the key of a compiled function, so it is set only if needed.
    return nullcontext() if device.platform == jax.default_backend() else jax.default_device(device)


@contextmanager
def _outermost(value: bool) -> Iterator[None]:
    token = _OUTERMOST.set(value)
    try:
        yield
    finally:
        _OUTERMOST.reset(token)


def stop_if_cancelled() -> None:
    """Raise `CancelledError` if nobody waits for this thread's work any longer."""
    if any(event.is_set() for event in CANCELLATIONS.get()):
        raise CancelledError


class Compiled(Generic[R]):
    """`jax.jit`, with compiler options that suit many small kernels wherever JAX allows them.

    On a CPU the options cut compilation to a third, at no cost in running time. JAX takes options
    only on an outermost `jit`, so they apply in hpvjax's own work and not under a user's
    transformation.

    Args:
        function: The function to compile.
        static: The positions of the arguments for whose every value it is compiled anew.
        kind: The size of the arrays that it loops over, which picks the options.
    """

    def __init__(
        self, function: Callable[..., R], static: tuple[int, ...] = (), kind: Kind = "small"
    ) -> None:
        @functools.wraps(function)
        def traced(*args: Any, **kwargs: Any) -> R:
            # By default a GPU multiplies 32-bit numbers in TF32, which keeps only three digits.
            with _outermost(False), jax.default_matmul_precision("highest"):
                return function(*args, **kwargs)

        self.function = function
        self.static = static
        self.kind = kind
        self.traced = traced
        self._jitted: dict[bool, Callable[..., R]] = {}

    def __call__(self, *args: Any, **kwargs: Any) -> R:
        stop_if_cancelled()
        intercept = INTERCEPT.get()
        if _OUTERMOST.get() and intercept is not None:
            return intercept(self, args)
        options = self._options() if _OUTERMOST.get() else None
        tuned = bool(options)
        if tuned not in self._jitted:
            jitted = jax.jit(self.traced, static_argnums=self.static, compiler_options=options)
            self._jitted.setdefault(tuned, jitted)
        return self._jitted[tuned](*args, **kwargs)

    def _options(self) -> dict[str, Any] | None:
        """The compiler options for the default device. Only a CPU has any."""
        device = jax.default_device.value or jax.default_backend()
        platform = getattr(device, "platform", device)
        return _compiler_options(self.kind) if platform == "cpu" else None


compiled = Compiled


@functools.cache
def _compiler_options(kind: Kind) -> dict[str, Any]:
    """The options for a kind of function, less any that this version of XLA does not know."""
    wanted: dict[str, Any] = {
        "xla_backend_optimization_level": {"brief": 0, "small": 1}.get(kind, 3),
        "xla_cpu_use_fusion_emitters": kind == "wide",
        # Each core has work of its own, so splitting one loop over cores only adds waiting.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    if kind in ("brief", "small"):
        # Handing a small matrix product to this library, or to a thread, costs more than doing it.
        wanted |= {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_multi_thread_eigen": False}
    else:
        wanted["xla_cpu_prefer_vector_width"] = 512
    known = {}
    for name, value in wanted.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


def compiled_with_static_first(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function as `compiled` does, anew for each value of its first argument."""
    return compiled(function, static=(0,))


def compiled_briefly(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a function that is seldom called, without optimising its machine code."""
    return compiled(function, kind="brief")


class Progress:
    """Progress bars and notes on standard error, or silence."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def bar(self, label: str, total: int) -> tqdm:
        """A bar for a stage of `total` pieces of work, to be used in a `with` block."""
        return tqdm(
            desc=f"{label:<26}",
            total=total,
            disable=not self.shown,
            mininterval=0.2 if sys.stderr.isatty() else 10,
            bar_format="{desc} {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}",
        )

    def note(self, message: str) -> None:
        """Print a line, without breaking a bar."""
        if self.shown:
            tqdm.write(message, file=sys.stderr)
