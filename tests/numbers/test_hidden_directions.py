"""A leading direction that the step's error pushes behind a slow one, where no tangent of the run would feel it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow
from scipy.optimize import brentq, newton

import jaxcs
from jaxcs import Status

pytestmark = pytest.mark.slow
ACROSS = np.array([[0.5, -0.5], [-0.5, 0.5]])  # Equal states feel nothing, and their difference has the eigenvalue 1.
NEURON = {"model": "fitzhugh-nagumo", "coupling": "adjacency", "laplacian": False}


def ringing_exponent(gain, delay):
    """From the characteristic equation of the neuron's rest."""
    v = brentq(lambda v: v - v**3 / 3 - (v + 0.7) / 0.8, -3, 3)
    return newton(lambda s: s - (1 - v**2) + gain * np.exp(-s * delay) + 0.08 / (s + 0.064), 1.57j / delay).real


@pytest.mark.parametrize(("gain", "delay"), [(39.66, 0.04), (83.37, 0.02)])
def test_a_ringing_that_a_delay_makes(gain, delay):
    settings = {"delay": delay, "set": {"current": 0, "sigma": -gain}, "steps": 20_000, **NEURON}
    found = jaxcs.scan(ACROSS, **settings)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(ringing_exponent(gain, delay), abs=5e-3)
    assert jaxcs.scan(ACROSS, dt=0.05, **settings).status == Status.step_too_long


def test_it_parts_the_nodes_of_a_full_network():
    found = jaxcs.simulate(ACROSS, delay=0.02, set={"current": 0, "sigma": -81}, start="0.5,0.2", steps=5000, **NEURON)
    assert found.status == Status.ok and found.clusters.values.tolist() == [0, 1]


def test_a_rotation_that_comes_through_a_delay_of_zero():
    model = jaxcs.Model(
        lambda s, p: (0.05 * s[0], 0.05 * s[1], -0.05 * s[2]), H=lambda s, p: (s[1], -s[0], 0), variables=3, kind="flow"
    )
    delays = np.array([0, 1e-7])
    found = jaxcs.scan("complete:2", model=model, delay="tau", set={"sigma": 90, "tau": delays}, start="0,0,0")
    assert found.transverse.values.ravel() == pytest.approx(0.05 + 90**2 * delays, abs=1e-4)


def turning_strain(state, p):
    """In the frame that turns at 75 the matrix is constant, and its larger eigenvalue is 0.1."""
    x, y, z = state
    along, across = 90 * jnp.cos(150 * p.t), 90 * jnp.sin(150 * p.t)
    friction = np.sqrt(90**2 - 75**2) - 0.1
    return along * x + across * y - friction * x, across * x - along * y - friction * y, -0.05 * z


FORCED = [
    flow(turning_strain, variables=3),
    flow(lambda s, p: ((0.1 + jnp.cos(200 * np.pi * p.t)) * s[0], -0.05 * s[1], -s[2]), variables=3),
]


@pytest.mark.parametrize("model", FORCED, ids=["four steps to a period", "one"])
def test_a_forcing_that_a_state_at_rest_does_not_feel(model):
    settings = {"model": model, "set": {"sigma": [0]}, "start": "0,0,0", "steps": 20_000, "transient": 20_000}
    found = jaxcs.scan("complete:2", **settings)
    assert found.status == Status.ok and found.transverse.item() == pytest.approx(0.1, abs=1e-3)
    assert jaxcs.scan("complete:2", dt=0.01, **settings).status == Status.step_too_long
    assert jaxcs.sweep("complete:1", noise=0, **settings).parallel_exponent.values == pytest.approx(0.1, abs=1e-3)


def test_in_the_pure_function_too(x64):
    run = partial(jaxcs.exponents, jaxcs.reduce("complete:2", model=FORCED[1]), start=[[0, 0, 0]], transient=20_000)
    assert jax.jit(run)({"sigma": 0.0}).transverse[0] == pytest.approx(0.1, abs=1e-3)


def test_the_error_of_a_float32_sweep_holds_its_rounding():
    model, rates = jaxcs.Model(lambda x, p: (1 - p.a) * x, parameters={"a": 1}), [1e-8, 1e-7, 1e-6]
    found = jaxcs.sweep("complete:1", model=model, set={"a": rates, "sigma": 0}, start="0", precision="float32")
    assert (abs(found.parallel_exponent - np.log1p(-found.a)) < 3 * found.parallel_stderr).all()
