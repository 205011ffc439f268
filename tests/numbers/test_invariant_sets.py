"""Chaotic maps that rounding locks onto a cycle or an invariant set that repels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status

DRIVEN = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]])
R, SIGMA = 3.8, 0.345


def logistic(x):
    return R * x * (1 - x)


@pytest.fixture(scope="module")
def bursting_exponent():
    """Of a response to the logistic map. Its distance from the drive is a variable, which cannot be rounded to 0."""
    x, distance, growth = np.random.default_rng(0).uniform(0.2, 0.8, 500), 0.01, 0
    for step in range(21_000):
        growth += np.log(abs((1 - SIGMA) * R * (1 - 2 * (x + distance)))).mean() * (step >= 1000)
        x, distance = logistic(x), (1 - SIGMA) * R * distance * (1 - 2 * x - distance)
    return growth / 20_000


def assert_is_not_on_the_set(found, exact):
    """There the exponent is 0.016 higher."""
    assert found.transverse.values == pytest.approx(exact, abs=3e-3)
    assert (found.status == Status.not_converged).any()


def test_a_delayed_copy(bursting_exponent):
    settings = {"model": "logistic", "delay": 1, "set": {"r": R, "sigma": SIGMA}, "steps": 10**6, "starts": 8}
    assert_is_not_on_the_set(jaxcs.scan(DRIVEN, "2 3", **settings), bursting_exponent)


@pytest.mark.slow
def test_the_pure_function_sees_it_too(bursting_exponent, x64):
    reduced = jaxcs.reduce(DRIVEN, "2 3", model="logistic", delay=1, set={"r": R, "sigma": SIGMA})
    starts = np.random.default_rng(0).uniform(0.2, 0.8, (8, 2))
    found = jax.jit(jax.vmap(lambda start: jaxcs.exponents(reduced, {}, start, steps=10**6)))(starts)
    assert np.asarray(found.transverse) == pytest.approx(bursting_exponent, abs=3e-3)


def with_response(distance_of, response_at):
    """The third variable is coupled, and has the response's exponent plus ln(2 sigma)."""

    def F(state, p):
        drive, distance = state[0], distance_of(state, p)
        return (
            logistic(drive),
            response_at(logistic(drive), (1 - SIGMA) * R * distance * (1 - 2 * drive - distance), p),
            0,
        )

    def H(state, p):
        return 0, 0, state[2] * (1 - SIGMA) * R * (1 - 2 * (state[0] + distance_of(state, p)))

    return jaxcs.Model(F, H=H, variables=3, coupling="laplacian")


def signal(t):
    return 0.5 + 0.25 * jnp.sin(2 * np.pi * (t % 17) / 17 + 1)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (with_response(lambda s, p: s[1] / 2 - s[0], lambda drive, distance, p: 2 * (drive + distance)), 0.62),
        (with_response(lambda s, p: s[1] - signal(p.t), lambda drive, distance, p: signal(p.t + 1) + distance), 0.72),
    ],
    ids=["twice the drive", "a period of 17"],
)
def test_a_copy_within_a_node(model, start, bursting_exponent):
    values = {"sigma": 2, "u": [0.3, 0.301, 0.302]}
    found = jaxcs.scan("complete:2", model=model, set=values, start=f"u,{start},0", steps=2 * 10**6)
    assert_is_not_on_the_set(found, bursting_exponent + np.log(4))


def test_cycles_of_any_length_among_numbers_of_few_digits():
    """Each half covers the circle a whole number of times, so the orbit is uniform, with the exponent 1.5 ln 2."""

    def stretched(x, p):
        return jnp.where(x < 0.5, 2 * x + p.a, 4 * x + p.b) % 1

    model = jaxcs.Model(stretched, H=stretched, parameters={"a": 0, "b": 0}, coupling="laplacian", start_range=(0, 1))
    a, b = np.random.default_rng(0).integers(0, 2**20, (2, 20)) / 2**20
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.25, "a": a, "b": b}, steps=100_000)
    assert (found.status == Status.ok).all()
    assert (abs(found.transverse - 0.5 * np.log(2)) < 6 * found.transverse_stderr).all()
