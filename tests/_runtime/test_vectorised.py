"""One function of a draw gives the same results natively, in JAX, and under `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hpvjax
from hpvjax._runtime import hardware, vectorised
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.hardware import Hardware, running_on
from hpvjax._runtime.native import function, machine
from hpvjax._runtime.vectorised import for_each_draw

BY_DRAW = np.random.default_rng(0).normal(size=(21, 50))
WAYS = {
    "native": Hardware(),
    "jax": Hardware(native=False),
    "vmap": Hardware(tuple(jax.devices("cpu"))),
}


def scaled(shared, draw):
    name, factor = shared
    return {name: factor * jnp.cumsum(draw["row"])}


@pytest.mark.parametrize("way", WAYS)
def test_each_draw_gets_its_own_answer(way, caplog):
    with running_on(WAYS[way]):
        for factor in (2.0, 3.0):
            shared = ("sums", np.array(factor))
            found = in_64_bits(for_each_draw)(scaled, shared, {"row": BY_DRAW})
            np.testing.assert_allclose(found["sums"], factor * BY_DRAW.cumsum(axis=1), atol=1e-12)
    assert not caplog.records


def test_jax_takes_over_what_the_back_end_cannot_compile_and_says_so_once(caplog):
    found = in_64_bits(for_each_draw)(lambda _, row: jnp.sort(row), None, BY_DRAW)
    np.testing.assert_array_equal(found, np.sort(BY_DRAW))
    (message,) = caplog.messages
    assert "'sort'" in message
    assert "JAX runs it instead" in message


def test_jax_takes_over_on_a_machine_that_forbids_new_machine_code(caplog, monkeypatch):
    def refuse():
        raise OSError("cannot allocate executable memory")

    monkeypatch.setattr("llvmlite.binding.check_jit_execution", refuse)
    monkeypatch.setattr(machine, "_llvm", machine._llvm.__wrapped__)
    monkeypatch.setattr(function, "lane_count", machine.lane_count.__wrapped__)
    found = in_64_bits(for_each_draw)(lambda _, row: 2 * row, None, BY_DRAW)
    np.testing.assert_array_equal(found, 2 * BY_DRAW)
    assert "cannot allocate executable memory" in caplog.text


def test_the_back_end_can_be_turned_off(monkeypatch, caplog):
    monkeypatch.delattr(vectorised, "NativeFunction")
    with hpvjax.use(native=False):
        found = in_64_bits(for_each_draw)(lambda _, row: 3 * row, None, BY_DRAW)
    np.testing.assert_array_equal(found, 3 * BY_DRAW)
    assert not caplog.records


@pytest.mark.parametrize(("memory", "width"), [(2**30, 32), (2**14, 8), (1, 1)])
def test_a_call_on_a_device_is_as_wide_as_its_memory_allows(memory, width, monkeypatch):
    monkeypatch.setattr(hardware, "UNREPORTED", memory)
    widths = []
    joined = vectorised.joined
    monkeypatch.setattr(
        vectorised, "joined", lambda parts: widths.append(len(parts[0])) or joined(parts)
    )
    with running_on(WAYS["vmap"]):
        found = in_64_bits(for_each_draw)(lambda _, row: 2 * row, None, BY_DRAW)
    np.testing.assert_array_equal(found, 2 * BY_DRAW)
    assert widths[0] == width
