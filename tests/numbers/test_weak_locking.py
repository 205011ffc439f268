"""Oscillators that a weak coupling locks, and that the step's error of frequency would detune."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxcs
from jaxcs import Status
from jaxcs.engine.runner import Runner

pytestmark = pytest.mark.slow
DRIVEN = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]])
DT = 0.02


def stuart_landau(state, p):
    x, y = state
    rate = p.mu * (1 - x**2 - y**2)
    return rate * x - p.w * y, rate * y + p.w * x


LOCKS_ONE_TO_TWO = jaxcs.Model(
    stuart_landau,
    H=lambda s, p: (s[0] ** 2 - s[1] ** 2, 2 * s[0] * s[1]),
    kind="flow",
    parameters={"mu": 1, "w": 1},
    variables=2,
    coupling="adjacency",
    dt=DT,
)


def exact_exponent(mu, coupling, detuning):
    """In the frame of the drive, the cluster rests under z' = (mu (1 - |z|^2) + i detuning) z + coupling."""
    square = np.roots([mu**2, -2 * mu**2, mu**2 + detuning**2, -(coupling**2)]).real.max()
    return mu * (1 - 2 * square) + np.sqrt((mu * square) ** 2 - detuning**2)


def floquet_exponent(linear, period):
    monodromy = solve_ivp(linear, (0, period), np.eye(2).ravel(), "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    return np.log(abs(np.linalg.eigvals(monodromy.reshape(2, 2))).max()) / period


def driven_cluster(w, mu, coupling, detuning, **numerics):
    steps = round(20 / coupling / DT)
    settings = {"node_set": {"w": [w, *[2 * w + detuning] * 2]}, "set": {"sigma": coupling, "mu": mu}}
    return jaxcs.scan(
        DRIVEN, model=LOCKS_ONE_TO_TWO, start="1,0|1,0", steps=steps, transient=steps // 2, **settings, **numerics
    )


@pytest.mark.parametrize(("w", "mu", "coupling"), [(3, 0.25, 2e-4), (6, 1, 1e-3)])
def test_the_step_is_divided_until_it_keeps_the_detuning(w, mu, coupling):
    found = driven_cluster(w, mu, coupling, 0.7 * coupling)
    assert found.status == Status.ok
    assert found.transverse.item() == pytest.approx(exact_exponent(mu, coupling, 0.7 * coupling), rel=2e-3)


@pytest.mark.parametrize("detuning", [7e-4, 1.2e-3], ids=["moves the lock", "makes one"])
def test_a_given_step_that_detunes_is_marked(detuning):
    assert driven_cluster(6, 1, 1e-3, detuning, dt=DT).status == Status.step_too_long


def test_the_pure_function_divides_or_marks_it_too():
    def found(**numerics):
        reduced = jaxcs.reduce(DRIVEN, "2 3", model=LOCKS_ONE_TO_TWO, node_set={"w": [6, 12.007, 12.007]}, **numerics)
        run = partial(jaxcs.exponents, reduced, start=[[1, 0], [1, 0]], steps=100_000, transient=100_000)
        return jax.jit(run)({"sigma": 1e-2})

    with jax.enable_x64(True):
        assert found().transverse[0] == pytest.approx(exact_exponent(1, 1e-2, 7e-3), rel=2e-3)
        assert found(dt=DT).status == Status.step_too_long


def test_a_sweep_keeps_the_order_of_a_weak_lock():
    """One rotator turns evenly and without error. Averaging gives the phase at which the other locks to it."""
    frequency, unevenness, coupling, detuning = 50, 10, 1e-3, 6e-4
    w = np.hypot(frequency + detuning, unevenness)
    model = jaxcs.Model(
        lambda x, p: p.w - p.a * jnp.sin(x),
        H=lambda x, p: jnp.sin(x),
        kind="flow",
        coupling="difference",
        parameters={"w": 1, "a": 0},
        angles=["x"],
    )
    settings = {"node_set": {"a": [0, unevenness], "w": [frequency, w]}, "set": {"sigma": [coupling]}, "start": "1|1"}
    settings |= {"model": model, "steps": 200_000, "transient": 1_000_000}

    even = np.linspace(0, 2 * np.pi, 512, endpoint=False)
    uneven = 2 * np.arctan((unevenness + frequency * np.tan(even / 2)) / w)  # The free orbit of the second.
    lags = np.linspace(-np.pi, np.pi, 4001)[:, None]
    response = frequency / (w - unevenness * np.sin(uneven))
    drift = detuning + coupling * (response * np.sin(even - lags - uneven)).mean(axis=1)
    (stable,) = np.flatnonzero((drift[:-1] > 0) & (drift[1:] <= 0))
    order = abs(np.cos((even - lags[stable] - uneven) / 2)).mean()

    swept = jaxcs.sweep(DRIVEN[:2, :2], **settings)
    assert (swept.status == Status.ok).all()
    assert swept.order_parameter.values == pytest.approx(order, rel=2e-3)
    assert (jaxcs.sweep(DRIVEN[:2, :2], dt=0.01, **settings).status == Status.step_too_long).all()


@pytest.mark.parametrize(("w", "friction", "dt"), [(3.5, 1.8, None), (3.5, 1.7, None), (1, 1.8, 0.1)])
def test_a_tangent_in_parametric_resonance_has_its_floquet_exponent(w, friction, dt):
    """Halfway to the edge of the tongue, whose half width is the unit of the friction. The second case is unstable."""
    half_width = 1e-4
    pump, depth, damping = 2 * w + half_width, 4 * half_width / w, friction * half_width

    def F(state, p):
        x, y = state
        return w * y, -w * (1 + depth * jnp.cos(pump * p.t)) * x - damping * y

    def linear(t, u):
        return (np.array([[0, w], [-w * (1 + depth * np.cos(pump * t)), -damping]]) @ u.reshape(2, 2)).ravel()

    exact = floquet_exponent(linear, 2 * np.pi / pump)
    model = jaxcs.Model(F, kind="flow", variables=2, coupling="laplacian", dt=DT)
    steps = round(20 / half_width / (dt or DT))
    settings = {"set": {"sigma": [0]}, "start": "0,0", "steps": steps, "transient": steps // 2, "dt": dt}
    found = jaxcs.scan("complete:2", model=model, **settings)
    assert found.status == Status.ok
    assert abs(found.transverse.item() - exact) < 3 * found.transverse_stderr.item()
    assert dt or found.transverse.item() == pytest.approx(exact, rel=0.03)


def test_a_short_run_counts_the_detuning_of_its_long_transient():
    """Node 2 locks weakly to node 1, and both drive the cluster, whose exponent then goes by their phases."""
    w, coupling, lag = 5, 2e-5, -0.7
    network = np.zeros((4, 4))
    network[1, 0], network[2:, :2] = coupling, 1
    # Node 2 has the radius 1 and that lag. The cluster's mu cancels its degree.
    mu = 1 + coupling * (1 - np.cos(lag))
    nodes = {"omega": [w, w + 2 + coupling * np.sin(lag), w, w], "shear": [0, 2, 0, 0], "mu": [1, mu, 2, 2]}
    square = brentq(lambda u: u**3 - abs(1 + np.exp(1j * lag)) ** 2, 0.01, 9)
    settings = {"model": "stuart-landau", "component": "all", "pattern": "3 4", "node_set": nodes, "set": {"sigma": 1}}
    settings["start"] = [[1, 0], [1, 0], [np.cos(lag), np.sin(lag)]]
    coarse = jaxcs.scan(network, dt=0.04, steps=500, transient=5_000_000, **settings)
    assert coarse.status == Status.step_too_long and abs(coarse.transverse.item() / -square - 1) > 0.01
    divided = jaxcs.scan(network, steps=1000, transient=10_000_000, **settings)
    assert divided.status == Status.ok and divided.transverse.item() == pytest.approx(-square, rel=1e-3)


def injected(state, p, time):
    x, y = stuart_landau(state, p)
    return x + p.f * jnp.cos(p.drive * time), y + p.f * jnp.sin(p.drive * time)


INJECTED = {"parameters": {"mu": 1, "w": 1, "f": 0, "drive": 1}, "kind": "flow", "dt": 0.03, "coupling": "laplacian"}
BY_TIME = jaxcs.Model(
    lambda s, p: injected(s, p, p.t), H=lambda s, p: (s[0] * jnp.sin(2 * p.drive * p.t), 0), variables=2, **INJECTED
)
BY_CLOCK = jaxcs.Model(
    lambda s, p: (*injected(s[:2], p, s[2]), 1),
    H=lambda s, p: (s[0] * jnp.sin(2 * p.drive * s[2]), 0, s[2]),
    variables=3,
    **INJECTED,
)


def injection_lock(w, f, drive, sigma):
    """The locked state at the time 0, and the Floquet exponent across a pair on it."""
    radius = brentq(lambda r: r**2 * ((r**2 - 1) ** 2 + (drive - w) ** 2) - f**2, 1, 1.5, xtol=1e-15)
    start = radius * np.exp(-1j * np.arctan2(drive - w, radius**2 - 1))

    def across(t, u):
        z = start * np.exp(1j * drive * t)
        x, y, coupling = z.real, z.imag, 2 * sigma * np.sin(2 * drive * t)
        jacobian = [[1 - 3 * x**2 - y**2 - coupling, -w - 2 * x * y], [w - 2 * x * y, 1 - x**2 - 3 * y**2]]
        return (jacobian @ u.reshape(2, 2)).ravel()

    return [start.real, start.imag], floquet_exponent(across, 2 * np.pi / drive)


@pytest.mark.parametrize(
    ("model", "w", "f", "place", "numerics"),
    [
        (BY_TIME, 2, 2e-5, -0.043, {"transient": 5_000_000, "steps": 500_000}),
        (BY_TIME, 5, 1e-3, -0.033, {"steps": 5_000_000}),
        (BY_CLOCK, 4, 1e-4, -0.07, {"transient": 1_000_000}),
    ],
    ids=["a hidden lock", "one that an exponent shows", "one to a clock"],
)
def test_an_exponent_that_goes_by_a_locked_phase(model, w, f, place, numerics):
    """The coupling swings at twice the drive's frequency. `place` is that in the locking range."""
    point = {"w": w, "f": f, "drive": w + place * f, "sigma": 0.3}
    start, exact = injection_lock(**point)
    found = jaxcs.scan("complete:2", model=model, set=point, start=[[*start, 0][: model.dimension]], **numerics)
    assert found.status == Status.ok
    assert abs(found.transverse.item() - exact) < 3 * found.transverse_stderr.item() < 0.2 * abs(exact)


def rossler(state, p):
    x, y, z = state
    return -y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)


def test_a_chaotic_node_that_listens_does_not_hide_such_a_lock():
    shared = INJECTED | {"variables": 3, "H": lambda s, p: (s[0] * jnp.sin(2 * p.drive * p.t), 0, 0)}
    models = [jaxcs.Model(lambda s, p: (*injected(s[:2], p, p.t), -s[2]), **shared), jaxcs.Model(rossler, **shared)]
    network = np.array([[0, 1, 0], [1, 0, 0], [1e-4, 1e-4, 0]])
    point = {"w": 4, "f": 1e-4, "drive": 4 - 7e-6, "sigma": 0.3}
    start, exact = injection_lock(**point)
    settings = {"model": models, "types": "1 2|3", "pattern": "1 2", "set": point, "transient": 1_000_000}
    settings["start"] = [[*start, 0], [1, 1, 0]]
    found = jaxcs.scan(network, **settings)
    assert found.status == Status.ok and found.parallel_exponent > 0.03
    assert abs(found.transverse.item() - exact) < 3 * found.transverse_stderr.item() < 0.2 * abs(exact)
    assert jaxcs.scan(network, dt=0.03, **settings).status == Status.step_too_long


def test_chaotic_orbits_that_part_are_no_sign_of_a_shift():
    settings = {"model": "rossler", "node_set": {"c": [5.7, 5.7, 6, 6]}, "set": {"sigma": 0.005}, "pattern": "1 2|3 4"}
    found = jaxcs.scan("complete:4", starts=50, steps=1_000_000, dt=0.04, **settings)
    assert (found.parallel_exponent > 0.03).all() and (found.status != Status.step_too_long).all()


def test_a_given_step_that_shifts_such_a_phase_is_marked():
    point = {"w": 4, "f": 1e-4, "drive": 4 - 7e-6, "sigma": 0.3}
    start, exact = injection_lock(**point)
    found = jaxcs.scan("complete:2", model=BY_TIME, set=point, start=[start], transient=1_000_000, dt=0.03)
    assert found.transverse.item() > 0 > exact
    assert found.status == Status.step_too_long


def test_no_run_stops_early_whose_own_rotation_beats_with_its_forcing():
    point = {"w": 5, "f": 0, "drive": 5.0005, "sigma": 0.3}
    settings = {"model": BY_TIME, "set": point, "start": "1,1", "steps": 1_000_000}
    settled, whole = (jaxcs.scan("complete:2", settle=settle, **settings) for settle in (True, False))
    assert settled.steps_used == 1_000_000
    assert settled.transverse.item() == pytest.approx(whole.transverse.item())


def test_an_ensemble_checks_a_locked_phase_as_a_scan_does():
    point = {"w": 4, "f": 1e-4, "drive": 4 - 7e-6, "sigma": 0.3}
    _, exact = injection_lock(**point)
    found = jaxcs.ensemble("gnm:2,1", count=1, model=BY_TIME, set=point, transient=5_000_000)
    assert found.status == Status.ok
    assert abs(found.transverse_max.item() - exact) < 3 * found.transverse_max_stderr.item() < 0.2 * abs(exact)


def test_no_chaotic_run_stops_early_that_has_room_for_such_a_beat():
    model = jaxcs.Model(
        rossler,
        H=lambda s, p: (s[0] * (0.5 + jnp.cos(2.14678 * p.t)), 0, 0),
        variables=3,
        kind="flow",
        dt=DT,
        coupling="laplacian",
        start_range=[(-5, 5), (-5, 5), (0, 1)],
    )
    found = jaxcs.scan("complete:2", model=model, set={"sigma": 0.5}, steps=1_000_000, starts=12, stderr=0.01)
    assert (found.steps_used == 1_000_000).all()


def test_float32_does_not_divide_on_and_on_for_its_own_rounding(monkeypatch):
    divisions, divided = [], Runner.divided
    monkeypatch.setattr(Runner, "divided", lambda self, parts: divisions.append(parts) or divided(self, parts))
    nodes = {"omega": [3, 3, 4, 4], "shear": [0, 0, 1, 1]}
    settings = {"model": "stuart-landau", "component": "all", "node_set": nodes, "set": {"sigma": 1e-4}}
    found = jaxcs.scan("complete:4", pattern="1 2|3 4", steps=10**6, transient=10**6, precision="float32", **settings)
    assert found.transverse.values.ravel() == pytest.approx(-4e-4, rel=0.01)
    assert max(divisions) <= 4
