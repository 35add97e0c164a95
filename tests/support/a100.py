"""Compiling for an NVIDIA A100 on a machine that has none, and reading what the compiler made.

It needs JAX's CUDA plugin and NVIDIA's assembler, which `make validate` puts in `.venv-cuda`.
"""

import functools
import re
from typing import NamedTuple

from jaxlib import xla_client
from paths import ROOT

COMPILER = ROOT / ".venv-cuda"

A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  l2_cache_size: 41943040
  device_memory_size: 85100068864
  memory_bandwidth: 2039040000000
}
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-80GB"
dnn_version_info { major: 8 minor: 9 patch: 4 }
"""
"""The card, in the form in which XLA describes a target."""

NO_WORK = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
"""The operations that only name memory. Each of the others is a launch: a kernel or a copy."""


@functools.cache
def device():
    """A device for which JAX can compile, and on which it can run nothing."""
    plugin = COMPILER / "jax_plugins" / "xla_cuda13" / "xla_cuda_plugin.so"
    assert plugin.exists(), f"{plugin} is missing. `make validate` installs it."
    api = xla_client.load_pjrt_plugin_dynamically("cuda", str(plugin))
    xla_client.initialize_pjrt_plugin("cuda")
    topology = xla_client.make_c_api_device_topology(api, "", target_config=A100, topology="1x1x1")
    return topology._make_compile_only_devices()[0]


def compiled_text(lowered):
    """Compile a program that was lowered for `device()`, with XLA's default optimisations."""
    toolkit = COMPILER / "nvidia" / "cu13"
    return lowered.compile({"xla_gpu_cuda_data_dir": str(toolkit)}).as_text()


class Instruction(NamedTuple):
    operation: str
    text: str

    def called(self, roles):
        """The names of the computations that it calls in these roles, such as "body"."""
        names = re.findall(rf"\b(?:{roles})=(\{{.*?\}}|%[\w.-]+)", self.text)
        return re.findall(r"%([\w.-]+)", " ".join(names))


class Sequential(NamedTuple):
    """What a GPU must do one after another.

    Attributes:
        kernels: The launches. A copy or a call of a library counts as one.
        waits: The times that the host must read a result before it can launch anything more.
    """

    kernels: int
    waits: int


def computations(program_text):
    """The instructions of each computation in a compiled program. The outermost is "ENTRY"."""
    found = {}
    for line in program_text.splitlines():
        if header := re.match(r"(ENTRY|%[\w.-]+) .*\{$", line):
            instructions = found[header[1].removeprefix("%")] = []
        elif re.match(r"\s+(ROOT )?%[\w.-]+ = ", line):
            operation = re.search(r"[\]})] ([a-z][a-z0-9-]*)\(", line)[1]
            instructions.append(Instruction(operation, line))
    return found


def count_sequential(program_text, turns_of):
    """Count the kernels and the waits in one call of a compiled program.

    Args:
        program_text: From `compiled_text`.
        turns_of: From the line of a loop whose length the compiler does not know, to its turns.
    """
    by_name = computations(program_text)

    def of_computation(name):
        counts = [of_instruction(instruction) for instruction in by_name[name]]
        return Sequential(*map(sum, zip(*counts, strict=True)))

    def of_instruction(instruction):
        if instruction.operation == "while":
            return of_loop(instruction)
        if instruction.operation == "conditional":
            branches = instruction.called("branch_computations|true_computation|false_computation")
            longest = max(map(of_computation, branches))
            return Sequential(longest.kernels, longest.waits + 1)
        if instruction.operation == "call":
            return of_computation(*instruction.called("to_apply"))
        return Sequential(int(instruction.operation not in NO_WORK), 0)

    def of_loop(loop):
        body = of_computation(*loop.called("body"))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.text):
            return Sequential(int(known[1]) * body.kernels, int(known[1]) * body.waits)
        # The condition is computed, and read by the host, before each turn and after the last.
        turns = turns_of(loop.text)
        condition = of_computation(*loop.called("condition"))
        return Sequential(
            kernels=turns * body.kernels + (turns + 1) * condition.kernels,
            waits=turns * body.waits + (turns + 1) * (condition.waits + 1),
        )

    return of_computation("ENTRY")


def products_in_32_bits(program_text):
    """For each product of 32-bit matrices, whether it has full precision and so is not in TF32."""
    instructions = [one for many in computations(program_text).values() for one in many]
    products = [
        one.text
        for one in instructions
        if one.operation in ("dot", "convolution") or 'custom_call_target="__cu' in one.text
    ]
    full = ("operand_precision={highest,highest}", '"operand_precision":["HIGHEST","HIGHEST"]')
    return [
        any(mark in text for mark in full) for text in products if re.search(r" = \(?f32\[", text)
    ]
