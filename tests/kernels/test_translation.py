"""Each way to run a batch, against JAX's own vmap."""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxcs.kernels import batched, cache, lanes, native
from jaxcs.kernels.arrays import Unsupported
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


@pytest.mark.parametrize(("size", "width", "unroll"), [(3, 8, 24), (40, 16, 4), (40, 1, 4)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_native_code_equals_vmap(x64, name, size, width, unroll):
    function, x = FUNCTIONS[name], np.random.default_rng(1).normal(size=(21, size))
    traced = jax.make_jaxpr(function)(np.int64(7), x[0])
    found = native.Native(traced, 1, width, unroll)([np.array(7), x], len(x))
    for ours, theirs in zip(found, jax.tree.leaves(jax.jit(jax.vmap(function, (None, 0)))(7, x)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["exp", "expm1", "log", "tanh"])
def test_elementary_functions_are_right_to_rounding_and_at_the_edges(x64, name, dtype):
    sizes = 10 ** np.random.default_rng(0).uniform(-30, 30 if name == "log" else 1.9, 20_000)
    x = np.r_[sizes, -sizes, 1 + sizes, 0, np.inf, -np.inf, np.nan, 1e3, -1e3].astype(dtype)
    (found,) = native.Native(jax.make_jaxpr(getattr(jnp, name))(x[0]), 0, 8, 4)([x], len(x))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(x), rtol=5 * np.finfo(dtype).eps)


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


def test_what_cannot_be_translated_runs_in_xla(x64):
    def function(_, x):
        return jnp.sort(x)

    x = np.random.default_rng(0).normal(size=(5, 4))
    with pytest.raises(Unsupported):
        native.Native(jax.make_jaxpr(function)((), x[0]), 0, 8, 4)
    assert np.array_equal(batched.batched(function, (), x, Target(True, 8, 4, False)), np.sort(x))


@pytest.mark.parametrize("error", [0, 1])
def test_a_pallas_kernel_is_used_only_if_it_agrees_with_xla(x64, monkeypatch, caplog, error):
    real, x = lanes.in_pallas, np.random.default_rng(0).normal(size=(9, 2))
    monkeypatch.setattr(batched, "takes_pallas", lambda _: True)
    monkeypatch.setattr(lanes, "in_pallas", lambda a, b, _, *arrays: [y + error for y in real(a, b, True, *arrays)])
    found = batched.batched(partial(orbit), np.array([2]), x, Target(False, 16, 0, True))
    np.testing.assert_allclose(found[0], jax.vmap(orbit, (None, 0))(np.array([2]), x)[0], atol=1e-12)
    assert ("XLA loop is used" in caplog.text) == bool(error)


def test_the_cache_survives_damage_and_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCS_CACHE", str(tmp_path))
    assert cache.cached("a", lambda: b"one") == cache.cached("a", lambda: b"two") == b"one"
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-1] + b"x")
    assert cache.cached("a", lambda: b"two") == b"two"
    os.utime(file, (0, 0))
    monkeypatch.setattr(cache, "MAX_BYTES", 150)
    assert cache.cached("b", lambda: bytes(100)) and not file.exists() and len(list(tmp_path.iterdir())) == 1
    monkeypatch.setenv("JAXCS_CACHE", str(next(tmp_path.iterdir()) / "not a folder"))
    assert cache.cached("c", lambda: b"three") == b"three"
