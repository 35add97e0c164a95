"""A jaxpr as machine code for this processor, called on NumPy arrays."""

import ctypes
import functools
import queue
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpvjax._runtime.native.assembly import ENTRY, assemble
from hpvjax._runtime.native.memory import ALIGNMENT, allocate
from hpvjax._runtime.native.program import Unsupported
from hpvjax._runtime.native.scheduling import schedule
from hpvjax._runtime.native.translation import Translation
from hpvjax._runtime.native.views import Buffer, View

_LLVM_IN_USE = threading.Lock()


@functools.cache
def _llvm() -> Any:
    """llvmlite's binding to LLVM, set up for this machine."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
    except (ImportError, OSError) as error:
        raise Unsupported(f"llvmlite does not work here ({error})") from None
    return binding


@functools.cache
def lane_count() -> int:
    """The number of draws that are computed together: the 64-bit numbers in a wide register."""
    return 8 if _llvm().get_host_cpu_features().get("avx512f") else 4


@functools.lru_cache(maxsize=32)
def _load(text: str) -> Any:
    """Compile a module for this processor. Its code lasts as long as the engine returned."""
    llvm = _llvm()
    with _LLVM_IN_USE:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(),
            features=llvm.get_host_cpu_features().flatten(),
            opt=1,
            jit=True,
        )
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        engine.finalize_object()
    return engine


class NativeFunction:
    """A function of one draw, compiled to compute `lanes` draws in each pass. Threads may share it.

    A draw's results do not depend on the draws that it is computed with.

    Args:
        jaxpr: The function, as `jax.make_jaxpr` gives it.
        by_draw: For each of its arguments, whether it differs between draws.

    Raises:
        Unsupported: If the back end cannot compile this function, or cannot run on this machine.
    """

    def __init__(self, jaxpr: Any, by_draw: Sequence[bool]) -> None:
        self.lanes = lane_count()
        self._by_draw = tuple(by_draw)
        self._arguments = [View.empty(aval.shape, aval.dtype) for aval in jaxpr.in_avals]
        program = Translation(jaxpr)
        self._results = [program.copy(view) for view in program.inline(jaxpr, self._arguments)]
        arguments = [view.buffer for view in self._arguments]
        results = [view.buffer for view in self._results]
        varying = [buffer for buffer, varies in zip(arguments, by_draw, strict=True) if varies]
        steps = schedule(program.steps, varying, results)
        self._bytes, self._constants = allocate(steps, [*arguments, *results], self.lanes)
        self._engine = _load(assemble(steps, self.lanes))
        # ctypes releases the interpreter lock during the call, so threads run side by side.
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        self._run = signature(self._engine.get_function_address(ENTRY))
        self._idle_memories: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()

    def __call__(self, arguments: Sequence[np.ndarray], draws: int) -> list[np.ndarray]:
        """Compute the results for some draws, as `jax.vmap` would.

        Args:
            arguments: Those that differ between draws have a leading axis of draws.
            draws: The length of that axis.

        Returns:
            Each result, with a leading axis of draws.
        """
        try:
            memory = self._idle_memories.get_nowait()
        except queue.Empty:
            memory = self._new_memory()
        varying = []
        for view, varies, argument in zip(self._arguments, self._by_draw, arguments, strict=True):
            if varies:
                by_element = np.reshape(argument, (draws, view.buffer.size)).T
                varying.append((self._array(memory, view.buffer), by_element))
            else:
                self._array(memory, view.buffer)[:, 0] = np.ravel(argument)
        sources = [self._array(memory, view.buffer).T for view in self._results]
        results = [np.empty((draws, view.buffer.size), view.dtype) for view in self._results]
        for first in range(0, draws, self.lanes):
            # Spare lanes repeat the last draw, so that they keep no loop going for longer.
            taken = np.minimum(np.arange(first, first + self.lanes), draws - 1)
            for target, by_element in varying:
                target[:] = by_element[:, taken]
            self._run(memory.ctypes.data)
            for result, source in zip(results, sources, strict=True):
                result[first : first + self.lanes] = source[: draws - first]
        self._idle_memories.put(memory)
        pairs = zip(results, self._results, strict=True)
        return [result.reshape(draws, *view.shape) for result, view in pairs]

    def _new_memory(self) -> np.ndarray:
        unaligned = np.zeros(self._bytes + ALIGNMENT, np.uint8)
        memory = unaligned[-unaligned.ctypes.data % ALIGNMENT :]
        for buffer in self._constants:
            self._array(memory, buffer)[:, 0] = buffer.values
        return memory

    def _array(self, memory: np.ndarray, buffer: Buffer) -> np.ndarray:
        """A buffer's part of the memory, by [element, lane]."""
        shape = (buffer.size, self.lanes if buffer.by_draw else 1)
        return np.ndarray(shape, buffer.dtype, memory, buffer.address)
