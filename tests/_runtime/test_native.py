"""The native back end gives what JAX gives, operation by operation."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from hpvjax._runtime.native import routine
from hpvjax._runtime.native.function import NativeFunction
from hpvjax._runtime.native.program import Unsupported
from hpvjax._runtime.native.sharing import with_shared_code

DRAWS = 11
"""No multiple of any number of lanes."""

ROWS = np.array([2, 0, 2, 7, -1])


def natively(function, shared, by_draw):
    jaxpr = jax.make_jaxpr(function)(shared, by_draw[0])
    return NativeFunction(jaxpr, [False, True])([shared, by_draw], len(by_draw))


def a_long_function(x):
    for number in range(60):
        x = jnp.roll(x, 1) * 0.9 + number
    return x


def calls_a_subroutine_thrice(shared, x):
    call = jax.jit(a_long_function)
    return call(call(x)) + call(shared)


@jax.jit
@with_shared_code
def a_shared_function(shared, x):
    waves = a_long_function(x) * np.arange(6.0)
    return waves.T[::-1], shared, (x > 0).sum(), 2 * shared


def calls_shared_code(shared, x):
    """Once with arguments that all draws share, once in a branch, and once in a loop."""
    first = a_shared_function(shared, x)
    in_a_branch = lax.cond(x[0, 0] > 0, lambda: a_shared_function(x, x)[0], lambda: x.T)
    in_a_loop = lax.fori_loop(0, 2, lambda _, y: x + a_shared_function(y, y)[0].T / 1e4, shared)
    return (
        first,
        a_shared_function(shared, first[0].T),
        a_shared_function(shared, shared),
        in_a_branch,
        in_a_loop,
    )


def takes_apart_what_it_joined(shared, x):
    joined = jnp.concatenate([x, shared.T.reshape(4, 6), x[::-1] + 1], axis=1)
    stacked = jnp.stack([joined, 2 * joined], axis=1)
    within_one_part = (stacked[1:3, 0, 7:11], joined[2, 13:], jnp.unstack(stacked.T, axis=1))
    across_parts = (joined[:, 4:8], joined[:, ::7], joined.ravel()[3:40], joined.reshape(8, 9)[1:3])
    return within_one_part, across_parts, joined.at[1:3, 5:8].add(x[:2, :3])


def repeats_work_in_nested_loops(shared, x):
    def outer(carry, row):
        def inner(value, _):
            return value * jnp.tanh(x).sum(axis=0) + jnp.exp(row) * jnp.cos(shared[0]), None

        return lax.scan(inner, carry, length=3)[0], jnp.stack([row, x[0] ** 2])

    return lax.scan(outer, shared[1], x)


def solves_a_linear_system(shared, x):
    def solve(_, right):
        return right / (3 + shared**2)

    return lax.custom_linear_solve(lambda y: y * (3 + shared**2), x, solve, symmetric=True)


def builds_its_carry_in_parts(shared, x):
    def step(carry, row):
        older = jnp.concatenate([row[:1], carry[:-1] * shared[0, 1:]])
        return older, jnp.stack([older, carry]).sum(axis=0)

    return lax.scan(step, x[0], x)


def loops_for_as_long_as_each_row_needs(shared, x):
    def one_row(row):
        def grow(state):
            return state[0] * 1.5 + 0.1, state[1] + 1

        return lax.while_loop(lambda state: state[0].sum() < 40, grow, (jnp.abs(row), 0))

    return jax.vmap(one_row)(x)


def slides_a_window(shared, x):
    def step(table, turn):
        window = lax.dynamic_slice_in_dim(x, turn - 1, 2, axis=1)
        return lax.dynamic_update_slice(table, 2 * window, (0, turn)), table[turn % 4]

    return lax.scan(step, shared, jnp.arange(8), reverse=True)


def draws_random_numbers(shared, x):
    keys = jax.random.split(jax.random.key((1e15 * x[0, 0]).astype(int)), 3)
    return (
        jax.random.uniform(keys[0], (2, 3)),
        jax.random.normal(keys[1], (5,)),
        jax.random.exponential(keys[2]),
    )


FUNCTIONS = {
    "arithmetic": lambda s, x: (x * s - x / s, -x, x**3, x**-2, abs(x), jnp.sign(x), x % 0.3),
    "functions": lambda s, x: (
        *(jnp.sqrt(x), lax.rsqrt(x), jnp.abs(x) ** s, jax.nn.sigmoid(x), jnp.tanh(x)),
        *(lax.lgamma(x), lax.erf(x), jnp.logaddexp(x, s), jnp.round(3 * x), jnp.floor(x)),
    ),
    "powers": lambda s, x: (x**s, x ** jnp.round(2 * s), jnp.maximum(x, 0) ** jnp.round(s)),
    "bits": lambda s, x: lax.bitcast_convert_type(~lax.bitcast_convert_type(x, np.int64), float),
    "the beta function": lambda s, x: jax.scipy.special.betaln(jnp.abs(x), 50 * jnp.abs(s)),
    "the digamma function": lambda s, x: jax.grad(lambda x: lax.lgamma(x * x + 2).sum())(x),
    "random numbers": draws_random_numbers,
    "choices": lambda s, x: (
        *(jnp.where((x > s) & ~(x > 1) | (s < 0), x, s), jnp.clip(x, -0.5, s)),
        *(jnp.maximum(jnp.log(x), s), jnp.minimum(s, jnp.log(x)), jnp.isfinite(jnp.log(x))),
    ),
    "types": lambda s, x: ((9 * x).astype(int) // 2, (x > 0) * 1.0, x.astype(np.float32) * 2),
    "views": lambda s, x: (
        x.T.reshape(3, 8)[::-1, 1::3],
        x[:, None, 2] * s[None, :3, :2].sum(0)[0],
    ),
    "joins": lambda s, x: (jnp.hstack([x, s]), jnp.stack([s, x], 1), jnp.tile(x, (2, 3)), x[:0]),
    "padding": lambda s, x: (lax.pad(x, 7.0, [(1, 2, 1), (-1, -2, 0)]), jnp.pad(x, 1, mode="edge")),
    "gathers": lambda s, x: (
        x[ROWS],
        jnp.take(x, ROWS, axis=1),
        x[ROWS % 4, ROWS % 6],
        jnp.diag(x),
    ),
    "indices by draw": lambda s, x: (
        *(s[x[0].argmax() % 4], x[:, x[1].argmin()], (x > 0)[x.argmax(0), np.arange(6)]),
        jnp.take(x[0], (4 * x).astype(int)),
    ),
    "batched gathers": lambda s, x: jnp.take_along_axis(x, ROWS[:4, None] % 6, axis=1),
    "scatters": lambda s, x: (s.at[ROWS].add(x[0]), x.at[:, 1].set(s[:, 0]), x.at[ROWS[3:]].set(1)),
    "reductions": lambda s, x: (x.sum(0), x.sum(), x.prod(1), x.max(1), x.min(), (x > 1).any(0)),
    "positions": lambda s, x: (x.argmax(1), x.argmin(), jnp.log(x).argmax(0), (x > 0).argmax(1)),
    "running": lambda s, x: (x.cumsum(1), x.cumprod(0), lax.cummin(x, 1, reverse=True)),
    "products": lambda s, x: (x @ s.T, x[0] @ x[1], jnp.einsum("ab,ac->abc", x, s)),
    "a tiled product": lambda s, x: jnp.tile(x, (3, 4)) @ jnp.tile(s.T, (4, 3)),
    "branches": lambda s, x: lax.cond(x[0, 0] > 0, lambda: x + s, lambda: x.cumsum(0)),
    "a gradient": lambda s, x: jax.grad(lambda x: builds_its_carry_in_parts(x, x)[1].var())(x),
    "only shared": lambda s, x: (jnp.exp(s).sum(0), s, 2.0),
    "a subroutine": calls_a_subroutine_thrice,
    "shared code": calls_shared_code,
    "parts of a join": takes_apart_what_it_joined,
    "work that loops repeat": repeats_work_in_nested_loops,
    "a linear solve": solves_a_linear_system,
    "a scan": builds_its_carry_in_parts,
    "a loop": loops_for_as_long_as_each_row_needs,
    "windows": slides_a_window,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_operation_gives_what_jax_gives(name):
    generator = np.random.default_rng(0)
    shared = generator.normal(size=(4, 6))
    by_draw = generator.normal(size=(DRAWS, 4, 6))
    expected = jax.jit(jax.vmap(FUNCTIONS[name], (None, 0)))(shared, by_draw)
    found = natively(FUNCTIONS[name], shared, by_draw)
    for ours, theirs in zip(found, jax.tree.leaves(expected), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-14)


def test_shared_code_is_compiled_once_for_two_programs(monkeypatch):
    function = jax.jit(with_shared_code(a_long_function))
    by_draw = np.random.default_rng(0).normal(size=(DRAWS, 6))
    natively(lambda _, x: function(x), 0.0, by_draw)
    compile_steps = mock.Mock(wraps=routine.compile_steps)
    monkeypatch.setattr(routine, "compile_steps", compile_steps)
    (found,) = natively(lambda shared, x: function(x + shared).sum(), 1.0, by_draw)
    assert compile_steps.call_count == 1
    np.testing.assert_allclose(found, jax.vmap(a_long_function)(by_draw + 1).sum(1), rtol=1e-12)


def test_exponentials_and_logarithms_are_right_to_the_last_places():
    sizes = 10.0 ** np.random.default_rng(0).uniform(-300, 300, 2000)
    moderate = np.linspace(-700, 709.7, 2001)
    near_one = np.linspace(0.5, 2, 2001)
    special_values = [0.0, 1.0, -1.0, -800.0, 710.0, 1.7e308, np.inf, -np.inf, np.nan]
    x = np.concatenate([sizes, -sizes, moderate, near_one, near_one - 1, special_values])
    functions = ("exp", "expm1", "log", "log1p")
    found = natively(lambda _, x: [getattr(jnp, name)(x) for name in functions], 0.0, x)
    for name, ours in zip(functions, found, strict=True):
        with np.errstate(all="ignore"):
            expected = getattr(np, name)(x)
        np.testing.assert_allclose(ours, expected, rtol=1e-15, atol=1e-307, err_msg=name)


def test_expm1_in_32_bits_is_right_to_the_last_places():
    sizes = 10.0 ** np.linspace(-30, 2.5, 2000)
    x = np.concatenate([sizes, -sizes, [0, np.inf, -np.inf, np.nan]]).astype(np.float32)
    (found,) = natively(lambda _, x: jnp.expm1(x), 0.0, x)
    with np.errstate(over="ignore"):
        expected = np.expm1(x.astype(float)).astype(np.float32)
    np.testing.assert_allclose(found, expected, rtol=3e-7)


def test_a_draw_is_the_same_to_the_last_bit_whatever_it_is_computed_with():
    by_draw = np.random.default_rng(0).normal(size=(DRAWS, 4, 6))
    by_draw[3] = np.nan
    together = natively(loops_for_as_long_as_each_row_needs, 0.0, by_draw)
    alone = natively(loops_for_as_long_as_each_row_needs, 0.0, by_draw[2:3])
    assert len(np.unique(together[1])) > 3
    np.testing.assert_array_equal(together[0][2], alone[0][0])


def test_the_c_librarys_functions_are_found():
    x = np.linspace(0.1, 50, DRAWS)
    (found,) = natively(lambda _, x: lax.lgamma(x), 0.0, x)
    np.testing.assert_allclose(found, special.gammaln(x), rtol=1e-13)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda s, x: jnp.sort(x), "no rule for JAX's operation 'sort'"),
        (lambda s, x: s.at[x.argmax()].set(0), "changed at an index that differs between draws"),
        (lambda s, x: x.astype(np.uint8) + 1, "the type uint8"),
    ],
)
def test_what_cannot_be_compiled_is_refused_with_its_reason(function, reason):
    with pytest.raises(Unsupported, match=reason):
        natively(function, np.ones(3), np.ones((DRAWS, 3)))
