"""Gradients through shared steps of native code, against a closed form."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from hpvjax._runtime.compiling import compiled, in_64_bits
from hpvjax._runtime.native import routine
from hpvjax._runtime.native_reverse import in_shared_steps
from hpvjax._runtime.vectorised import for_each_draw

YEARS = 5


def decay(start, survival, years):
    """Besides what is left, it returns an array that nothing reads, and a count."""
    left, by_year = jax.lax.scan(lambda x, _: (x * survival, x), start, length=YEARS)
    return {"left": left, "by_year": by_year, "years": years + YEARS}


def test_two_programs_share_a_step_and_its_pullback(monkeypatch, caplog):
    step = compiled(decay, kind="middling")

    def gradient(weight, survival):
        def after_two_steps(survival):
            first = step(jnp.cos(survival), survival, np.int32(0))
            return weight * step(first["left"], survival, np.int32(0))["left"]

        return jax.grad(lambda x: in_shared_steps(after_two_steps, x))(survival)

    survival = np.linspace(0.5, 1.1, 7)
    power = 2 * YEARS
    exact = survival ** (power - 1) * (power * np.cos(survival) - survival * np.sin(survival))
    np.testing.assert_allclose(in_64_bits(for_each_draw)(gradient, 1.0, survival), exact, 1e-12)

    compile_steps = mock.Mock(wraps=routine.compile_steps)
    monkeypatch.setattr(routine, "compile_steps", compile_steps)
    np.testing.assert_allclose(in_64_bits(for_each_draw)(gradient, 3.0, survival), 3 * exact, 1e-12)
    assert compile_steps.call_count == 1
    assert not caplog.text
