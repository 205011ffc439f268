"""Populations that fall by many orders of magnitude, and come back."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs import Status

RICKER = jaxcs.Model(lambda x, p: x * jnp.exp(p.r * (1 - x)), parameters={"r": 2}, start_range=(0.1, 2))


@pytest.mark.parametrize("analysis", [jaxcs.simulate, jaxcs.sweep])
def test_a_map_that_falls_below_the_range_of_float32(analysis):
    """The logarithm stays bounded, and it changes by r (1 - x). So the mean is 1."""
    found = analysis("complete:1", model=RICKER, set={"r": [3, 5.6, 5.8, 7], "sigma": 0}, precision="float32")
    assert found.mean_state.values == pytest.approx(1, abs=0.02)


def prey_and_predator(state, p):
    x, y = state
    return x * (1 - x / p.K) - x * y / (1 + x), y * (x / (1 + x) - 0.3)


def mean_of_prey(K):
    """From time 500 to 3,000."""

    def in_logarithms(_, state):
        x, y = np.exp(state[:2])
        return 1 - x / K - y / (1 + x), x / (1 + x) - 0.3, x

    sums = solve_ivp(in_logarithms, (0, 3000), [0, 0, 0], "DOP853", [500, 3000], rtol=1e-10, atol=1e-10, max_step=1).y[
        2
    ]
    return (sums[1] - sums[0]) / 2500


def cycle(**more):
    model = jaxcs.Model(prey_and_predator, variables=2, kind="flow", dt=0.05, parameters={"K": 3}, start_range=(0, 2))
    values = {"K": [10, 25, 30, 33], "sigma": 0}
    return jaxcs.simulate("complete:1", model=model, set=values, start="1,1", transient=10_000, steps=50_000, **more)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_depth_of_a_flows_crash_sets_its_period(precision):
    found = cycle(precision=precision)
    assert (found.status == Status.ok).all()
    assert found.mean_state.values[:, 0] == pytest.approx(list(map(mean_of_prey, found.K.values)), rel=2e-3)


def test_the_users_step_is_marked_if_it_misses_that_depth():
    assert cycle(dt=0.05).status.sel(K=[10, 30]).values.tolist() == [Status.ok, Status.step_too_long]
