"""Oscillations that are wider and faster at first than the rest of the run shows."""

from functools import partial

import jax
import numpy as np
import pytest
from case_models import flow
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs import Status


def two_cycles(state, p):
    """The stable cycle r = 1 turns at 21, and an unstable one just within it bounds the basin of the origin."""
    x, y = state
    square = x**2 + y**2
    rate, frequency = -(square - 0.95) * (square - 1), 1 + 20 * square
    return rate * x - frequency * y, rate * y + frequency * x


ON_CYCLE = {"model": flow(two_cycles, variables=2, dt=0.02), "component": "all"}


def test_the_step_throws_no_start_off_its_cycle():
    settings = {"set": {"sigma": -0.02}, "start": "1,0", **ON_CYCLE}
    found = jaxcs.scan("complete:2", **settings)
    assert found.status == Status.ok and found.transverse.item() == pytest.approx(0.04, abs=1e-4)
    assert jaxcs.scan("complete:2", dt=0.02, **settings).status == Status.step_too_long


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [jaxcs.simulate, jaxcs.sweep])
def test_nor_in_the_full_network(analysis):
    found = analysis("complete:1", set={"sigma": [0]}, start="1,0", **ON_CYCLE)
    assert found.mean_frequency.values == pytest.approx(21, rel=1e-4)


@pytest.mark.slow
def test_nor_in_the_pure_function(x64):
    run = partial(jaxcs.exponents, jaxcs.reduce("complete:2", **ON_CYCLE), start=[[1, 0]], steps=50_000)
    found = jax.jit(run)({"sigma": -0.02})
    assert found.transverse[0] == pytest.approx(0.04, abs=1e-3)


@pytest.mark.slow
def test_an_exponent_that_goes_by_the_energy_of_the_start():
    """Friction heats z, which ends at 1e-4 of that energy."""
    model = flow(
        lambda s, p: (s[1], -0.1 * s[1] - s[0] - s[0] ** 3, 1e-5 * s[1] ** 2),
        H=lambda s, p: (s[0], s[1], s[2] ** 2 / 200),
        variables=3,
        dt=0.02,
    )
    amplitudes = np.array([10, 15, 20, 25.0])
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1, "a": amplitudes}, start="a,0,0", transient=15_000)
    energies = amplitudes**4 / 4 + amplitudes**2 / 2
    assert found.transverse.values.ravel() == pytest.approx(-0.2 * energies / 1e6, rel=2e-4)


@pytest.mark.slow
def test_a_ringing_that_is_a_small_part_of_the_run():
    def with_phase(t, state):
        x, v, _ = state
        force = -0.01 * v - x - x**3
        return v, force, (v**2 - x * force) / (x**2 + v**2)

    turned = solve_ivp(with_phase, (0, 2000), [25, 0, 0], "DOP853", rtol=1e-9, atol=1e-12).y[2, -1]
    values = {"sigma": 0, "force": 0, "damping": 0.01, "stiffness": 1}
    found = jaxcs.simulate("complete:1", model="duffing", set=values, start="25,0", steps=200_000, keep=1)
    after_that = 4000 - 2000  # It then turns at its linear frequency.
    assert found.mean_frequency.item() == pytest.approx((turned + after_that * np.sqrt(1 - 0.005**2)) / 4000, rel=1e-3)
