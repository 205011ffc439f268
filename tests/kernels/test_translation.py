"""Each way to run a batch, against JAX's own vmap."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxcs.kernels import batched, lanes, native
from jaxcs.kernels.batched import Target

TABLE = np.random.default_rng(0).normal(size=(40, 40))


def ring_buffer(n, x):
    def step(t, carry):
        x, past = carry
        lag = (t - jnp.floor(3 * abs(x[0])).astype(int)) % 5
        x = 0.5 * x[::-1] + jnp.sin(past[lag])
        return x, past.at[t % 5].get() * 0 + lax.dynamic_update_index_in_dim(past, x, t % 5, 0)

    def stretch(carry, end):
        carry = lax.fori_loop(0, end, step, carry)
        return carry, carry[0].sum()

    return lax.scan(stretch, (x, jnp.zeros((5, len(x)))), n + jnp.arange(3))


def swap(n, x):
    return lax.fori_loop(0, n, lambda _, pair: (pair[1], pair[0] + jnp.roll(pair[1], 1)), (x, 2 * x))


FUNCTIONS = {
    "arithmetic": lambda n, x: (x**3 - 2 / x, jnp.sign(x), x % 0.3, jnp.clip(x, -0.2, 0.5), jnp.round(3 * x), x**-2),
    "library": lambda n, x: (jnp.arctan2(x, x[::-1]), abs(x) ** x, jnp.log1p(abs(x)), jax.nn.sigmoid(x), jnp.tan(x)),
    "products": lambda n, x: (TABLE[: len(x), : len(x)] @ x, jnp.outer(x, x).sum(1), x.max(), jnp.prod(x), x @ x),
    "tables": lambda n, x: (jnp.interp(x, np.linspace(-1, 1, 40), TABLE[0]), jnp.polyval(TABLE[1, :5], x)),
    "indexing": lambda n, x: (x.at[1].add(x[0]), x[np.array([2, 0])], jnp.pad(x, 2), jnp.stack([x, -x]).ravel()),
    "branch": lambda n, x: lax.cond(x[0] > 0, lambda: x * n, lambda: jnp.concatenate(jnp.split(x, [1])[::-1])),
    "ring buffer": ring_buffer,
    "swap": swap,
}


def table_after_a_loop(n, x):
    table = 2 * x
    picked = lax.fori_loop(0, n, lambda at, total: total + table[at], 0.0)
    return picked, table[n + 1]


def loop_in_a_condition(n, x):
    def goes_on(count):
        return lax.while_loop(lambda k: k < 3, lambda k: k + 1, count[0]) < 5

    return lax.while_loop(goes_on, lambda count: (count[0] + 1, count[1] + 1), (n, x))


def whole(x, dtype):
    return (3 * x).astype(np.int64).astype(dtype)


FAR = np.array([-(2**30), -5, -1, 3, 4, 2**30])
LOWEST = np.iinfo(np.int64).min
SHIFTS = (lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic)
# Each is given n = 0.
EDGES = {
    "gathers": lambda n, x: [x.at[FAR + n].get(mode=mode) for mode in (None, "clip", "fill")],
    "scatters": lambda n, x: [x.at[FAR + n].set(7.0, mode=mode) for mode in ("promise_in_bounds", "clip", "drop")],
    "a window past the end": lambda n, x: lax.dynamic_update_slice(x, x[:2], [whole(x[0], int)]),
    "an empty window": lambda n, x: lax.dynamic_update_slice(x, x[:0], [n]),
    "the largest unsigned index": lambda n, x: lax.dynamic_slice(x, [(n - 1).astype(np.uint64)], [1]),
    "padding that shifts": lambda n, x: lax.pad(x, 9.0, [(-1, 1, 0)]),
    "a loop of no turns": table_after_a_loop,
    "a scan of no turns": lambda n, x: lax.scan(lambda y, row: (y * row, y), x, np.zeros(0)),
    "a loop in a condition": loop_in_a_condition,
    "floats to integers": lambda n, x: [(x * 3e9).astype(dtype) for dtype in (np.uint32, np.int32, np.uint8)],
    "long extremes": lambda n, x: [jnp.tile(whole(x, np.int64) - 2**40, 9).max(), jnp.tile(whole(x, "u1"), 9).min()],
    "shifts": lambda n, x: [shift(whole(x, np.int8), whole(3 * x[::-1], np.int8)) for shift in SHIFTS],
    "division by zero": lambda n, x: [lax.div(whole(x, int), n), lax.rem(whole(x, int), n), lax.div(n + LOWEST, n - 1)],
    "the sign of an unsigned number": lambda n, x: lax.sign(whole(x, np.uint32)),
    "products of truth values": lambda n, x: (x > 0) @ (x > -1),
}


@pytest.mark.parametrize(("size", "width", "unroll"), [(3, 8, 24), (40, 16, 4), (40, 1, 4)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_native_code_equals_vmap(x64, name, size, width, unroll):
    function, x = FUNCTIONS[name], np.random.default_rng(1).normal(size=(21, size))
    traced = jax.make_jaxpr(function)(np.int64(7), x[0])
    found = native.Native(traced, 1, width, unroll)([np.array(7), x], len(x))
    for ours, theirs in zip(found, jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(7, x)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(("width", "unroll"), [(8, 24), (4, 0), (1, 4)])
@pytest.mark.parametrize("name", EDGES)
def test_native_code_equals_vmap_at_the_edges(x64, name, width, unroll):
    function, x = EDGES[name], np.random.default_rng(1).normal(size=(5, 4))
    outputs = native.Native(jax.make_jaxpr(function)(np.int64(0), x[0]), 1, width, unroll)([np.array(0), x], len(x))
    for ours, theirs in zip(outputs, jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(0, x)), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("target", [Target(True, 8, 4, False), Target(False, 8, 0, True), Target(False, 8, 0, False)])
def test_no_points_give_empty_results(x64, target):
    assert batched.batched(lambda _, x: jnp.outer(x, x), (), np.zeros((0, 3)), target).shape == (0, 3, 3)


@pytest.mark.parametrize("reverse", [False, True])
def test_two_elementwise_loops_each_stack_their_own_rows(x64, reverse):
    def function(_, x):
        return [lax.scan(lambda y, _: (y + 1, y), start, length=3, reverse=reverse)[1] for start in (x, -x)]

    x = np.arange(6.0).reshape(3, 2)
    stacks = batched.batched(function, (), x, Target(False, 8, 0, True))
    assert np.array_equal(stacks, jax.vmap(function, (None, 0))((), x))


@pytest.mark.parametrize("reads_again", [False, True])
def test_a_loop_overwrites_what_another_has_read_only_if_nothing_else_needs_it(x64, reads_again):
    def program(n, x):
        grown = lax.fori_loop(0, n, lambda _, y: y + jnp.roll(y, 1), x)
        doubled = 2 * grown
        total = lax.fori_loop(0, n, lambda at, total: total + grown[at], 0.0)
        shrunk = lax.fori_loop(0, n, lambda at, y: y.at[at].set(0.0), grown)
        return total, shrunk + doubled if reads_again else shrunk

    x = np.random.default_rng(0).normal(size=(5, 40))
    results = batched.batched(program, np.int64(3), x, Target(True, 4, 4, False))
    for ours, theirs in zip(results, jax.vmap(program, (None, 0))(3, x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)


def test_constant_indices_need_no_memory(x64):
    """So that they also suit a GPU's elementwise loop, and formulas."""

    def function(x):
        index = np.array([2, 7, -1])
        return x.at[index].add(x[:3]).at[index].get(mode="fill", fill_value=5)

    x = np.arange(12.0).reshape(3, 4)
    (values,) = lanes.in_xla(jax.make_jaxpr(function)(x[0]), 0, 1, x.T)
    assert np.array_equal(values.T, jax.vmap(function)(x))


def orbit(ends, x):
    def stretch(x, end):
        x = lax.fori_loop(0, end, lambda _, x: jnp.cos(x[::-1]) - jnp.floor(x) / 4, x)
        return x, jnp.log(abs(x))

    return lax.scan(stretch, x, ends)


@pytest.mark.parametrize("way", ["xla", "pallas"])
def test_elementwise_programs_equal_vmap(x64, way):
    ends, x = np.array([3, 0, 11]), np.random.default_rng(0).normal(size=(200, 2))
    traced = jax.make_jaxpr(orbit)(ends, x[0])
    program = partial(lanes.in_xla, traced, 1, 2) if way == "xla" else partial(lanes.in_pallas, traced, 1, True)
    found = batched.on_device(program, traced, 1, 256)([ends, x], len(x))
    for ours, theirs in zip(found, jax.vmap(orbit, (None, 0))(ends, x), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


def test_native_code_inside_jit_and_nested_vmap(x64):
    x = np.random.default_rng(0).normal(size=(3, 5, 2))
    function = native.inside_jax(jax.make_jaxpr(lambda a, x: a * jnp.sin(x))(1.0, x[0, 0]), 8, 4)
    (found,) = jax.jit(jax.vmap(jax.vmap(function, (None, 0))))(np.arange(3.0), x)
    np.testing.assert_allclose(found, np.arange(3)[:, None, None] * np.sin(x), atol=1e-14)


@pytest.mark.parametrize("error", [0, 1])
def test_a_pallas_kernel_is_used_only_if_it_agrees_with_xla(x64, monkeypatch, caplog, error):
    real, x = lanes.in_pallas, np.random.default_rng(0).normal(size=(9, 2))
    monkeypatch.setattr(batched, "takes_pallas", lambda _: True)
    monkeypatch.setattr(lanes, "in_pallas", lambda a, b, _, *arrays: [y + error for y in real(a, b, True, *arrays)])
    found = batched.batched(partial(orbit), np.array([2]), x, Target(False, 16, 0, True))
    np.testing.assert_allclose(found[0], jax.vmap(orbit, (None, 0))(np.array([2]), x)[0], atol=1e-12)
    assert ("XLA loop is used" in caplog.text) == bool(error)
