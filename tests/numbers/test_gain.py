"""A gain is read from a map's formulas, and must have the value and the derivative that JAX gives it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs

GAINS = {
    "linear": lambda a: 0.5 + 2 * a,
    "a NumPy constant": lambda a: np.sqrt(0.3) + a,
    "exp": lambda a: jnp.exp(-a) / 2,
    "log": lambda a: jnp.log(2 + a),
    "cos": lambda a: jnp.cos(7 * a + 1),
    "a choice": lambda a: jnp.where(a > -1, 0.7 + a, 0.2),
    "whole numbers": lambda a: 0.6 + (a * 10).astype(int) / 100 + a,
    "softplus": jax.nn.softplus,
    "a stopped gradient": lambda a: 0.5 + jax.lax.stop_gradient(a) + a / 20,
}


def linear_map(gain):
    return jaxcs.Model(lambda x, p: gain(p.a) * x + 0.3, parameters={"a": 0.1})


def exact_exponent(gain, a):
    return jnp.log(abs(gain(a) - 0.01))


@pytest.mark.parametrize("gain", GAINS.values(), ids=GAINS)
def test_its_value_in_float32(gain):
    model, values = linear_map(gain), {"a": 0.11, "sigma": 0.01}
    with jax.enable_x64(False):
        exact = float(exact_exponent(gain, jnp.array(0.11)))
        pure = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), values, [0.1], steps=100)
    scanned = jaxcs.scan("complete:2", model=model, set=values, precision="float32", steps=100)
    assert [pure.transverse[0], scanned.transverse.item()] == pytest.approx([exact] * 2, abs=1e-4)


@pytest.mark.parametrize("name", ["log", "softplus", "a stopped gradient"])
def test_its_derivative(name, x64):
    reduced = jaxcs.reduce("complete:2", model=linear_map(GAINS[name]))
    slope = jax.grad(lambda a: jaxcs.exponents(reduced, {"a": a, "sigma": 0.01}, [0.1], steps=100).transverse[0])
    assert slope(0.0) == pytest.approx(jax.grad(exact_exponent, 1)(GAINS[name], 0.0))


@pytest.mark.parametrize("start", [0.0, 0.1])
def test_one_whose_last_digits_matter(start):
    """The orbit comes to rest at 0, so the state shows nothing of them."""
    model = jaxcs.Model(lambda x, p: (0.5 + 1e6 * (p.a - p.b)) * x, parameters={"a": 1.0000002, "b": 1})
    with jax.enable_x64(False):
        pure = jaxcs.exponents(jaxcs.reduce("complete:2", model=model), {"sigma": 0.1}, [start])
    scanned = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, start=start, precision="float32")
    assert [pure.transverse[0], scanned.transverse.item()] == pytest.approx([np.log(0.6)] * 2, abs=1e-4)
