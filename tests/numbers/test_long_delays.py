"""Delays of hundreds of relaxation times, and the long cycles that they bring."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxcs
from jaxcs import Status

CONTRACTING = jaxcs.Model(lambda x, p: 1 + 0.2 * x)


def test_a_mode_that_no_past_enters_has_the_nodes_own_exponent():
    """A star's leaves have the eigenvalue 0. Over one delay their tangent shrinks by 1e-350."""
    found = jaxcs.scan("star:3", model=CONTRACTING, set={"sigma": 0.2}, delay=500, steps=20_000)
    curve = jaxcs.msf(model=CONTRACTING, set={"alpha": 0, "degree": 0.1}, delay=500, steps=20_000)
    assert [found.transverse.item(), curve.exponent.item()] == pytest.approx([np.log(0.2)] * 2)


@pytest.mark.parametrize("gain", [1e-100, 1e-200])
def test_a_tangent_whose_present_is_tiny_beside_its_past(gain):
    """The factor z solves z = 0.01 + gain / z^300."""
    model = jaxcs.Model(lambda x, p: 0.01 * x, H=lambda x, p: x)
    exact = brentq(lambda rate: np.logaddexp(np.log(0.01), np.log(gain) - 300 * rate) - rate, -4, 0)
    found = jaxcs.scan(np.eye(2), model=model, delay=300, set={"sigma": gain}, steps=300_000)
    assert abs(found.transverse.item() - exact) < 2 * found.transverse_stderr.item() < 0.01 * abs(exact)


def test_a_sweep_from_no_coupling():
    found = jaxcs.sweep("complete:2", model=CONTRACTING, set={"sigma": [0, 0.1]}, delay=500, steps=50_000)
    uncoupled, coupled = found.parallel_exponent.transpose("sigma", ...).values
    assert uncoupled == pytest.approx(np.log(0.2))
    assert coupled == pytest.approx(np.log(0.1 / 0.8) / 500, rel=0.05)


def test_the_gradient_at_no_coupling_still_feels_the_past(x64):
    """The factor z solves z = 0.8 - sigma / z^2, so its logarithm falls at the rate 1 / 0.8^3."""
    reduced = jaxcs.reduce("complete:2", model=jaxcs.Model(lambda x, p: 0.8 * x), delay=2, set={"sigma": 0})
    slope = jax.grad(lambda sigma: jaxcs.exponents(reduced, {"sigma": sigma}, [0.0]).transverse[0])(0.0)
    assert slope == pytest.approx(-(0.8**-3), rel=1e-2)


@pytest.mark.parametrize(("beta", "noise"), [(16 / 15, 0), (0.8, 1e-4)])
def test_the_measures_of_a_delayed_map_keep_time_with_no_cycle(beta, noise):
    """The first of 100 points has a cycle of 52 steps, or of 26 under noise."""
    start = [2.82123, 1.189984, 3.608625, 4.40991] if not noise else [2.603979, 4.464743, 2.756175, 2.19089]
    settings = {"delay": 12, "start": start, "noise_strength": noise, "transient": 5000, "steps": 10_000}
    values = {"sigma": -2, "beta": (beta, 2, 100)}
    found = jaxcs.simulate("ring:4,1", set=values, keep=10_000, **settings).isel(beta=0)
    states = found.state.values
    assert found.order_parameter.item() == pytest.approx(abs(np.exp(1j * states).mean(axis=1)).mean(), abs=1e-6)
    assert found.status.item() == Status.ok


def test_a_long_delay_does_not_add_up_the_steps_error_of_frequency():
    """A hub drives two leaves at once and with a delay, so with the strength f. They lock with the exponent -f / R."""
    star, omega, delay = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]]), 3, 501.53
    drive = 0.4 * abs(np.cos(omega * delay / 2))
    radius = np.roots([-1, 0, 0.6, drive]).real.max()
    settings = {"model": "stuart-landau", "component": "all", "layers": [{"network": star, "delay": delay}]}
    settings |= {"set": {"sigma": 0.2, "sigma2": 0.2, "omega": omega}, "start": "1,0|1,0", "steps": 20_000}
    found = jaxcs.scan(star, **settings, transient=50_000)
    assert found.status == Status.ok and found.transverse.item() == pytest.approx(-drive / radius, rel=4e-4)
    assert jaxcs.scan(star, **settings, transient=20_000, dt=0.05).status == Status.step_too_long


def test_nor_in_the_phase_of_a_node_that_follows_another():
    settings = {"model": "stuart-landau", "component": "all", "delay": 300.2, "set": {"sigma": 0.2, "omega": 7}}
    found = jaxcs.simulate(np.array([[0, 0], [1, 0]]), **settings, start="1,0", steps=20_000, transient=25_010, keep=1)
    assert found.order_parameter.item() == pytest.approx(abs(np.cos(7 * 300.2 / 2)), rel=1e-3)


def test_the_further_samples_of_a_divided_past_are_no_error_of_the_step():
    settings = {"model": "rossler", "delay": 2, "set": {"sigma": (0, 0.1, 16)}}
    found, undivided = (jaxcs.scan("ring:6,2", "1 4|2 3 5 6", **settings, dt=dt) for dt in (None, 0.02))
    assert (found.status != Status.step_too_long).all() and (found.transverse == undivided.transverse).all()
