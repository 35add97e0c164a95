"""From a scheduled program to machine code for this processor, by llvmlite."""

import functools
import threading
from typing import Any, NamedTuple

from hpvjax._runtime.native import special
from hpvjax._runtime.native.assembly import ENTRY, assemble, assemble_nests
from hpvjax._runtime.native.effort import busy_nests
from hpvjax._runtime.native.program import Call, Step, Unsupported, walk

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
def _load(text: str, optimised: bool) -> Any:
    """Compile a module for this processor. Its code lasts as long as the engine returned."""
    llvm = _llvm()
    with _LLVM_IN_USE:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(),
            features=llvm.get_host_cpu_features().flatten(),
            opt=int(optimised),
            jit=True,
        )
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text), machine)
        engine.finalize_object()
    return engine


@functools.cache
def _special_functions(lanes: int) -> tuple[Any, dict[str, int]]:
    """The engine that holds the functions of `special`, and their addresses."""
    engine = _load(special.module(lanes), optimised=True)
    return engine, {name: engine.get_function_address(name) for name in special.FUNCTIONS}


class MachineCode(NamedTuple):
    """A compiled program.

    Attributes:
        address: That of a C function, whose one argument is the address of the program's memory.
        engines: They hold the code, which lasts as long as they do.
    """

    address: int
    engines: tuple[Any, ...]


def compile_steps(steps: list[Step], lanes: int) -> MachineCode:
    """Compile a program whose buffers have their addresses. Only its busy nests are optimised."""
    of_special, known = _special_functions(lanes)
    busy = {f"nest{number}": nest for number, nest in enumerate(busy_nests(steps))}
    of_busy = _load(assemble_nests(busy, lanes, known), optimised=True)
    compiled: dict[Step, int] = {
        nest: of_busy.get_function_address(name) for name, nest in busy.items()
    }
    calls = [step for step in walk(steps) if isinstance(step, Call)]
    compiled |= {call: call.program.code.address for call in calls}
    of_rest = _load(assemble(steps, lanes, known, compiled), optimised=False)
    engines = (of_special, of_busy, of_rest, *(call.program.code.engines for call in calls))
    return MachineCode(of_rest.get_function_address(ENTRY), engines)
