"""A kink or a jump gets its status, with whichever of JAX's operations it is written."""

import jax.numpy as jnp
import pytest
from jax import lax

import jaxcs
from jaxcs import Status


def beside_zero(x):
    return jnp.array([0.0, x])


RECTIFIERS = {
    "max": lambda x: beside_zero(x).max(),
    "min": lambda x: -beside_zero(-x).min(),
    "clamp": lambda x: lax.clamp(0.0, x, 1.0),
    "sort": lambda x: jnp.sort(beside_zero(x))[1],
    "cummax": lambda x: lax.cummax(beside_zero(x))[1],
    "top_k": lambda x: lax.top_k(beside_zero(x), 1)[0][0],
    "scatter": lambda x: jnp.zeros(2).at[0].max(x)[0],
    "bessel": lambda x: (x + 1 - lax.bessel_i0e(x)) / 2,
    "eigvalsh": lambda x: jnp.linalg.eigvalsh(jnp.diag(beside_zero(x)))[1],
}
STEPS = {
    "argsort": lambda x: 1.0 * jnp.argsort(beside_zero(x))[1],
    "top_k": lambda x: 1.0 * lax.top_k(beside_zero(x), 1)[1][0],
    "qr": lambda x: jnp.linalg.qr(jnp.array([[x], [1.0]]))[1][0, 0],
    "branch cut": lambda x: jnp.log(lax.complex(-1 + 0 * x, x)).imag,
}


@pytest.mark.parametrize("name", RECTIFIERS)
def test_a_map_at_rest_on_a_kink(name):
    model = jaxcs.Model(lambda x, p: 0.5 * x + 0.7 * RECTIFIERS[name](x), coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="0", steps=200)
    assert found.status == Status.no_derivative


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_a_cycle_that_crosses_a_low_jump(name):
    def cycle(state, p):
        x, y = state
        inside = 1 - x**2 - y**2
        growth = 1e-4 * STEPS[name](inside + 0.9 * x) + 0.02 * inside
        return growth * x - y, growth * y + x

    model = jaxcs.Model(cycle, variables=2, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.05}, start="1,0", steps=5000, dt=0.02)
    assert found.status == Status.discontinuous
