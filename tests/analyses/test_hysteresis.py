"""Bifurcations whose hysteresis is known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcs


@pytest.mark.parametrize("network", ["complete:1", "complete:2"])
def test_a_supercritical_hopf_bifurcation_has_none(network, caplog):
    swept = jaxcs.sweep(network, model="stuart-landau", set={"mu": "-1:1:41", "sigma": 0.1})
    assert not swept.hysteresis.any()
    assert "unstable state" not in caplog.text


def test_a_subcritical_one_has_it_down_to_the_fold():
    def F(state, p):
        x, y = state
        square = x**2 + y**2
        rate = p.mu + 2 * square - square**2
        return rate * x - y, rate * y + x

    model = jaxcs.Model(F, kind="flow", variables=2, parameters={"mu": 0})
    mu = np.arange(-1.75, 1, 0.5)
    swept = jaxcs.sweep("complete:1", model=model, set={"mu": mu, "sigma": 0}, transient=20_000)
    assert swept.hysteresis.values.tolist() == ((mu > -1) & (mu < 0)).tolist()


def test_a_path_that_cannot_leave_an_unstable_state_has_a_notice(caplog):
    epidemic = jaxcs.Model(lambda x, p: p.b * x * (1 - x) - x, kind="flow", parameters={"b": 1}, start_range=(0, 1))
    jaxcs.sweep("complete:1", model=epidemic, set={"b": "0:2:11", "sigma": 0}, start=0.1)
    assert "rests on an unstable state" in caplog.text


def flow(F, **more):
    return jaxcs.Model(F, kind="flow", parameters={"m": 0}, **more)


ONE_ATTRACTOR = {
    "a forced decay": {"model": flow(lambda x, p: p.m * x + jnp.sin(p.t))},
    "a noisy decay": {"model": flow(lambda x, p: p.m * x), "noise_strength": 0.05},
    "a noisy focus": {"model": flow(lambda x, p: (p.m * x[0] - x[1], p.m * x[1] + x[0]), variables=2), "noise": 0.01},
    "a cycle of two points": {"model": jaxcs.Model(lambda x, p: (p.m - 1.1) * jnp.tanh(x), parameters={"m": 0})},
}


@pytest.mark.parametrize("settings", ONE_ATTRACTOR.values(), ids=ONE_ATTRACTOR)
def test_a_mean_that_scatters_about_zero_is_none(settings):
    swept = jaxcs.sweep("complete:1", set={"m": "-1:-0.1:10", "sigma": 0}, starts=8, **settings)
    assert not swept.hysteresis.any()


def test_a_superstable_point_has_none():
    swept = jaxcs.sweep("complete:1", model="logistic", set={"r": [0.5, 1, 1.5, 2, 2.9], "sigma": 0}, start=0.3)
    assert not swept.hysteresis.any()


def cusp(x, p):
    return p.m + x - x**3


CUSPS = {
    "far from 0": {"model": flow(lambda x, p: cusp(x - 30, p), start_range=(28, 32))},
    "in a second variable": {"model": flow(lambda x, p: (-x[0], cusp(x[1], p)), variables=2)},
    "under noise": {"model": flow(cusp), "noise_strength": 0.05},
}


@pytest.mark.parametrize("settings", CUSPS.values(), ids=CUSPS)
def test_a_cusp_has_it_between_its_folds(settings):
    m = np.array([-0.5, -0.2, 0, 0.2, 0.5])
    swept = jaxcs.sweep("complete:1", set={"m": m, "sigma": 0}, **settings)
    assert swept.hysteresis.values.tolist() == (abs(m) < 2 / 27**0.5).tolist()


def duffing(forcing):
    def F(state, p):
        x, v = state
        return v, forcing(p) - 0.1 * v - x - x**3

    return jaxcs.Model(F, kind="flow", variables=2, parameters={"w": 1, "period": 1, "force": 0.3}, dt=0.05)


def has_three_amplitudes(force, w):
    """By harmonic balance."""
    detuning = 1 - w**2
    return np.isreal(np.roots([9 / 16, 3 / 2 * detuning, detuning**2 + (0.1 * w) ** 2, -(force**2)])).all()


def test_a_resonance_differs_in_its_amplitude_alone():
    forces = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 0.9, 1]
    model = duffing(lambda p: p.force * jnp.sin(1.5 * p.t))
    swept = jaxcs.sweep("complete:1", model=model, set={"force": forces, "sigma": 0}, start="0,0")
    assert swept.hysteresis.values.tolist() == [has_three_amplitudes(force, 1.5) for force in forces]


def test_a_sweep_of_the_frequency_stays_on_the_resonant_branch(caplog):
    w = np.linspace(1, 2, 51)
    swept = jaxcs.sweep("complete:1", model=duffing(lambda p: 0.3 * jnp.sin(p.w * p.t)), set={"w": w, "sigma": 0})
    assert swept.hysteresis.values.tolist() == [has_three_amplitudes(0.3, one) for one in w]
    assert "jumps" not in caplog.text


WAVES = {
    "frequency": (lambda p: 0.3 * jnp.sin(p.w * p.t), lambda w: 0.3, lambda w: w),
    "period": (lambda p: 0.3 * jnp.sin(p.t / p.period), lambda w: 0.3, lambda w: 1 / (w + 1)),
    "frequency and size": (lambda p: p.w**2 * jnp.sin(p.w * p.t), lambda w: w**2, lambda w: w),
    "size": (lambda p: p.w * jnp.sin(p.t), lambda w: w, lambda w: 1),
}


@pytest.mark.parametrize(("forcing", "size", "frequency"), WAVES.values(), ids=WAVES)
def test_a_forcing_goes_on_from_its_phase(forcing, size, frequency):
    """Each point is too short to forget a jump."""
    values = {"w": [0.5, 0.7, 0.9], "period": "w+1", "sigma": 0}
    swept = jaxcs.sweep("complete:1", model=duffing(forcing), set=values, start="0,0", steps=200, transient=0)

    def field(_, state, w):
        x, v, phase = state
        return v, size(w) * np.sin(phase) - 0.1 * v - x - x**3, frequency(w)

    state = np.zeros(3)
    for direction, order in (("up", 1), ("down", -1)):
        for w in values["w"][::order]:
            state = solve_ivp(field, (0, 10), state, args=(w,), rtol=1e-10, atol=1e-12).y[:, -1]
            assert swept.state.sel(direction=direction, w=w).values[0] == pytest.approx(state[:2], abs=1e-4)


@pytest.mark.parametrize(
    ("other_wave", "w", "count"), [(1, [1.3, 1.4], 2), (0.01, [1.3, 1.4], 2), (100, [1.3, 1.4], 2), (0, [0, 1], 1)]
)
def test_a_forcing_that_must_jump_has_a_notice(other_wave, w, count, caplog):
    model = duffing(lambda p: 0.01 * (jnp.sin(p.w * p.t) + (other_wave and other_wave * jnp.sin(p.t))))
    jaxcs.sweep("complete:1", model=model, set={"w": w, "sigma": 0}, steps=1000)
    assert f"The forcing jumps on the way to {count} point" in caplog.text


def test_a_sweep_of_a_slow_waves_phase_leaves_the_time_alone():
    phases = np.linspace(1, 6, 20)
    model = flow(lambda x, p: jnp.cos(0.01 * p.t + p.m) - x, dt=0.05)
    swept = jaxcs.sweep("complete:1", model=model, set={"m": phases, "sigma": 0}, steps=2000, transient=2000)
    ends = 200 * np.arange(1, 21)
    right = (np.exp(1j * (0.01 * ends + phases)) / (1 + 0.01j)).real
    assert swept.state.sel(direction="up").values[:, 0] == pytest.approx(right, abs=1e-6)


def test_the_time_of_a_map_stays_whole():
    pulsed = jaxcs.Model(lambda x, p: jnp.where(p.t % p.period == 0, 0.1, 0.9) * x + 1, parameters={"period": 2})
    waved = jaxcs.Model(
        lambda x, p: (0.5 + 0.45 * jnp.cos(2 * np.pi * p.t / p.period)) * x + 1, parameters={"period": 2}
    )
    periods = np.arange(2, 7)
    of_pulses = (np.log(0.1) + (periods - 1) * np.log(0.9)) / periods
    of_waves = [np.log(0.5 + 0.45 * np.cos(2 * np.pi * np.arange(one) / one)).mean() for one in periods]
    for model, exponents in ((pulsed, of_pulses), (waved, of_waves)):
        swept = jaxcs.sweep("complete:1", model=model, set={"period": periods, "sigma": 0}, steps=10_001)
        assert swept.parallel_exponent.values == pytest.approx(np.array([exponents] * 2), abs=1e-3)
        assert not swept.hysteresis.any()


def test_phases_that_diffuse_have_none():
    def F(state, p):
        angle, v = state
        return v, p.g * jnp.cos(2 * p.t / 3) - v / 2 - jnp.sin(angle)

    pendulum = jaxcs.Model(F, kind="flow", variables=["a", "v"], angles=["a"], parameters={"g": 1}, dt=0.05)
    chaotic = jaxcs.sweep("complete:1", model=pendulum, set={"g": "1.15:1.24:10", "sigma": 0})
    noisy = jaxcs.sweep("complete:4", model="kuramoto", set={"sigma": "0:0.1:5", "omega": 0}, noise_strength=0.7)
    assert not chaotic.hysteresis.any() and not noisy.hysteresis.any()


def test_one_node_of_many_that_runs_away_in_a_turning_frame():
    """As a pendulum with a damping of 0.1, it can both rest and run at powers from 0.13 to about 1."""
    settings = {"model": "swing", "node_set": {"power": "1+P*max(2-i,0)"}, "start": "0,10", "steps": 20_000}
    swept = jaxcs.sweep("complete:30", set={"P": [0, 0.4, 0.8, 1.2], "sigma": 1 / 30}, **settings)
    assert swept.hysteresis.values.tolist() == [False, True, True, False]


@pytest.mark.parametrize(("last", "steps"), [(1 + 1e-6, 10_000), (1.001, 100), (40, 200_000)])
def test_the_phase_goes_on_over_fine_grids_and_long_paths(last, steps, caplog):
    """The second variable is the right phase, and the first follows the cosine of the forcing's lead."""
    model = flow(lambda x, p: (jnp.cos(p.m * p.t - x[1]) - x[0], p.m), variables=["x", "a"], angles=["a"], dt=0.05)
    settings = {"start": "1,0", "steps": steps, "transient": 0}
    swept = jaxcs.sweep("complete:1", model=model, set={"m": np.linspace(1, last, 20), "sigma": 0}, **settings)
    assert swept.mean_state.values == pytest.approx(1, abs=1e-7)
    assert "jumps" not in caplog.text


OTHER_USES = {
    "a ramp": lambda t, w: jnp.sin(w * t) + t / 1000,
    "a switch": lambda t, w: jnp.where(t > 25, jnp.sin(w * t), 0),
    "a lone pulse": lambda t, w: jnp.sin(w * t) + jnp.exp(-((t - 39) ** 2)),
    "a later origin": lambda t, w: jnp.sin(w * (t - 100)),
    "the same multiplied out": lambda t, w: jnp.sin(w * t - 100 * w),
    "a ramp of that rate": lambda t, w: w * t,
    "a complex wave": lambda t, w: jnp.exp(1j * w * t).real,
    "a clipped time": lambda t, w: jnp.sin(w * jnp.maximum(t, 0)),
    "a squared time": lambda t, w: jnp.sin(w * t**2 / 100),
    "a chirp": lambda t, w: jnp.sin(w * t * t / 100),
}


@pytest.mark.parametrize("forcing", OTHER_USES.values(), ids=OTHER_USES)
def test_the_clock_runs_on_if_more_than_a_wave_reads_it(forcing, caplog):
    frequencies = [-1, 0.5, 2]
    model = flow(lambda x, p: forcing(p.t, p.m) - x, dt=0.05)
    swept = jaxcs.sweep("complete:1", model=model, set={"m": frequencies, "sigma": 0}, steps=400, transient=0)
    assert "The forcing jumps" in caplog.text
    for at, w in enumerate(frequencies):
        ago = np.linspace(0, 12, 2001)
        right = np.trapezoid(np.exp(-ago) * np.asarray(forcing(20 * (at + 1) - ago, w)), ago)
        assert swept.state.sel(direction="up", m=w).item() == pytest.approx(right, rel=1e-3, abs=1e-3)


def test_a_forcing_that_keeps_time_with_the_step_has_none():
    model = flow(lambda x, p: 10 * jnp.sin(2 * np.pi * p.t / p.m) - x, dt=0.05)
    settings = {"set": {"m": [0.05, 0.1, 0.15, 0.77], "sigma": 0}, "steps": 4000, "transient": 1000}
    assert not jaxcs.sweep("complete:1", model=model, **settings).hysteresis.any()


@pytest.mark.parametrize(
    ("reader", "is_idle"),
    [
        ({}, True),
        ({"set": {"sigma": "a"}}, False),
        ({"delay": "a"}, False),
        ({"noise_strength": "a / 1000"}, False),
        ({"node_set": {"omega": "a * i"}}, False),
    ],
)
def test_a_sweep_along_a_name_of_the_start_alone_has_a_notice(reader, is_idle, caplog):
    settings = reader | {"set": {"a": [0.5, 1], "sigma": 0.1} | reader.get("set", {})}
    jaxcs.sweep("complete:2", model="kuramoto", start="a * i", steps=100, transient=0, **settings)
    assert ("which the equations do not read" in caplog.text) == is_idle
