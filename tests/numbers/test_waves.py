"""Forcings that a run's moments, or its early end, could miss."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs.codes import Regime, Status

STEADY = {"kind": "flow", "dt": 0.02, "H": lambda x, p: (jnp.sin(x[0]), 0), "coupling": "difference"}
FREQUENCIES, SIZES = np.array([20, 1e-3]), np.array([20, -0.5])
WAVES = {
    "an array": lambda t: jnp.cos(FREQUENCIES * t) @ SIZES,
    "own cosines": lambda t: 20 * jaxcs.cos(20 * t) - 0.5 * jaxcs.cos(1e-3 * t),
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


def test_no_run_stops_early_while_a_wave_beats_with_a_maps_steps():
    """The beat takes 67,800 steps."""

    def F(x, p):
        return 3.45 * x * (1 - x) + 0.03 * jnp.cos(3.1415 * p.t)

    model = jaxcs.Model(F, coupling="laplacian", start_range=(0.2, 0.8))
    x, growth, steps = 0.4, 0, 678_000
    for step in range(steps):
        growth += math.log(abs(3.45 * (1 - 2 * x)))
        x = 3.45 * x * (1 - x) + 0.03 * math.cos(3.1415 * step)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start=0.4, steps=steps, transient=1000, settle=True)
    assert found.transverse.item() == pytest.approx(growth / steps, abs=3e-3)


@pytest.mark.parametrize("period", [2 * np.pi, 1.0])
def test_nodes_whose_second_angles_part_by_whole_turns_are_no_cluster(period):
    """The angles' distance is spread evenly over half a turn, and each node lies half of it from their mean."""
    periods = {"x": period, "y": period}
    model = jaxcs.Model(lambda x, p: (1, p.w), variables=["x", "y"], parameters={"w": 1}, angles=periods, **STEADY)
    settings = {"model": model, "node_set": {"w": [50 * period, 100 * period]}, "start": "0,0", "steps": 2000}
    run = jaxcs.simulate("complete:2", set={"sigma": 0}, pattern="1 2", **settings)
    assert run.status == Status.ok and run.clusters.values.tolist() == [0, 1]
    assert run.cluster_error.item() == pytest.approx(period / 8, rel=0.01)
    assert (jaxcs.sweep("complete:2", set={"sigma": [0, 1e-9]}, **settings).clusters == [0, 1]).all()


@pytest.mark.parametrize(
    ("turns", "keeps_time"), [(1, True), (1 / 3, True), (1 / 4, True), (7 / 6, True), (0.065, False), (0.618, False)]
)
def test_a_given_step_that_keeps_time_with_a_beat_is_marked(turns, keeps_time):
    frequencies = {"omega": [10, 10 + 2 * np.pi * turns / 0.02]}
    settings = {"node_set": frequencies, "set": {"sigma": 0}, "start": "0", "steps": 2000, "dt": 0.02}
    run = jaxcs.simulate("complete:2", model="kuramoto", **settings)
    is_off = abs(run.order_parameter.item() * np.pi / 2 - 1) > 0.01
    assert is_off == keeps_time
    assert run.status == (Status.step_too_long if keeps_time else Status.ok)


def test_a_very_short_run_does_not_pass_for_one_that_keeps_time():
    run = jaxcs.simulate("complete:2", model="kuramoto", node_set={"omega": [0, 35]}, set={"sigma": 0}, steps=20)
    assert run.status == Status.ok
