"""Forcings that a run's moments, or its early end, could miss."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs.codes import Regime

FREQUENCIES, SIZES = np.array([20, 1e-3]), np.array([20, -0.5])
WAVES = {
    "an array": lambda t: jnp.cos(FREQUENCIES * t) @ SIZES,
    "a call": jax.jit(lambda t: 20 * jnp.cos(20 * t) - 0.5 * jnp.cos(1e-3 * t)),
}


@pytest.mark.parametrize("waves", WAVES.values(), ids=WAVES)
def test_no_run_stops_early_under_several_waves(waves):
    """The exponent at 0 is the mean of the factor."""
    model = jaxcs.Model(lambda x, p: (0.2 + waves(p.t)) * jnp.sin(x), kind="flow", coupling="laplacian")
    settings = {"set": {"sigma": 0}, "start": [0], "steps": 1_256_637, "settle": True}
    assert jaxcs.scan("complete:2", model=model, **settings).transverse.item() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("analysis", [jaxcs.simulate, jaxcs.sweep])
def test_nodes_that_meet_at_each_whole_step_are_no_cluster(analysis):
    """They come to swing as b sin(w t), which is 0 at each step of 0.01."""

    def F(x, p):
        w = 2 * np.pi * p.hertz
        return p.b * (jnp.sin(w * p.t) + w * jnp.cos(w * p.t)) - x

    model = jaxcs.Model(F, parameters={"b": 1, "hertz": 1}, kind="flow")
    settings = {"set": {"hertz": [50, 100], "sigma": 0}, "node_set": {"b": [1, -1, 2, -2]}}
    found = analysis("complete:4", model=model, steps=2000, transient=3000, **settings)
    assert (found.clusters == np.arange(4)).all()
    assert (found.regime == Regime.incoherent).all()
