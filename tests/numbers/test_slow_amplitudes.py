"""Oscillations whose amplitude changes slowly. Averaging gives a weak coupling the exponent -sigma on the cycle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcs
from jaxcs import Status
from jaxcs.engine import runner

STOPPINGS = [{"settle": True}, {"stderr": 1e-3}]


def is_covered(found, right):
    return (abs(found.transverse - right) < 4 * found.transverse_stderr + 0.01 * abs(right)).all()


@pytest.mark.parametrize("stopping", STOPPINGS)
def test_no_run_stops_while_its_amplitude_relaxes(stopping):
    values = {"u": (-3, -1), "mu": "10^u", "v": (-3, -1.8), "sigma": "10^v"}
    found = jaxcs.scan("complete:2", model="van-der-pol", set=values, samples=32, steps=2_000_000, **stopping)
    assert is_covered(found, -found.sigma)
    assert found.steps_used.median() < 2_000_000


@pytest.mark.parametrize("stopping", STOPPINGS)
@pytest.mark.parametrize("start", ["1e-2,0", "1e-8,0"])
def test_no_run_stops_while_its_amplitude_grows(stopping, start):
    values = {"sigma": 0.1, "mu": [0.02, 0.05]}
    found = jaxcs.scan(
        "complete:2", model="stuart-landau", component="all", set=values, start=start, steps=2_000_000, **stopping
    )
    assert is_covered(found, -0.2)


def test_a_maps_invariant_circle_is_waited_for():
    def delayed_logistic(state, p):
        return p.r * state[0] * (1 - state[1]), state[0]

    model = jaxcs.Model(delayed_logistic, H=delayed_logistic, variables=2, parameters={"r": 2.0}, coupling="laplacian")
    values = {"r": [2.002, 2.004], "sigma": 3e-4}
    found = jaxcs.scan("complete:2", model=model, set=values, start=".501,.501", steps=1_000_000, stderr=1e-3)
    assert is_covered(found, np.log(1 - 6e-4))


def test_the_beat_of_the_steps_with_a_cycle_is_no_drift():
    found = jaxcs.scan("complete:2", model="fitzhugh-nagumo", set={"sigma": [0.3, 0.6]}, steps=2_000_000, settle=True)
    assert found.steps_used.max() <= 76_800


def test_where_a_run_stops_does_not_depend_on_how_its_calls_are_cut(monkeypatch):
    settings = {"model": "van-der-pol", "set": {"mu": [0.01, 0.1, 1], "sigma": 0.01}, "steps": 400_000, "stderr": 1e-3}
    whole = jaxcs.scan("complete:2", **settings)
    monkeypatch.setattr(runner, "_CALL_SECONDS", 1e-4)
    cut = jaxcs.scan("complete:2", **settings)
    assert len(np.unique(whole.steps_used)) > 1
    assert (cut.steps_used == whole.steps_used).all()


def test_a_run_that_ends_while_it_leaves_a_steady_state_is_undecided(x64):
    """The first point still grows at the end, with a positive exponent. The second has long been on its cycle."""
    described = {"model": "van-der-pol", "set": {"sigma": 0.002, "mu": [0.01, 1]}}
    found = jaxcs.scan("complete:2", **described, start="1e-3,0", steps=50_000)
    assert found.status.values.ravel()[0] == Status.not_converged
    assert np.isfinite(found.transverse_stderr.values.ravel()).tolist() == [False, True]
    pure = jaxcs.exponents(jaxcs.reduce("complete:2", **described), {"mu": 0.01}, [[1e-3, 0]], steps=50_000)
    assert pure.status == Status.not_converged


@pytest.mark.parametrize(("omega", "sigma"), [(1, 5e-6), (1, 2e-5), (314, 1e-3), (3000, 1e-2)])
def test_the_pure_function_keeps_the_digits_of_a_slow_locking_in_float32(omega, sigma):
    """Two pairs are detuned by d, and a pair's exponent is minus the root of 4 sigma^2 - d^2."""
    detuning = 1.9 * sigma if omega > 1 else 0
    described = {"model": "kuramoto", "node_set": {"omega": "w+d*(-1)^i"}, "set": {"w": 1, "d": 0.1}}
    reduced = jaxcs.reduce("ring:4,1", "1 3|2 4", **described)
    with jax.enable_x64(False):
        values, start = {"sigma": sigma, "w": omega, "d": detuning}, [0, 0.5 if detuning else 1e-3]
        found = jaxcs.exponents(reduced, values, start, steps=200_000, transient=2_000_000)
    assert found.transverse[0] == pytest.approx(-np.sqrt(4 * sigma**2 - detuning**2), rel=2e-3)


def test_a_slow_wave_on_a_fast_forcing_is_waited_for():
    def logistic(x, p):
        return 4 * x * (1 - x)

    def gain(t, xp):
        return 1 + xp.sin(t) * xp.cos(1e-4 * t)

    def output(x, p):
        return logistic(x, p) * gain(p.t, jnp)

    model = jaxcs.Model(logistic, H=output, coupling="laplacian", start_range=(0.1, 0.9))
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.22}, steps=628_320, stderr=0.03)
    exact = np.log(2 * abs(1 - 0.44 * gain(np.arange(628_320), np))).mean()
    assert found.transverse.item() == pytest.approx(exact, abs=0.003)


def test_the_beat_of_two_forcings_in_f_and_h_is_waited_for():
    """The state follows the first forcing, and the mean of its product with the second is 0."""
    model = jaxcs.Model(
        lambda x, p: -x + jnp.sin(5 * p.t),
        H=lambda x, p: x * x * jnp.cos(5.001 * p.t),
        kind="flow",
        coupling="laplacian",
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.5}, steps=628_320, stderr=0.03)
    assert found.transverse.item() == pytest.approx(-1, abs=0.002)


def test_an_orbit_beside_a_saddle_is_waited_for():
    """It ends at 0, where the roots of s^2 + s + 0.022 are those across the pair."""
    values = {"sigma": 0.001, "bus": 0.02, "damping": 1, "power": 0}
    found = jaxcs.scan("complete:2", model="swing", set=values, start="pi+1e-9,0", steps=2_000_000, stderr=0.01)
    assert abs(found.transverse.item() - np.roots([1, 1, 0.022]).max()) < 3 * found.transverse_stderr.item()
