"""The measured error of the time step, on systems that are made to hide it, against closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from case_models import flow
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import jaxcs
from jaxcs import Status
from jaxcs.engine.runner import Runner

pytestmark = pytest.mark.slow
FORCED = flow(lambda x, p: (-0.5 + 2 * jnp.cos(2 * np.pi * p.f * p.t)) * x, parameters={"f": 1.0})
STIFFENING = flow(lambda x, p: jnp.where(p.t > 80, p.k, 1) * (jnp.cos(p.t) - x), parameters={"k": 1.0})
# A fast rotation that grows at the rate mu, beside a slow decay that leads if the step damps the rotation.
HIDING = flow(
    lambda s, p: (p.mu * s[0] - p.omega * s[1], p.omega * s[0] + p.mu * s[1], -0.002 * s[2]),
    parameters={"mu": 0.002, "omega": 1.0},
    variables=3,
)


def test_no_forcing_aliases():
    frequencies = [50, 100, 200, 300, 400, 600, 1200, 1600]
    found = jaxcs.scan("complete:2", model=FORCED, set={"sigma": 0.1, "f": frequencies}, start=0, steps=2000)
    assert (found.status == Status.ok).all() and found.transverse.values.ravel() == pytest.approx([-0.7] * 8, rel=1e-3)


def test_a_result_does_not_depend_on_its_neighbours_division():
    described = {"model": "kuramoto", "delay": 0.3, "start": 0, "steps": 400, "transient": 400}
    both, one = (jaxcs.scan("complete:9", set={"sigma": sigma}, **described) for sigma in ([0.1, 9], [0.1]))
    assert both.isel(sigma=[0]).equals(one)
    described = {"model": "kuramoto", "start": "0.1*i", "steps": 100}
    both, one = (jaxcs.simulate("complete:9", set={"sigma": sigma}, **described) for sigma in ([0.1, 40], [0.1]))
    assert both.isel(sigma=[0]).equals(one) and (both.status == Status.ok).all()


def test_stiffness_that_sets_in_late_is_no_divergence():
    settings = {"model": STIFFENING, "set": {"sigma": 0, "k": [30, 3000]}, "start": 1, "transient": 9000, "steps": 1000}
    found = jaxcs.scan("complete:1", **settings)
    assert found.parallel_exponent.values.ravel() == pytest.approx([-30, -3000], rel=1e-3)
    run = jaxcs.simulate("complete:1", **settings, keep=1)
    k = run.k.values
    assert run.state.values.ravel() == pytest.approx(k * (k * math.cos(100) + math.sin(100)) / (1 + k * k), abs=1e-4)
    assert jaxcs.scan("complete:1", **settings, dt=0.01).status.values.ravel()[1] == Status.step_too_long


def test_an_orbit_that_does_escape_has_diverged():
    model = flow(lambda x, p: p.a * x + p.b * x * x, parameters={"a": 1.0, "b": 0.0})
    settings = {"model": model, "set": {"sigma": 0, "a": [0.1, 5], "b": [0, 1]}, "start": 0.1}
    for function in (jaxcs.scan, jaxcs.simulate):
        for dt in (None, 0.01):
            assert (function("complete:1", **settings, steps=50_000, dt=dt).status == Status.diverged).all()


def test_a_damped_rotation_does_not_hide_behind_a_slow_mode():
    settings = {
        "model": HIDING,
        "set": {"sigma": 0, "omega": [1, 45, 120, 250]},
        "start": "0,0,0",
        "transient": 100_000,
    }
    found = jaxcs.scan("complete:1", **settings, steps=20_000)
    assert found.parallel_exponent.values.ravel() == pytest.approx([0.002] * 4, rel=0.005)
    marked = jaxcs.scan("complete:1", **settings, steps=20_000, dt=0.01).status.values.ravel()
    assert marked.tolist() == [Status.no_clusters, *[Status.step_too_long] * 3]


def test_a_weak_oscillation_is_not_damped_away():
    values = {"sigma": 0, "mu": 0.001, "omega": 19}
    run = jaxcs.simulate("complete:1", model="stuart-landau", set=values, start="0.02,0", steps=300_000, keep=1)
    assert np.hypot(*run.state.values.ravel()) == pytest.approx(math.sqrt(0.001), rel=0.005)


def test_a_sweep_divides_its_step():
    found = jaxcs.sweep("complete:1", model=FORCED, set={"sigma": 0, "f": [1, 200]}, start=1, steps=1000, transient=100)
    assert (found.status == Status.ok).all() and np.allclose(found.parallel_exponent, -0.5, rtol=1e-3)


def test_the_pure_function_divides_its_step(x64):
    reduced = jaxcs.reduce("complete:2", model=FORCED, set={"sigma": 0.1})

    def exponent(f, sigma):
        return jaxcs.exponents(reduced, {"f": f, "sigma": sigma}, [0.0], 1000, 100).transverse[0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(exponent, 1), (0, None)))(jnp.array([1.0, 200]), 0.1)
    assert np.allclose(values, -0.7, rtol=1e-3) and slopes[0] == pytest.approx(-2) and np.isnan(slopes[1])


@pytest.mark.parametrize(
    "H",
    [
        lambda d, p: (1 - p.bend) * d + p.bend * jax.nn.relu(d),
        lambda d, p: (1 - p.bend) * d + p.bend * jnp.maximum(d, 0),
        lambda d, p: (1 - p.bend) * d + p.bend * jnp.sign(d) * abs(d),  # It is d, but JAX gives it no slope at 0.
    ],
)
def test_a_cluster_on_a_kink_of_its_coupling_has_no_exponent(H):
    model = jaxcs.Model(lambda x, p: 0.5 * x, H, {"bend": 0.0}, kind="flow", coupling="difference")
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 1, "bend": [0, 1]}, start=0, steps=2000)
    assert found.status.values.ravel().tolist() == [Status.ok, Status.no_derivative]
    assert found.transverse.values.ravel() == pytest.approx([-1.5, np.nan], rel=1e-6, nan_ok=True)
    reduced = jaxcs.reduce("complete:2", "1 2", model=model)
    pure = jax.vmap(lambda bend: jaxcs.exponents(reduced, {"sigma": 1.0, "bend": bend}, [0.0]))(jnp.array([0.0, 1.0]))
    assert pure.status.tolist() == [Status.ok, Status.no_derivative] and np.isnan(pure.transverse[1])


def test_a_kink_of_a_coupling_away_from_zero_is_fine():
    model = jaxcs.Model(
        lambda x, p: 0.5 * x, lambda d, p: jnp.clip(d, -1e-3, 1) + d * abs(d), kind="flow", coupling="difference"
    )
    found = jaxcs.msf(model=model, set={"alpha": [1, 2]}, start=0, steps=2000)
    assert (found.status == Status.ok).all() and found.exponent.values.ravel() == pytest.approx([-0.5, -1.5], rel=1e-6)


@pytest.mark.parametrize(("omega", "may_divide"), [(1.3, False), (np.pi / 2, True)])
def test_a_kink_divides_the_step_only_if_its_errors_add_up(monkeypatch, omega, may_divide):
    """A forcing that keeps time with the steps meets the kink at the same place in each period."""
    model = flow(lambda x, p: jnp.cos(omega * p.t) - x - p.k * jnp.maximum(x, 0), parameters={"k": 1.0})
    divisions, divided = set(), Runner.divided
    monkeypatch.setattr(Runner, "divided", lambda runner, parts: divisions.add(parts) or divided(runner, parts))
    stiffnesses, period = [1.0, 2.0, 3.0, 4.0], 2 * np.pi / omega
    steps = round(200 * period / model.dt)
    found = jaxcs.msf(model=model, set={"alpha": 0, "k": stiffnesses}, steps=steps)

    def exponent(k):
        def field(t, state):
            return np.cos(omega * t) - state[0] - k * max(state[0], 0), -1 - k * (state[0] > 0)

        logs = solve_ivp(field, (0, 9 * period), [0, 0], t_eval=[8 * period, 9 * period], rtol=1e-10, atol=1e-12).y[1]
        return np.diff(logs).item() / period

    assert (found.status == Status.ok).all()
    assert found.exponent.values.ravel() == pytest.approx(list(map(exponent, stiffnesses)), rel=2e-3)
    assert may_divide or divisions == {1}


def test_a_kink_and_a_jump_in_time_are_fine():
    model = flow(lambda x, p: jnp.sign(jnp.sin(p.t)) - jnp.where(x > 0, 2 * x, 0.5 * x))

    def field(t, state):
        slope = 2 if state[0] > 0 else 0.5
        return np.sign(np.sin(t)) - slope * state[0], -slope

    edges = solve_ivp(field, (0, 20 * np.pi), [0.1, 0], t_eval=[10 * np.pi, 20 * np.pi], rtol=1e-10, max_step=0.05).y[1]
    for dt in (None, 0.01):
        found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, steps=62_832, dt=dt)
        assert found.status == Status.ok
        assert found.parallel_exponent.item() == pytest.approx(np.diff(edges).item() / (10 * np.pi), rel=3e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": flow(lambda s, p: (s[1], -s[0] - 0.5 * s[1] + s[1] / abs(s[1])), variables=2), "start": "1,1"},
        {"model": flow(lambda x, p: 1 + 0.1 * x, angles=["x"]), "start": 1},
        {"model": flow(lambda x, p: jnp.sign(x) - x), "start": 0},
        {"model": flow(lambda x, p: -x, H=lambda x, p: jnp.sign(x)), "coupling": "difference", "start": 1},
        {"model": flow(lambda x, p: jnp.cos(p.t) - x, H=lambda x, p: jnp.sign(x)), "start": 1},
    ],
    ids=["quotient", "wrapped angle", "on the jump", "between equal nodes", "in a coupling that cancels"],
)
def test_every_kind_of_jump_has_the_status(settings):
    found = jaxcs.scan("complete:2", **settings, set={"sigma": 0.1}, steps=1000, transient=0)
    assert found.status == Status.discontinuous and found.transverse.isnull().all()


def test_a_jump_that_the_orbit_does_not_cross_is_fine_and_a_simulation_crosses_one():
    model = flow(lambda x, p: jnp.sign(x) - x + p.a * jnp.cos(p.t), parameters={"a": 0.0})
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1, "a": [0.5, 5]}, start=1)
    settling = flow(lambda x, p: 3 + jnp.sign(x) - x)
    assert jaxcs.scan("complete:2", model=settling, set={"sigma": 0.1}, start=-1).status == Status.ok
    assert found.status.values.ravel().tolist() == [Status.ok, Status.discontinuous]
    assert jaxcs.simulate("complete:2", model=model, set={"sigma": 0.1, "a": 5}).status == Status.ok


def test_a_steep_ramp_is_resolved():
    """A cycle has an exponent of zero along itself, which takes all of the ramp."""
    model = flow(lambda s, p: (s[1], -s[0] - 0.5 * s[1] + jnp.tanh(3000 * s[1])), variables=2)
    found = jaxcs.scan("complete:2", model=model, set={"sigma": -0.05}, starts=8, steps=10_000)
    assert (found.status <= Status.not_converged).all() and (abs(found.parallel_exponent) < 0.015).all()
    assert np.allclose(found.transverse, 0.054, atol=0.015)


@pytest.mark.parametrize("delay", [None, 1e-5])
def test_noise_has_the_variance_of_each_mode(delay):
    """Across two nodes the rate is 1 + 2 sigma. A delay is far shorter than its time."""
    model = flow(lambda x, p: -x)
    settings = {"set": {"sigma": 20}, "noise_strength": 0.2, "steps": 40_000, "every": 4, "starts": 8}
    run = jaxcs.simulate("complete:2", model=model, **settings, delay=delay)
    assert run.state.diff("node").var().item() == pytest.approx(0.2**2 / 41, rel=0.02)


def test_checking_the_step_halves_the_one_that_was_taken():
    found = jaxcs.stability("complete:150", model="kuramoto", set={"sigma": 1}, steps=200, check_dt=True)
    assert found.dt_check.dt < 0.002 and found.dt_check.within_error and 0 < found.dt_check.largest_change < 0.1


def test_no_pulse_is_too_rare_to_be_seen():
    """Each has the area 1, and is narrower than a step."""

    def pulse(t):
        return jnp.exp(-((t / 0.002) ** 2)) / (0.002 * np.sqrt(np.pi))

    once = flow(lambda x, p: pulse(p.t - p.at) - 0.01 * x, parameters={"at": 1.0})
    times = np.array([33.3331, 50.005, 70.0, 81.2345])
    run = jaxcs.simulate("complete:1", model=once, set={"sigma": 0, "at": times}, start=1, steps=10_000, keep=1)
    assert run.state.values.ravel() == pytest.approx(np.exp(-1) + np.exp(-0.01 * (100 - times)), rel=2e-3)
    train = flow(lambda x, p: (pulse(p.t % 25 - p.at) - 0.1) * x, parameters={"at": 1.0})
    found = jaxcs.scan("complete:1", model=train, set={"sigma": 0, "at": times % 25}, start=0)
    assert found.parallel_exponent.values.ravel() == pytest.approx([1 / 25 - 0.1] * 4, rel=0.01)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_the_error_of_a_stored_past_counts(dt):
    """x' = -x + alpha x(t - tau), for delays around one step."""
    grids = {"tau": np.linspace(0.001, 0.025, 21), "alpha": [-150, -60, -20, -5, 10, 60]}
    model = jaxcs.Model(lambda x, p: -x, kind="flow")
    found = jaxcs.msf(model=model, delay="tau", set=grids, start=0, steps=4000, transient=500, dt=dt)
    exact = -1 + lambertw(found.alpha * found.tau * np.exp(found.tau)).real / found.tau
    is_off = abs(found.exponent - exact) > 3 * found.exponent_stderr + (5e-3 if dt else 5e-4) * abs(exact)
    is_marked = found.status == Status.step_too_long
    assert not (is_off & ~is_marked).any() and not is_marked.sel(alpha=[-5, 10] if dt else grids["alpha"]).any()


def test_a_jump_is_seen_in_small_units():
    model = flow(lambda s, p: (s[1], -s[0] - 0.5 * s[1] + 1e-15 * jnp.sign(s[1])), variables=2)
    assert jaxcs.msf(model=model, set={"alpha": 0}, start=[[1e-15, 1e-15]], steps=1000).status == Status.discontinuous


def test_stopping_waits_for_a_slow_forcing_of_a_state_at_rest():
    found = jaxcs.msf(model=FORCED, set={"f": 0.0005, "alpha": 0}, start=0, settle=True, transient=0, steps=400_000)
    assert found.exponent.item() == pytest.approx(-0.5, abs=1e-3)


def test_stopping_waits_for_a_forcing_of_a_direction_that_does_not_lead_yet():
    model = flow(lambda s, p: (-0.02 * s[0], (0.1 - jnp.cos(p.w * p.t)) * s[1]), parameters={"w": 1.0}, variables=2)
    found = jaxcs.msf(
        model=model, set={"w": [0.03, 20], "alpha": 0}, start="0,0", stderr=0.02, transient=0, steps=10**6
    )
    assert (abs(found.exponent - 0.1) < 3 * found.exponent_stderr + 1e-3).all() and found.steps_used[1] < 10**5


def test_small_errors_that_add_up_to_an_overflow_are_no_escape():
    """x' = sigma x(t - tau) is stable down to sigma tau = -pi / 2."""
    settings = {
        "model": jaxcs.Model(lambda x, p: 0 * x, kind="flow", dt=0.1),
        "set": {"sigma": [-30, -33]},
        "delay": 0.05,
        "start": 0.1,
    }
    found = jaxcs.scan("complete:2", steps=20_000, **settings)
    assert found.status.values.ravel().tolist() == [Status.ok, Status.diverged]
    assert found.parallel_exponent.values.ravel()[0] == pytest.approx(lambertw(-1.5).real / 0.05, rel=2e-3)
    assert jaxcs.simulate(np.eye(1), steps=20_000, **settings).status.values.tolist() == [Status.ok, Status.diverged]


def test_a_sweep_that_its_step_has_thrown_out_has_not_diverged():
    model = flow(lambda x, p: p.r * x - x**3, parameters={"r": 1.0})
    found = jaxcs.sweep("complete:2", model=model, set={"sigma": 0.1, "r": [1, 400]}, start=1, steps=1000, dt=0.01)
    assert found.status.values.tolist() == [[Status.ok, Status.step_too_long], [Status.step_too_long] * 2]


@pytest.mark.parametrize(("dt", "mus"), [(0.02, [22, 26, 30, 32]), (None, [32, 79.5])])
def test_rare_spikes_are_not_missed(dt, mus):
    """With all components coupled, a pair on a limit cycle has the exponent -2 sigma."""
    settings = {"model": "van-der-pol", "component": "all", "start": "2,0", "dt": dt}
    found = jaxcs.scan("complete:2", **settings, set={"sigma": 0.01, "mu": mus}).squeeze()
    is_right = abs(found.transverse + 0.02) < 3 * found.transverse_stderr + 5e-3  # A spike in the last step adds that.
    assert (is_right | ((found.status == Status.step_too_long) & bool(dt))).all()


def touching_spring(stiffness):
    """A limit cycle that just touches a one-sided spring. A pair of them has the exponent -2 sigma."""

    def F(state, p):
        x, v = state
        return v, 0.1 * (1 - x * x - v * v) * v - x - p.k * jnp.maximum(x - 0.99, 0)

    return flow(F, variables=2, component="all", parameters={"k": stiffness}, dt=0.02)


def test_a_stiff_kink_is_not_missed():
    found = jaxcs.scan("complete:2", model=touching_spring(1e3), set={"sigma": 0.1}, start="0,1", steps=20_000)
    assert found.status == Status.ok and found.transverse.item() == pytest.approx(-0.2, abs=0.005)


def test_a_step_that_loses_the_zero_exponent_is_too_long():
    timing = {"steps": 50_000 * 256, "transient": 5000 * 256, "dt": 0.02 / 256}
    found = jaxcs.scan("complete:2", model=touching_spring(3e4), set={"sigma": 0.01}, start="0,1", **timing)
    is_right = abs(found.transverse + 0.02) < 3 * found.transverse_stderr
    assert found.status == Status.step_too_long or is_right


def test_motion_that_noise_keeps_up_needs_no_zero_exponent():
    model = flow(lambda x, p: -x)
    found = jaxcs.certify("complete:3", "1 2", model=model, set={"sigma": 0.1}, noise=0.01, steps=5000, noisy_steps=100)
    assert found.chaos_exponent == pytest.approx(-1, abs=0.01)


def test_a_ramp_that_no_division_resolves_is_marked_though_the_first_run_missed_it():
    model = flow(lambda x, p: 1 + 0.2 * jnp.sin(x) + 0.5 * jnp.tanh(1e12 * jnp.sin(x)))
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, start=1, steps=2000, transient=100)
    assert found.status.item() == Status.step_too_long


@pytest.mark.parametrize("angle", [lambda x: jnp.arctan(jnp.tan(x)), lambda x: jnp.arctan(jnp.sin(x) / jnp.cos(x))])
def test_a_bounded_function_of_a_pole_is_a_jump(angle):
    model = flow(lambda x, p: 1 + 0.4 * angle(x), angles=["x"], variables=["x"])
    assert jaxcs.scan("complete:2", model=model, set={"sigma": 0}, steps=2000).status.item() == Status.discontinuous


def test_kicks_of_noise_that_span_a_steep_slope_divide_the_step():
    model = flow(lambda x, p: -x - jnp.tanh(p.gain * x), parameters={"gain": 1.0})
    settings = {"model": model, "set": {"sigma": 0, "gain": [100]}, "noise_strength": 1, "steps": 30_000}
    x = np.linspace(-6, 6, 120_001)
    density = np.exp(-x * x - 2 * np.logaddexp(100 * x, -100 * x) / 100)
    exact = np.average(-1 - 100 * (1 - np.tanh(100 * x) ** 2), weights=density)
    assert jaxcs.sweep("complete:1", **settings).parallel_exponent.values.mean() == pytest.approx(exact, abs=0.25)
    assert (jaxcs.sweep("complete:1", **settings, dt=0.01).status == Status.step_too_long).all()


def rotating(s, p):
    radial = 1 - s[0] ** 2 - s[1] ** 2
    return radial * s[0] - p.omega * s[1], radial * s[1] + p.omega * s[0]


@pytest.mark.parametrize(("sigma", "omega", "width"), [(1, 1, 3e-4), (0.1, 2 * np.pi, 1e-4)])
def test_a_steep_output_that_cancels_between_equal_nodes_is_resolved(sigma, omega, width):
    parameters = {"omega": omega, "width": width}
    model = flow(rotating, H=lambda s, p: (jnp.tanh(s[0] / p.width), 0.0), variables=2, parameters=parameters)
    # Twenty crossings of x = 0, each of which takes 4 sigma / omega off the phase.
    steps = round(100 * np.pi / omega) * 20
    found = jaxcs.scan("complete:2", model=model, set={"sigma": sigma}, start="1,0", steps=steps, transient=steps // 2)
    assert found.transverse.item() == pytest.approx(-4 * sigma / np.pi, rel=0.01)


def test_an_output_too_steep_for_any_stage_to_meet_is_marked():
    model = flow(rotating, H=lambda s, p: (jnp.tanh(1e9 * s[0]), 0.0), variables=2, parameters={"omega": 1.0})
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 1}, start="1,0", dt=0.01)
    assert found.status.item() == Status.step_too_long


@pytest.mark.parametrize("delay", [0.004, 0.012])
def test_the_fast_roots_of_a_short_delay_are_resolved(delay):
    decay = jaxcs.Model(lambda x, p: -x, kind="flow")
    found = jaxcs.stability("complete:2", model=decay, delay=delay, set={"sigma": 0.5}, start=0, leading=3, steps=2000)
    roots = -1 + lambertw(-0.5 * delay * math.exp(delay), np.array([0, -1, 1])).real / delay
    assert found.groups[0].exponents == pytest.approx(roots, rel=1e-3)


FRICTIONS = {
    "tanh": lambda v: jnp.tanh(1e7 * v),
    "arctan": lambda v: jnp.arctan(1e9 * v) * (2 / np.pi),
}


@pytest.mark.parametrize("friction", FRICTIONS.values(), ids=FRICTIONS)
def test_a_low_ramp_counts_in_the_standard_error(friction):
    """The orbit is x = -cos 2t. Each reversal takes mu / 2 off the logarithm of the determinant."""
    model = flow(
        lambda s, p: (s[1], -0.002 * s[1] - s[0] - p.mu * friction(s[1]) + 3 * jnp.cos(2 * p.t)),
        parameters={"mu": 0.0},
        variables=2,
    )
    mu = np.array([0, 3e-4, 1e-3])
    settings = {"model": model, "start": "-1,0", "steps": 50_000}
    found = jaxcs.scan("complete:2", set={"sigma": 0, "mu": mu}, **settings)
    exponent, stderr = found.transverse.values.ravel(), found.transverse_stderr.values.ravel()
    assert (abs(exponent + 0.001 + mu / (2 * np.pi)) < 3 * stderr).all()
    assert (stderr < 1e-4 + mu).all()  # The ripple of a rotating tangent could hide a lead of that size.
    swept = jaxcs.sweep("complete:1", set={"sigma": 0, "mu": [1e-3]}, **settings).sel(direction="up")
    assert abs(swept.parallel_exponent.item() + 0.001 + 1e-3 / (2 * np.pi)) < 3 * swept.parallel_stderr.item()


def test_a_row_of_low_ramps_counts_in_full():
    """A rotation has the exponent 0: the ramps of the sawtooth undo all that its slope has contracted."""
    model = flow(
        lambda x, p: 1 - 2e-4 * jnp.sin(p.teeth * x) * jnp.tanh(1e9 * jnp.cos(p.teeth * x)), parameters={"teeth": 1.0}
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0, "teeth": [1, 4]}).squeeze()
    assert found.parallel_stderr.values == pytest.approx(abs(found.parallel_exponent.values), rel=0.1)


def test_a_simulation_keeps_the_amplitude_that_little_restores():
    settings = {"model": "stuart-landau", "set": {"sigma": 0, "mu": 1e-4, "omega": 10}, "start": [[0.01, 0]], "keep": 1}
    found = jaxcs.simulate("complete:2", steps=1_000_000, **settings)
    assert found.status.item() == Status.ok
    assert np.hypot(*found.state.values[-1, 0]) == pytest.approx(0.01, rel=5e-3)
    assert jaxcs.simulate("complete:2", steps=1_000_000, dt=0.02, **settings).status.item() == Status.step_too_long


def test_a_step_that_damps_a_lossless_swing_is_marked():
    settings = {"model": "swing", "set": {"sigma": 8, "damping": 0}, "start": [[1.05, 0], [0.95, 0]], "keep": 100}
    assert jaxcs.simulate("complete:2", dt=0.1, steps=50_000, **settings).status.item() == Status.step_too_long
    found = jaxcs.simulate("complete:2", dt=0.02, steps=50_000, **settings)
    assert found.status.item() == Status.ok
    assert abs(found.state.values[:, 0, 1]).max() == pytest.approx(0.2, rel=5e-3)


def test_a_coupling_that_is_on_for_a_few_steps_of_each_period_is_resolved():
    """It cancels between the equal nodes, so only the tangent meets its edges."""
    model = flow(
        rotating,
        H=lambda x, p: x * jnp.where(p.t % 1 < p.on, 1.0, 0.0),
        variables=2,
        parameters={"omega": 1.0, "on": 0.5},
    )
    on = np.array([0.016, 0.056, 0.107])
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.5, "on": on}, steps=20_000)
    assert (found.status == Status.ok).all()
    assert (abs(found.transverse.values.ravel() + on) < 3 * found.transverse_stderr.values.ravel()).all()
    assert found.transverse.values.ravel() == pytest.approx(-on, rel=0.01)


@pytest.mark.parametrize("leak", [0.01, 0.1, 3])
def test_the_edges_of_pulses_are_resolved_however_many_a_variable_adds_up(leak):
    model = flow(lambda x, p: -p.leak * x + jnp.where((p.t - 0.123) % 1 < 0.036, 1.0, 0.0), parameters={"leak": leak})
    found = jaxcs.simulate("complete:1", model=model, set={"sigma": 0}, start=0, steps=10_000, transient=100_000)
    assert found.status.item() == Status.ok
    assert found.mean_state.item() == pytest.approx(0.036 / leak, rel=4e-3)


def test_pulses_do_not_hide_a_damped_rotation():
    """The pulses drive a third variable. The first two turn freely."""
    model = flow(lambda s, p: (10 * s[1], -10 * s[0], jnp.where(p.t % 1 < 0.5, 1.0, 0.0) - s[2]), variables=3)
    settings = {"model": model, "set": {"sigma": 0}, "start": [[1, 0, 0]], "keep": 1, "steps": 200_000, "dt": 0.02}
    assert jaxcs.simulate("complete:1", **settings).status.item() == Status.step_too_long


@pytest.mark.parametrize("network", ["complete:1000", 1e6 * (1 - np.eye(2))], ids=["many links", "heavy links"])
def test_a_jump_of_the_output_counts_with_the_weight_of_its_links(network):
    model = flow(lambda x, p: -x + jnp.sin(p.t), H=lambda x, p: jnp.sign(x))
    sigma = 5e-4 if isinstance(network, str) else 5e-7
    assert jaxcs.scan(network, model=model, set={"sigma": sigma}, steps=2000).status.item() == Status.discontinuous


def test_the_step_does_not_detune_an_oscillator_from_a_weak_forcing():
    """Its locked phase relaxes at the rate sqrt(force^2 - detuning^2), to first order in the force."""

    def forced(s, p):
        u, v = rotating(s, p)
        return u + 0.002 * jnp.cos(10.00196 * p.t), v + 0.002 * jnp.sin(10.00196 * p.t)

    settings = {"set": {"sigma": 0}, "start": "1,0", "steps": 2_000_000, "transient": 2_000_000}
    settings["model"] = flow(forced, variables=2, parameters={"omega": 10.0})
    found = jaxcs.scan("complete:2", **settings)
    assert found.status.item() == Status.ok
    assert found.transverse.item() == pytest.approx(-np.sqrt(0.002**2 - 0.00196**2), rel=0.01)
    assert jaxcs.scan("complete:2", dt=0.01, **settings).status.item() == Status.step_too_long


def test_a_pulse_of_the_coupling_that_only_the_middle_of_a_step_meets():
    """The phase turns once in 100 steps, and the pulse adds 1 to the exponent at each turn."""
    power = 60_000
    mean = np.mean(np.cos(np.linspace(0, np.pi, 10**6, endpoint=False)) ** power)
    model = flow(
        lambda s, p: (2 * np.pi, 0.5 * s[1]),
        H=lambda s, p: (0 * s[0], s[1] * jnp.cos(s[0] / 2) ** power),
        variables=["phase", "x"],
        angles=["phase"],
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": -0.5 / mean}, start="0.0288,0")
    assert found.transverse.item() == pytest.approx(1.5, abs=0.02)


def test_a_narrow_even_pulse_of_the_output_adds_no_growth():
    """Its slope over the velocity is odd about the pulse, so the exponent is 0."""
    model = flow(lambda x, p: 1 + 0.5 * jnp.cos(x), H=lambda x, p: 0.001 / (0.001**2 + jnp.sin(x) ** 2), angles=["x"])
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.1}, steps=5000, transient=500)
    assert abs(found.transverse.item()) < 3 * found.transverse_stderr.item()


def test_the_synchronous_orbit_keeps_the_amplitude_that_little_restores():
    """Across the cycle of radius sqrt(mu), the larger exponent is -alpha * mu."""

    def F(state, p):
        growth = 0.002 - state[0] ** 2 - state[1] ** 2
        return growth * state[0] - 20 * state[1], growth * state[1] + 20 * state[0]

    model = flow(F, H=lambda s, p: s * (s[0] ** 2 + s[1] ** 2), variables=2, dt=0.02)
    curve = jaxcs.msf(model=model, start="sqrt(0.002),0", set={"alpha": [500]})
    assert curve.exponent.item() == pytest.approx(-1, abs=0.003)
    found = jaxcs.scan("complete:4", "1 2|3 4", model=model, start="sqrt(0.002),0|0,sqrt(0.002)", set={"sigma": 125})
    assert found.sync_exponent.item() == pytest.approx(-1, abs=0.003)


@pytest.mark.parametrize("analysis", [jaxcs.scan, jaxcs.sweep])
def test_a_short_run_after_a_long_transient_has_its_step_measured(analysis):
    """At a rate of 1 a step, Runge-Kutta gives the exponent -0.981."""
    model = flow(lambda x, p: -100 * x, dt=0.01)
    found = analysis("complete:2", model=model, set={"sigma": [0]}, start=0, steps=30, transient=200_000)
    exponents = found.transverse if analysis is jaxcs.scan else found.parallel_exponent
    assert exponents.values == pytest.approx(-100, rel=1e-3)
