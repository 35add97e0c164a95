"""How near each native kernel comes to the most arithmetic that one core of this machine can do.

    python benchmarks/kernels.py

- `solve`: the equilibrium and the likelihood of the first release's US study, for four groups.
- `projection`: that equilibrium, the century of each scenario, and the outcomes that a run reports.
- `changing_world`: the likelihood through 50 years with three risk strata.

Operations are counted as they run, in a copy of the machine code that has counters. They are the
additions, multiplications and divisions of floating-point numbers, including those within `exp` and
`log`. The peak is measured, by a loop of nothing but fused multiply-adds, which count as two.
`share_of_limit` is the time that a kernel's operations would take at the peak, over the processor
time that it does take with the Python around it. It says nothing of whether fewer would do.
"""

import ctypes
import json
import re
import statistics
import sys
from collections import Counter
from unittest import mock

import numpy as np
import work
from measuring import CHANGING_WORLD, FIRST_RELEASE_US, processor_seconds_taken, result_of_process

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.hardware import Hardware, running_on
from hpvjax._runtime.native import machine

BYTES = {"double": 8, "float": 4}
"""The size of a number, by LLVM's name for its type."""

DRAWS = {"solve": 1024, "projection": 32, "changing_world": 64}

_ARITHMETIC = re.compile(r"= f(?:add|sub|mul|div) [a-z ]*<(\d+) x (double|float)>")
_MULTIPLY_ADD = re.compile(r"= call [a-z ]*<(\d+) x (double|float)> @llvm\.(?:fma|fmuladd)\.")
_END_OF_BLOCK = re.compile(r"\s*(br|ret|switch) ")


def with_counters(text, counts):
    """An LLVM module, changed so that each block adds its operations to `counts` as it runs.

    Args:
        text: The module. Its arithmetic must all be on vectors, as the native back end's is.
        counts: An array of 64-bit integers, with one for each of the types in `BYTES`.
    """
    lines = []
    in_block = Counter()
    for line in text.splitlines():
        for pattern, operations in ((_ARITHMETIC, 1), (_MULTIPLY_ADD, 2)):
            if match := pattern.search(line):
                lanes, number_type = match.groups()
                in_block[number_type] += operations * int(lanes)
        if _END_OF_BLOCK.match(line):
            for number_type, operations in in_block.items():
                address = counts[list(BYTES).index(number_type) :].ctypes.data
                counter = f"ptr inttoptr (i64 {address} to ptr)"
                lines.append(
                    f"%count{len(lines)} = atomicrmw add {counter}, i64 {operations} monotonic"
                )
            in_block.clear()
        lines.append(line)
    return "\n".join(lines)


def multiply_add_loop(number_type, turns, sums=12):
    """An LLVM module that repeats multiply-adds in full registers, and its number of operations.

    There are enough independent sums to keep every unit busy, and few enough to stay in registers.
    """
    lanes = machine.lane_count() * BYTES["double"] // BYTES[number_type]
    vector = f"<{lanes} x {number_type}>"
    lines = ["define void @run(ptr %memory) {", "start:"]
    # Volatile loads and stores keep the compiler from seeing that all the sums are the same.
    lines += [f"%first{i} = load volatile {vector}, ptr %memory, align 1" for i in range(sums + 1)]
    lines += ["br label %loop", "loop:", "%turn = phi i64 [0, %start], [%next, %loop]"]
    lines += [f"%sum{i} = phi {vector} [%first{i}, %start], [%new{i}, %loop]" for i in range(sums)]
    for i in range(sums):
        lines.append(f"%product{i} = fmul contract {vector} %sum{i}, %first{sums}")
        lines.append(f"%new{i} = fadd contract {vector} %product{i}, %first{sums}")
    lines += ["%next = add i64 %turn, 1", f"%more = icmp ne i64 %next, {turns}"]
    lines += ["br i1 %more, label %loop, label %end", "end:"]
    lines += [f"store volatile {vector} %new{i}, ptr %memory, align 1" for i in range(sums)]
    return "\n".join([*lines, "ret void", "}"]), 2 * lanes * sums * turns


def run_module(text):
    """Compile a module from `multiply_add_loop`, and return the processor time of one call."""
    engine = machine._load(text, optimised=True)
    run = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("run"))
    memory = np.zeros(64, np.uint8)
    return processor_seconds_taken(lambda: run(memory.ctypes.data))


def peak(number_type):
    """The most operations that one core does in a second: the best of five trials."""
    text, operations = multiply_add_loop(number_type, turns=50_000_000)
    return operations / min(run_module(text) for _ in range(5))


def kernels():
    """For each kernel, the work of its number of `DRAWS`."""
    study = hpvjax.read_study(FIRST_RELEASE_US)
    problem = work.problem_of(study)
    changing = work.problem_of(hpvjax.read_study(CHANGING_WORLD))
    return {
        "solve": work.solves(problem, DRAWS["solve"]),
        "projection": work.projections(study, problem.model, DRAWS["projection"]),
        "changing_world": work.solves(changing, DRAWS["changing_world"]),
    }


def count_operations():
    """Each kernel's operations for one draw, by type of number."""
    counts = np.zeros(len(BYTES), np.int64)
    load = machine._load

    def load_with_counters(text, optimised):
        return load(with_counters(text, counts), optimised)

    results = {}
    with mock.patch.object(machine, "_load", load_with_counters):
        for name, kernel in kernels().items():
            counts[:] = 0
            kernel()
            if not counts.any():
                sys.exit(f"The native back end did not run the kernel `{name}`.")
            results[name] = dict(zip(BYTES, (counts / DRAWS[name]).tolist(), strict=True))
    return results


def measure():
    """Each kernel's operations, its time and its share of the limit."""
    # The code with counters is slow and would be reused, so it has a process of its own.
    counted = result_of_process(sys.executable, __file__, "--count")
    peaks = {number_type: peak(number_type) for number_type in BYTES}
    results = {"peak_gflops": {name: round(value / 1e9, 1) for name, value in peaks.items()}}
    for name, kernel in kernels().items():
        kernel()  # This call compiles.
        seconds = statistics.median(processor_seconds_taken(kernel) for _ in range(5)) / DRAWS[name]
        operations = counted[name]
        least_seconds = sum(operations[number_type] / peaks[number_type] for number_type in BYTES)
        results[name] = {
            "million_operations": {key: round(value / 1e6, 1) for key, value in operations.items()},
            "milliseconds": round(1000 * seconds, 2),
            "gflops": round(sum(operations.values()) / seconds / 1e9, 1),
            "share_of_limit": round(least_seconds / seconds, 2),
        }
    return results


if __name__ == "__main__":
    job = count_operations if sys.argv[1:] == ["--count"] else measure
    with running_on(Hardware(threads=1)):
        print(json.dumps(in_64_bits(job)()))
