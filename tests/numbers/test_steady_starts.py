"""Starts on unstable steady states that are right to the last digits alone, against the Jacobian's eigenvalues."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status

PRECISIONS = ["float64", pytest.param("float32", marks=pytest.mark.slow)]
DETUNING = np.linspace(0.05, 0.95, 46)
RING = {"network": "ring:4,1", "pattern": "1 3|2 4"}


def assert_exponents(found, exact):
    assert (found.status == Status.ok).all()
    assert found.transverse.max("group").values.ravel() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_fixed_point_whose_last_digits_move(precision):
    a = np.linspace(0.38, 1.4, 103)
    x = (-0.7 + np.sqrt(0.49 + 4 * a)) / (2 * a)
    values = {"a": a, "sigma": 0.05, "X": "(-0.7+sqrt(0.49+4*a))/(2*a)"}
    found = jaxcs.scan("complete:2", model="henon", set=values, start="X,0.3*X", precision=precision)
    trace = 2 * a * x + 0.1
    assert_exponents(found, np.log(trace / 2 + np.sqrt(trace**2 / 4 + 0.3)))


def test_a_fixed_point_whose_slope_magnifies_its_rounding():
    model = jaxcs.Model(lambda x, p: 0.5 + 0.4 * jnp.sin(p.k * (x**2 - 0.25) + p.k * p.c), parameters={"k": 1, "c": 0})
    k, x = np.linspace(100, 200, 21), 0.6
    values = {"k": k, "c": "asin(0.25)/k-0.11", "sigma": 0}
    found = jaxcs.scan("complete:2", model=model, set=values, start=[x])
    assert_exponents(found, np.log(0.8 * k * x * np.sqrt(1 - 0.25**2)))


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_saddle_with_a_velocity_of_zero(precision):
    settings = {"node_set": {"power": "2*d*(-1)^i"}, "set": {"d": DETUNING, "sigma": 1}, "precision": precision}
    found = jaxcs.scan(**RING, model="swing", start="0,0|pi-asin(d),0", **settings)
    assert_exponents(found, -0.05 + np.sqrt(0.0025 + 2 * np.sqrt(1 - DETUNING**2)))


def test_the_stairs_of_rounding_on_a_saddle_are_no_error():
    def pushed(state, p):
        x, velocity = state
        return velocity, -0.1 * velocity + (jnp.exp(x) - 1 - p.load)

    model = jaxcs.Model(pushed, variables=["x", "velocity"], parameters={"load": 0.5}, kind="flow")
    loads = np.linspace(0.1, 0.9, 41)
    found = jaxcs.scan("complete:2", model=model, set={"load": loads, "sigma": 0}, start="log(1+load),0")
    assert_exponents(found, -0.05 + np.sqrt(1.0025 + loads))


@pytest.mark.slow
def test_float32_sees_that_an_orbit_has_left_though_it_ends_near_its_start():
    r = np.linspace(3.05, 3.99, 950)
    found = jaxcs.scan("complete:2", model="logistic", set={"r": r, "sigma": 0}, start="1-1/r", precision="float32")
    assert_exponents(found, np.log(r - 2))


def test_the_pure_function_on_that_saddle(x64):
    reduced = jaxcs.reduce("complete:2", model="swing", set={"bus": 1, "sigma": 0.1})

    def found(power):
        return jaxcs.exponents(reduced, {"power": power}, jnp.array([[jnp.pi - jnp.arcsin(power), 0]]), 20_000)

    powers = np.linspace(0.9, 0.94, 9)
    exact = -0.05 + np.sqrt(0.0025 + np.sqrt(1 - powers**2) - 0.2)
    assert np.ravel(jax.vmap(found)(powers).transverse) == pytest.approx(exact, rel=1e-3)


def test_angles_of_a_map_that_turn_together():
    model = jaxcs.Model(
        lambda x, p: x + p.w,
        H=lambda x, p: jnp.sin(x),
        parameters={"w": 1},
        variables=["q"],
        angles=["q"],
        coupling="difference",
    )
    settings = {"node_set": {"w": "1+0.04*d*(-1)^i"}, "set": {"d": DETUNING, "sigma": 0.02}}
    found = jaxcs.scan(**RING, model=model, start="0|pi-asin(d)", **settings)
    assert_exponents(found, np.log(1 + 0.04 * np.sqrt(1 - DETUNING**2)))


def test_a_tiny_influx_is_no_rounding():
    """An invader enters beside a resident at rest, and grows to a stable 1."""

    def invaded(state, p):
        resident, invader = state
        return resident * (1 - resident), 0.5 * invader * (1 - invader) + 1e-20

    model = jaxcs.Model(invaded, variables=["resident", "invader"], kind="flow")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="1,0", transient=20_000)
    assert_exponents(found, -0.5)
