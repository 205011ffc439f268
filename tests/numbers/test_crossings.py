"""The steps that cross a kink make nearly all of a tangent's error, and are sought out."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcs
from jaxcs import Status
from jaxcs.engine import orbits

PERIOD = 0.4
RECTIFIER = jaxcs.Model(
    lambda x, p: -x - 8 * jnp.maximum(x, 0) + jnp.sin(2 * np.pi * p.t / PERIOD + p.phase),
    parameters={"phase": 0.0},
    kind="flow",
)


def rectifier_exponent():
    """It is -1, less 8 for the share of the time in which x is positive."""

    def velocity(t, x):
        return -x - 8 * np.maximum(x, 0) + np.sin(2 * np.pi * t / PERIOD)

    run = solve_ivp(velocity, (0, 10), [0.0], events=lambda t, x: x[0], rtol=1e-11, atol=1e-13, dense_output=True)
    first, second = run.t_events[0][-2:]
    share = (second - first) / PERIOD
    return -1 - 8 * (share if run.sol((first + second) / 2)[0] > 0 else 1 - share)


def chua(state, p):
    x, y, z = state
    return 10 * (y - 0.32 * x + 0.295 * (abs(x + 1) - abs(x - 1))), x - y + z, -14.87 * y


@pytest.fixture
def attempts(monkeypatch):
    """The care of each attempt at some points."""
    seen, attempt = [], orbits.Follower._attempt
    monkeypatch.setattr(orbits.Follower, "_attempt", lambda *given: seen.append(given[2]) or attempt(*given))
    return seen


@pytest.mark.parametrize(("delay", "steps"), [(None, 100_000), (0.1, 10_000)])
def test_crossings_that_keep_time_with_the_step_are_resolved(delay, steps):
    """They fall at the same place within a step in each period, so their errors add up."""
    values = {"sigma": 0, "phase": (0, 0.14, 8)}
    found = jaxcs.scan("complete:2", model=RECTIFIER, set=values, steps=steps, delay=delay).squeeze()
    assert (found.status == Status.ok).all()
    error = abs(found.transverse - rectifier_exponent())
    assert (error < 3 * found.transverse_stderr).all()
    assert error.max() < 0.01


def test_the_reported_error_is_the_true_one_at_a_step_that_is_kept():
    values = {"sigma": 0, "phase": (0, 0.16, 24)}
    found = jaxcs.scan("complete:2", model=RECTIFIER, set=values, steps=2_000_000, dt=0.01).squeeze()
    error = abs(found.transverse - rectifier_exponent()).values
    assert error.max() > 0.04
    assert found.transverse_stderr.values == pytest.approx(error, rel=0.15, abs=2e-3)


def test_a_plain_kink_takes_one_run(attempts):
    model = jaxcs.Model(chua, variables=3, kind="flow", start_range=(-0.1, 0.1))
    jaxcs.scan("complete:2", model=model, set={"sigma": (0, 5, 16)}, steps=20_000)
    assert not any(care.compares_all or care.substeps > 1 for care in attempts)


def test_a_variable_that_rests_on_a_rotating_wave_is_not_taken_for_a_ramp(attempts):
    """The stages leave the laser's circle, so its carriers' slopes bend as much as they swing."""
    jaxcs.scan("complete:2", model="lang-kobayashi", set={"sigma": (0.05, 0.4, 8)})
    assert not any(care.compares_all or care.substeps > 1 for care in attempts)


def test_a_steep_ramp_beside_a_kink_is_not_taken_for_one():
    """A rotation, whose exponent is 0 only with what the two ramps add."""

    def velocity(x, p):
        return 1.5 + 0.3 * jnp.sin(x) * (1 + abs(jnp.cos(x))) + 0.3 * jnp.cos(x) * jnp.tanh(1e7 * jnp.sin(x))

    found = jaxcs.scan("complete:2", model=jaxcs.Model(velocity, kind="flow"), set={"sigma": 0}, steps=1000, dt=0.01)
    assert found.status.item() == Status.step_too_long


@pytest.mark.slow
def test_a_step_that_would_be_marked_at_a_kink_is_divided():
    """At sigma = 50 the rate across the pair is -1 / dt, where a step's slopes do not bend."""
    model = jaxcs.Model(RECTIFIER.F, parameters={"phase": 0.0}, kind="flow", coupling="laplacian")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": [45, 47, 50], "phase": "0:1:48"}, steps=2000)
    assert (found.status == Status.ok).all()
    exact = rectifier_exponent() - 2 * found.sigma
    assert (abs(found.transverse - exact) < 0.2).all()


@pytest.mark.parametrize("kink", [5, 0])
@pytest.mark.parametrize("steps", [600, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_kink_hides_no_error_of_a_tangent_that_shrinks_fast(kink, steps):
    """The mode across the pair lies 2 sigma below the one along it, whether the orbit reaches the kink or not."""
    model = jaxcs.Model(lambda x, p: jnp.sin(8 * p.t) - x - jnp.maximum(x - kink, 0), kind="flow", coupling="laplacian")
    sigma = np.array([30, 40, 50, 60, 75, 90])
    found = jaxcs.scan("complete:2", model=model, set={"sigma": sigma}, steps=steps)
    assert (found.status == Status.ok).all()
    gap = found.parallel_exponent.values.ravel() - found.transverse.values.ravel()
    assert gap == pytest.approx(2 * sigma, rel=1e-3)
    own_step = jaxcs.scan("complete:2", model=model, set={"sigma": 50}, steps=steps, dt=0.01)
    assert own_step.status == Status.step_too_long
