"""Orbits that are on a kink at some steps only, or where kinks meet. JAX's slope there depends on the spelling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status
from jaxcs.dynamics.continuity import jumps_at_wrap


def through_zero(period, offset=0.0):
    """The cycle 0, 1, ..., period - 1, which a kink of H at `offset` lies on or beside."""
    return jaxcs.Model(
        lambda x, p: 0.5 * (x - jnp.rint(x)) + (jnp.rint(x) + 1) % period,
        H=lambda x, p: jax.nn.relu(x - offset),
        coupling="laplacian",
    )


@pytest.mark.parametrize("period", [2, pytest.param(16, marks=pytest.mark.slow)])
def test_a_cycle_through_a_kink_in_any_phase(period):
    values = {"sigma": 0.1, "first": np.arange(period)}
    found = jaxcs.scan("complete:2", model=through_zero(period), set=values, start="first", steps=1600)
    assert (found.status == Status.no_derivative).all()


def test_a_cycle_beside_a_kink_has_its_exponent():
    found = jaxcs.scan("complete:2", model=through_zero(2, 1e-6), set={"sigma": 0.1}, start="1", steps=1600)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(np.log(0.5 * 0.3) / 2)


@pytest.mark.slow
def test_that_cycle_in_a_sweep_and_in_the_pure_function(x64):
    model = through_zero(2)
    swept = jaxcs.sweep("complete:2", model=model, set={"sigma": [0.1, 0.2]}, start="1", steps=1600)
    assert (swept.status == Status.no_derivative).all()
    reduced = jaxcs.reduce("complete:2", model=model, set={"sigma": 0.1})
    for first in (0.0, 1.0):
        assert jaxcs.exponents(reduced, {}, jnp.array([[first]]), 1600).status == Status.no_derivative


@pytest.mark.slow
def test_a_cycle_through_a_kink_with_a_delay():
    model = jaxcs.Model(lambda x, p: jnp.maximum(0, 1 - 2 * x), H=lambda x, p: 0 * x + jnp.maximum(x - 5, 0))
    on_cycle = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, delay=3, start="1", steps=1600)
    assert on_cycle.status == Status.ok
    kinked = jaxcs.Model(model.F, H=lambda x, p: jax.nn.relu(-x))
    found = jaxcs.scan("complete:2", model=kinked, set={"sigma": 0.1}, delay=3, start="1", steps=1600)
    assert found.status == Status.no_derivative


@pytest.mark.parametrize("precision", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_chaos_that_crosses_a_kink_is_not_marked(precision):
    tent = jaxcs.Model(lambda x, p: p.a * jnp.minimum(x, 1 - x), parameters={"a": 1.9}, start_range=(0, 1))
    slopes = np.linspace(1.5, 1.99, 500)
    found = jaxcs.scan("complete:2", model=tent, set={"sigma": 0, "a": slopes}, steps=1000, precision=precision)
    assert (found.status == Status.ok).all()
    assert found.transverse.values.ravel() == pytest.approx(np.log(slopes), rel=1e-4)


def test_a_difference_coupling_that_acts_at_some_steps_of_a_map():
    def gated(function):
        return jaxcs.Model(lambda x, p: 0.9 * x, lambda d, p: function(d) * (p.t % 500 == 137), coupling="difference")

    found = jaxcs.scan("complete:2", model=gated(jax.nn.relu), set={"sigma": 3}, steps=1000)
    assert found.status == Status.no_derivative
    with pytest.raises(jaxcs.InputError):
        jaxcs.scan("star:3", "1 2 3", model=gated(jnp.cos), set={"sigma": 3}, steps=1000)


def test_rest_on_a_kink_that_a_forcing_switches_on_and_off():
    model = jaxcs.Model(lambda x, p: 5 * jax.nn.relu(x) * (jnp.sin(p.t + p.lag) > 0) - x, None, {"lag": 0}, kind="flow")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0, "lag": "0:6:8"}, start="0", steps=5000)
    assert (found.status == Status.no_derivative).all()


@pytest.mark.parametrize("place", ["F", "H"])
def test_kinks_that_meet_in_any_quadrant(place):
    def wedge(state, p):
        inside = jnp.minimum(p.a * state[0], p.b * state[1])
        return jnp.where(inside > 0, inside, 0) * jnp.array([p.a, p.b])

    F, H = (lambda s, p: 2 * wedge(s, p) - s, None) if place == "F" else (lambda s, p: -s, wedge)
    model = jaxcs.Model(F, H, {"a": 1, "b": 1}, variables=2, kind="flow", coupling="difference")
    values = {"sigma": 0.1, "a": [-1, 1], "b": [-1, 1]}
    found = jaxcs.scan("complete:2", model=model, set=values, start="0,0", steps=500)
    assert (found.status == Status.no_derivative).all()


def in_phase(gap, p):
    return jnp.sin(2 * np.pi * gap) / (2 * np.pi)


@pytest.mark.parametrize(
    "velocity",
    [
        lambda x, p: 1 + 4 * x * (1 - x),
        pytest.param(lambda x, p: 1 + 3 * jnp.sin(np.pi * x), marks=pytest.mark.slow),
        pytest.param(lambda x, p: 1 + 400 * jnp.maximum(x * (0.1 - x), 0), marks=pytest.mark.slow),
    ],
    ids=["parabola", "half a sine", "bump after it"],
)
def test_a_kink_at_the_wrap_of_an_angle(velocity):
    model = jaxcs.Model(velocity, in_phase, kind="flow", coupling="difference", angles={"x": 1})
    found = jaxcs.scan("complete:2", model=model, set={"sigma": -0.005}, steps=200_000)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(0.01, abs=1e-3)


@pytest.mark.parametrize("kind", ["map", pytest.param("flow", marks=pytest.mark.slow)])
def test_rest_on_a_kink_at_the_wrap(kind):
    model = jaxcs.Model(lambda x, p: (kind == "map") * x - 0.5 * x * (1 - x), kind=kind, angles={"x": 1})
    assert jaxcs.scan("complete:2", model=model, set={"sigma": 0}, steps=10_000).status == Status.no_derivative


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_a_wrap_is_judged_alike_in_any_unit(unit):
    def jumps(velocity):
        function = jaxcs.Model(velocity).function("F", velocity)
        return jumps_at_wrap((function,), (2 * np.pi,))

    assert not jumps(lambda x, p: unit * (1 - jnp.cos(x)))
    assert jumps(lambda x, p: unit * x)


@pytest.mark.filterwarnings("error")
def test_a_model_without_outputs_of_its_own_state_has_no_wrap_in_them():
    assert not jumps_at_wrap.__wrapped__((), (1.0,))


@pytest.mark.slow
def test_a_jump_at_the_wrap_that_lies_only_beside_it():
    model = jaxcs.Model(lambda x, p: 1 + jnp.exp(-((x / 0.05) ** 2)), kind="flow", angles=["x"])
    assert jaxcs.scan("complete:2", model=model, set={"sigma": 0}, steps=5000).status == Status.discontinuous


@pytest.mark.slow
def test_rest_on_a_kink_that_another_variable_switches_on_and_off():
    def gated(state, p):
        x, u, v = state
        growth = 1 - u * u - v * v
        return -0.3 * x - 3 * jax.nn.relu(u - p.threshold) * abs(x - p.kink), u * growth - v, v * growth + u

    model = jaxcs.Model(gated, parameters={"threshold": 0, "kink": 0}, variables=3, kind="flow")
    for steps in (5000, 7000):
        values = {"sigma": 0, "threshold": [0, 0.9, 0.99], "kink": [0, 5]}
        found = jaxcs.scan("complete:2", model=model, set=values, start="0,1,0", steps=steps)
        assert (found.status.sel(kink=0) == Status.no_derivative).all()
        assert (found.status.sel(kink=5) != Status.no_derivative).all()


def test_one_hit_of_a_kink_whose_slopes_cancel():
    tent = jaxcs.Model(lambda x, p: 1.9 * jnp.minimum(x, 1 - x))
    found = jaxcs.scan("complete:2", model=tent, set={"sigma": 0}, start="0.5", transient=0, steps=1000)
    assert found.status == Status.no_derivative


def test_a_cycle_through_a_flat_piece_is_superstable():
    capped = jaxcs.Model(lambda x, p: jnp.minimum(4 * x * (1 - x), p.cap), parameters={"cap": 1}, start_range=(0, 1))
    found = jaxcs.scan("complete:2", model=capped, set={"sigma": 0, "cap": "0.8:0.99:20"}, steps=1000)
    assert (found.status == Status.ok).all()
    assert (found.transverse == -np.inf).all()


@pytest.mark.slow
def test_an_invasion_exponent_beside_a_kink_has_a_finite_error():
    def invaded(state, p):
        x, y = state
        return jnp.sin(p.t) - x, y * (abs(x) - 1) / 2

    model = jaxcs.Model(invaded, variables=2, kind="flow")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0}, start="0.3,0", steps=50_000)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx((np.sqrt(2) / np.pi - 1) / 2, abs=1e-3)


@pytest.mark.parametrize("kinked", [0, 1])
def test_a_delayed_difference_with_a_kink_in_a_variable_that_moves_or_rests(kinked):
    def rectified(gaps, p):
        return tuple(-0.01 * jax.nn.relu(gap) if at == kinked else 0.0 for at, gap in enumerate(gaps))

    model = jaxcs.Model(lambda x, p: (3.9 * x[0] * (1 - x[0]), (x[1] + 1) / 2), rectified, variables=2)
    found = jaxcs.scan("complete:2", model=model, coupling="difference", set={"sigma": 1}, start="0.3,1", delay=2)
    assert found.status == [Status.ok, Status.no_derivative][kinked]


@pytest.mark.slow
@pytest.mark.parametrize("start", ["1", "5"])
def test_a_flow_that_comes_to_rest_on_a_jump_at_the_wrap(start):
    model = jaxcs.Model(lambda x, p: -0.1 * jnp.sin(x), angles=["x"], kind="flow", dt=0.05, coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.02}, start=start)
    assert found.status.item() in (Status.discontinuous, Status.no_derivative)


@pytest.mark.slow
def test_a_sweep_whose_guard_noise_crosses_a_kink_at_the_wrap():
    def velocity(x, p):
        return 0.4 * jnp.sin(x / 2) - 0.3 * jnp.sin(x)

    model = jaxcs.Model(velocity, lambda x, p: jnp.sin(x), angles=["x"], kind="flow", dt=0.05)
    found = jaxcs.sweep("complete:1", model=model, set={"sigma": [0, 0.1]}, start="0.5", steps=20_000)
    assert (found.status == Status.no_derivative).all()


def test_a_delay_of_0_within_a_grid_puts_a_cluster_on_the_kink():
    model = jaxcs.Model(lambda x, p: x + 0.3, lambda gap, p: jnp.sin(gap) + abs(jnp.sin(gap)) / 2, angles=["x"])
    values = {"sigma": 0.2, "tau": [0, 1]}
    found = jaxcs.scan("complete:2", model=model, coupling="difference", set=values, delay="tau", steps=2000)
    assert found.status.values.ravel().tolist() == [Status.no_derivative, Status.ok]


@pytest.mark.slow
def test_a_smooth_function_that_rounds_off_its_slope_at_0_has_no_jump():
    model = jaxcs.Model(lambda x, p: jax.nn.softplus(x) - np.log(2) - x, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.3}, start="0", steps=2000)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(-1.1, rel=1e-4)
