"""Jumps that are low beside a velocity, and ramps beside which the stages of a step cancel."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status

PHASES = {"kind": "flow", "angles": ["x"], "coupling": "difference"}
SATURATING = {"tanh": lambda d: jnp.tanh(1e4 * d), "clip": lambda d: jnp.clip(1e4 * d, -1, 1)}


def consensus(pull):
    def velocity(x, p):
        return p.drift + 0 * x

    return jaxcs.Model(velocity, H=lambda d, p: pull(d), parameters={"drift": 0}, kind="flow", coupling="difference")


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_fast_frame_does_not_hide_a_jump(precision):
    """The clusters slip past each other, and the jumps of the sawtooth undo all that its slope has contracted."""

    def sawtooth(d, p):
        return jnp.mod(d + np.pi / 6, np.pi / 3) - np.pi / 6

    model = jaxcs.Model(lambda x, p: p.omega + 0 * x, H=sawtooth, parameters={"omega": 0}, **PHASES)
    omegas = {"omega": ["frame", "frame + 0.05"] * 2}
    settings = {"set": {"sigma": [0.002, 0.01], "frame": [0, 10, 100]}, "start": "0|0.3", "precision": precision}
    found = jaxcs.scan("ring:4,1", "1 3|2 4", model=model, node_set=omegas, **settings)
    assert (found.status == Status.discontinuous).all()


def test_a_jump_between_two_variables_that_drift_together():
    def velocity(s, p):
        return p.drift + 0 * s[0], p.drift + 2 + jnp.mod(s[1] - s[0], 1)

    model = jaxcs.Model(velocity, parameters={"drift": 0}, variables=2, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1, "drift": [0, 1e4]}, start="0,0.1", steps=5000)
    assert (found.status == Status.discontinuous).all()


def test_the_curvature_of_a_smooth_term_does_not_hide_a_low_jump_of_another():
    model = jaxcs.Model(
        lambda x, p: p.omega - 5 * jnp.sin(x),
        H=lambda d, p: jnp.sign(jnp.sin(d - 1)),
        parameters={"omega": 0},
        **PHASES,
    )
    found = jaxcs.scan("ring:4,1", "1 3|2 4", model=model, node_set={"omega": [10, 11] * 2}, set={"sigma": 1e-5})
    assert found.status.item() == Status.discontinuous


@pytest.mark.parametrize("power", [1.5, 2])
def test_a_drag_that_is_written_with_a_sign_has_no_jump(power):
    """The orbit is x = -cos 2t, and the two exponents share the mean of the divergence."""

    def velocity(s, p):
        def drag(v):
            return 0.05 * jnp.sign(v) * abs(v) ** power

        return s[1], -s[0] - drag(s[1]) + drag(2 * jnp.sin(2 * p.t)) + 3 * jnp.cos(2 * p.t)

    model = jaxcs.Model(velocity, variables=2, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="-1,0")
    speeds = abs(2 * np.sin(np.linspace(0, np.pi, 10_000)))
    assert found.status.item() == Status.ok
    assert found.transverse.item() == pytest.approx(-0.025 * power * (speeds ** (power - 1)).mean(), rel=0.02)


def test_nodes_that_stall_beside_a_jump_are_marked():
    """They would slide along it. The stages cancel instead, and leave them at rest a part of a step apart."""
    settings = {"model": consensus(jnp.sign), "set": {"sigma": 1, "drift": [0, 100]}, "steps": 2000}
    for network, start in (("complete:2", "0|0.333"), ("complete:4", "0|0.1|0.2|0.35")):
        assert (jaxcs.simulate(network, start=start, **settings).status == Status.discontinuous).all()
    assert (jaxcs.sweep("complete:2", start="0|0.333", **settings).status == Status.discontinuous).all()


@pytest.mark.parametrize("pull", SATURATING.values(), ids=SATURATING)
def test_nodes_do_not_stall_beside_a_steep_ramp(pull):
    values = {"sigma": 1, "drift": [0, 100]}
    found = jaxcs.simulate("complete:2", model=consensus(pull), set=values, start="0|0.333", steps=2000, transient=1000)
    assert (found.status == Status.ok).all()
    assert (found.clusters == 0).all()


def test_loud_noise_is_no_jump_of_a_smooth_function():
    model = jaxcs.Model(lambda x, p: -10 * jnp.sin(x), kind="flow", angles=["x"])
    found = jaxcs.sweep("complete:1", model=model, set={"sigma": 0, "D": [3, 5]}, noise_strength="D", steps=20_000)
    assert (found.status == Status.ok).all()


CARRIERS = {"sine": jnp.sin, "sawtooth": lambda t: 2 * jnp.mod(t, 1) - 1}


@pytest.mark.parametrize("carrier", CARRIERS.values(), ids=CARRIERS)
def test_a_threshold_that_moves_across_a_state_at_rest(carrier):
    """Under the sine the exponent is -0.1 + ln(3) / pi, where the tangents alone give -0.1."""

    def comparator(x, p):
        return jnp.where(x > carrier(p.t + 0.003), 1.0, 0.0)

    model = jaxcs.Model(lambda x, p: -0.1 * x, H=comparator, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": -0.5}, start=0.1, transient=40_000, steps=2000)
    assert found.status.item() == Status.discontinuous


def test_a_steep_ramp_that_moves_across_a_state_at_rest():
    """Each passage multiplies a tangent by exp(-2 sigma), and there are two in a period."""

    def comparator(x, p):
        return 0.5 * jnp.tanh(1e4 * (x - jnp.sin(p.t)))

    model = jaxcs.Model(lambda x, p: -0.1 * x, H=comparator, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": -0.5}, start=0, transient=100, steps=6283)
    assert found.transverse.item() == pytest.approx(-0.1 + 1 / np.pi, rel=0.01)


SAWTEETH = {
    "mod": lambda t: jnp.mod(t, 2) - 1,
    "tan": lambda t: jnp.arctan(jnp.tan(np.pi * t / 2)),
    "atan2": lambda t: jnp.arctan2(jnp.sin(np.pi * t), jnp.cos(np.pi * t)),
}


@pytest.mark.parametrize("sawtooth", SAWTEETH.values(), ids=SAWTEETH)
def test_a_forcing_that_switches_within_a_rectifier_needs_no_saltation(sawtooth):
    """The drive jumps, but stays positive."""

    def velocity(x, p):
        drive = 0.5 * x + 10 + sawtooth(p.t + 0.0031)
        return -x + jnp.where(drive > 0, drive, 0)

    model = jaxcs.Model(velocity, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, steps=4000)
    assert (found.status.item(), found.transverse.item()) == (Status.ok, pytest.approx(-0.5))


def test_a_difference_of_angles_jumps_where_one_is_wrapped_first():
    model = jaxcs.Model(lambda x, p: 1 + 0 * x, **PHASES)
    settings = {"model": model, "set": {"sigma": 0.12}, "steps": 2000}
    assert jaxcs.scan("complete:2", **settings).status.item() == Status.discontinuous
    assert jaxcs.simulate("complete:2", start="1|1.001", **settings).status.item() == Status.discontinuous


def test_a_difference_of_angles_that_is_periodic_only_at_the_given_parameter():
    model = jaxcs.Model(lambda x, p: 1 + 0 * x, H=lambda d, p: jnp.sin(p.n * d), parameters={"n": 2}, **PHASES)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.12}, steps=2000)
    assert (found.status.item(), found.transverse.item()) == (Status.ok, pytest.approx(-0.48))


@pytest.mark.parametrize("output", [jnp.sign, jnp.abs])
def test_an_orbit_that_has_all_but_reached_a_jump_or_kink(output):
    model = jaxcs.Model(lambda x, p: -0.5 * x, H=lambda x, p: output(x), kind="flow", coupling="laplacian")
    assert jaxcs.scan("complete:2", model=model, set={"sigma": -0.4}).status.item() == Status.no_derivative
