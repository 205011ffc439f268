"""A gradient of `jaxcs.exponents` is right or NaN, where differentiating the steps would give a wrong number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow

import jaxcs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64")]


@pytest.mark.parametrize("steps", [20, 60, 200, 1000])
def test_moves_of_a_chaotic_orbit_that_cancel_leave_no_rounding_behind(steps):
    """beta + 4 sigma sets the orbit, and the exponent is a constant plus log|beta - 2 sigma|."""
    reduced = jaxcs.reduce("ring:6,2", "1-6", set={"beta": "5-4*sigma"})

    def exponent(sigma):
        return jaxcs.exponents(reduced, {"sigma": sigma}, [1.0], steps=steps, transient=0).transverse[0]

    exact = -6 / (5 + 6 * 0.55)
    assert jax.jacfwd(exponent)(-0.55) == pytest.approx(exact, rel=1e-6)
    in_reverse = jax.jit(jax.vmap(jax.grad(exponent)))(jnp.array([-0.55]))[0]
    assert np.isnan(in_reverse) or in_reverse == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_moving_an_orbit_across_a_kink_has_no_gradient(derivative):
    model = flow(lambda x, p: -x + jnp.maximum(0.8 * x + p.drive + jnp.sin(p.t), 0), parameters={"drive": -0.2})
    reduced = jaxcs.reduce("complete:2", "1 2", model=model)

    def exponent(params):
        return jaxcs.exponents(reduced, params, [0.0], steps=3000).transverse[0]

    crossing = derivative(exponent)({"sigma": 0.1, "drive": -0.2})
    assert crossing["sigma"] == pytest.approx(-2, rel=1e-6)
    assert np.isnan(crossing["drive"])
    above_threshold = derivative(exponent)({"sigma": 0.1, "drive": 3.0})
    assert above_threshold == pytest.approx({"sigma": -2, "drive": 0}, abs=1e-6)


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd])
def test_moving_the_chaotic_orbit_of_a_piecewise_linear_map_has_no_gradient(derivative):
    def skew_tent(x, p):
        return jnp.where(x < p.a, x / p.a, (1 - x) / (1 - p.a))

    model = jaxcs.Model(skew_tent, H=skew_tent, parameters={"a": 0.3}, coupling="laplacian", start_range=(0, 1))
    reduced = jaxcs.reduce("complete:2", "1 2", model=model)

    def exponent(sigma, a):
        return jaxcs.exponents(reduced, {"sigma": sigma, "a": a}, [0.123], steps=2000).transverse[0]

    assert derivative(exponent, 0)(0.1, 0.3) == pytest.approx(-2 / 0.8)
    assert np.isnan(derivative(exponent, 1)(0.1, 0.3))


def test_an_exponent_of_minus_infinity_spoils_no_other_gradient():
    """The mode along the pattern has the factor 0, and the transverse one -2 sigma. The unit is beyond float32."""
    model = jaxcs.Model(lambda x, p: 0 * x + p.unit, H=lambda x, p: x, parameters={"unit": 1e-20}, coupling="laplacian")
    with jax.enable_x64(False):
        reduced = jaxcs.reduce("complete:2", "1 2", model=model)

        def exponent(sigma):
            return jaxcs.exponents(reduced, {"sigma": sigma}, [1e-20], steps=200).transverse[0]

        assert jax.value_and_grad(exponent)(0.2) == pytest.approx((np.log(0.4), 5), rel=1e-5)


@pytest.mark.parametrize("swing", [1e-3, 0.1, 10])
@pytest.mark.parametrize("has_range", [True, False])
def test_float32_gives_no_wrong_gradient_about_a_large_offset(swing, has_range):
    """u = (x - 300) / swing follows u' = 1 - a u - u^3."""
    model = flow(
        lambda x, p: swing - p.a * (x - 300) - (x - 300) ** 3 / swing**2,
        parameters={"a": 1},
        start_range=(300, 300 + swing) if has_range else (-1, 1),
    )
    rest = np.roots([1, 0, 1, -1]).real.max()
    with jax.enable_x64(False):
        reduced = jaxcs.reduce("complete:2", "1 2", model=model)

        def exponent(a):
            return jaxcs.exponents(reduced, {"sigma": 0.1, "a": a}, [300 + swing / 2], steps=2000).transverse[0]

        gradient = jax.grad(exponent)(1.0)
    is_right = gradient == pytest.approx(6 * rest**2 / (1 + 3 * rest**2) - 1, rel=0.01)
    assert is_right or (np.isnan(gradient) and swing < 10)
