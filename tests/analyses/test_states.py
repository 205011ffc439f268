"""What `simulate` and `sweep` measure, against well-known states."""

import math

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import PAPER, PATTERN, RING

import jaxcs
from jaxcs.codes import Regime

PENDULUM = {"network": "complete:1", "model": "swing"}


def test_measures_equal_those_of_the_trajectory():
    run = jaxcs.simulate(
        "ring:9,1", model="kuramoto", set={"sigma": 0.1}, node_set={"omega": "i/3"}, transient=13, steps=1300
    )
    theta = run.state.values
    before = jaxcs.simulate(
        "ring:9,1", model="kuramoto", set={"sigma": 0.1}, node_set={"omega": "i/3"}, steps=13
    ).state.values[-1]
    assert np.allclose(run.mean_frequency, (np.unwrap([before, *theta], axis=0)[-1] - before) / 26)
    phasors = np.exp(1j * theta)
    assert run.order_parameter == pytest.approx(abs(phasors.mean(axis=1)).mean())
    assert np.allclose(run.local_order, abs(sum(np.roll(phasors, shift, 1) for shift in (-1, 0, 1)) / 3).mean(axis=0))


def test_the_kuramoto_battogtokh_chimera():
    run = jaxcs.simulate(**jaxcs.read_config("kuramoto-battogtokh"))
    assert run.regime == Regime.chimera and run.coherent.mean() == pytest.approx(0.27, abs=0.07)
    assert np.median(run.mean_frequency[run.coherent]) == pytest.approx(-0.770, abs=0.01)


def test_the_chimera_of_two_populations():
    run = jaxcs.simulate(**jaxcs.read_config("two-populations"))
    half = run.sizes["node"] // 2
    assert run.regime == Regime.chimera and run.coherent[:half].all() and run.coherent[half:].mean() < 0.1
    assert abs(np.exp(1j * run.state[:, half:]).mean("node")).mean() == pytest.approx(0.729147, abs=0.03)


@pytest.mark.parametrize(
    ("network", "settings", "regime"),
    [
        ("ring:100,32", {"model": "logistic", "set": {"r": 3.8, "sigma": 0.005}}, Regime.chimera),
        ("ring:100,32", {"model": "logistic", "set": {"r": 3.8, "sigma": 0.0003}}, Regime.incoherent),
        ("ring:100,32", {"model": "logistic", "set": {"r": 3.8, "sigma": 0.009}}, Regime.coherent),
        ("ring:40,1", {"model": "kuramoto", "set": {"sigma": 1}, "start": "2*pi*3*i/40"}, Regime.coherent),
        (
            "ring:40,1",
            {"model": "kuramoto", "set": {"sigma": 0.01}, "node_set": {"omega": "sin(i*i)"}},
            Regime.incoherent,
        ),
        (RING, {"pattern": PATTERN, "set": PAPER, "start": "1|2"}, Regime.chimera),
    ],
)
def test_regimes(network, settings, regime):
    assert jaxcs.simulate(network, **settings, transient=10_000, steps=5000, keep=1).regime == regime


def test_a_bursting_attractor_is_one_basin():
    graph = nx.complete_graph(range(1, 12))
    graph.remove_edges_from([(1, 5), (2, 7), (3, 9), (5, 11), (8, 10), (10, 11)])
    settings = {"set": {"sigma": "0.67*pi", "beta": "1.4*pi", "delta": 0.525}, "starts": 50, "keep": 1}
    runs = jaxcs.simulate(graph, jaxcs.symmetry(graph).orbits, **settings, transient=2000, steps=20_000)
    assert runs.basin_share.values.tolist() == [1] and runs.pattern_share.min() > 0.95 and runs.pattern_bursts.sum() > 0


def test_gaussian_noise_scales_with_the_root_of_dt():
    """Ornstein-Uhlenbeck: the variance is D^2 / 2."""
    model = jaxcs.Model(lambda x, p: -x, kind="flow")
    for dt in (0.01, 0.04):
        run = jaxcs.simulate(
            "complete:50",
            model=model,
            set={"sigma": 0},
            noise_strength=0.3,
            dt=dt,
            transient=500,
            steps=20_000,
            every=50,
        )
        assert run.state.var() == pytest.approx(0.045, rel=0.07)


@pytest.mark.slow
def test_switching_slows_as_the_noise_falls():
    runs = jaxcs.simulate(**jaxcs.read_config("switching-chimera"))
    assert runs.switch_time.mean("start").values == pytest.approx([13_000, 6000, 2500, 1000], rel=0.3)


@pytest.mark.slow
def test_the_pendulums_hysteresis():
    found = jaxcs.sweep(**jaxcs.read_config("pendulum-sweep"))
    turning = (found.mean_frequency.squeeze() > 0.1).sortby("power")
    first = {way: found.power[turning.sel(direction=way)].min() for way in ("up", "down")}
    assert first == pytest.approx({"up": 1, "down": 0.127}, abs=0.015)
    assert (found.hysteresis == (turning[0] != turning[1])).all()
    assert found.parallel_exponent.sel(direction="up", power=0.5, method=None).item() == pytest.approx(-0.05, abs=0.005)


def test_the_pendulums_basin():
    runs = jaxcs.simulate(**jaxcs.read_config("pendulum-basin"))
    assert (abs(runs.mean_frequency) < 0.1).mean() == pytest.approx(0.15, abs=0.01)
    assert runs.initial_state.isel(angle=0, speed=0, node=0).values == pytest.approx([-math.pi, -10])


def test_clusters_are_numbered_by_their_first_nodes():
    runs = jaxcs.simulate(RING, PATTERN, set=PAPER, start="1|2", transient=2000, steps=200, starts=3)
    assert runs.clusters.values[0].tolist() == [0, 1, 1, 2, 1, 1]


def test_no_beat_keeps_time_with_the_samples():
    """Two free phases have the order |cos(half their difference)|, whose mean over a beat is 2 / pi."""
    beats = 2 * np.pi / (0.02 * np.array([13, 26, 26.001, 39, 52, 65, 40]))
    settings = {"model": "kuramoto", "node_set": {"omega": "(i-1)*w"}, "set": {"sigma": 0, "w": beats}}
    found = jaxcs.simulate("complete:2", **settings, start=[0, 0.1], keep=1)
    assert found.order_parameter.values == pytest.approx(2 / np.pi, abs=0.004)


def test_no_cycle_of_a_map_keeps_time_with_the_samples():
    rotation = jaxcs.Model(lambda x, p: x + 2 * np.pi / p.period, parameters={"period": 1.0}, angles=["x"])
    periods = np.array([12, 13, 26, 39])
    found = jaxcs.simulate("complete:1", model=rotation, set={"sigma": 0, "period": periods}, start=0.01, keep=1)
    assert found.mean_state.values.ravel() == pytest.approx(0.01 + np.pi * (1 - 1 / periods), abs=0.02)
    forced = jaxcs.Model(lambda x, p: 0.5 * x + jnp.cos(2 * np.pi * p.t / p.period), parameters={"period": 1.0})
    swept = jaxcs.sweep("complete:1", model=forced, set={"sigma": 0, "period": [12, 13, 14]})
    assert abs(swept.mean_state).max() < 1e-3 and not swept.hysteresis.any()


@pytest.mark.parametrize(("steps", "within"), [(10_000, 1e-3), (1_100_000, 0.01)])
def test_no_bands_of_a_map_keep_time_with_the_samples(steps, within):
    """The Henon map has 13 chaotic bands here."""
    x, y, total = 0.1, 0.1, 0
    for step in range(33_000):
        x, y = 1 - 1.3541 * x * x + y, 0.3 * x
        total += x * (step >= 20_000)
    settings = {"model": "henon", "set": {"sigma": 0, "a": 1.3541}, "start": "0.1,0.1", "transient": 20_000}
    found = jaxcs.simulate("complete:1", **settings, steps=steps, keep=1)
    assert found.mean_state.item() == pytest.approx(total / 13_000, abs=within)


@pytest.mark.parametrize(("steps", "within"), [(10_000, 1e-3), (1_100_000, 0.004)])
def test_no_beat_of_a_map_keeps_time_with_the_samples(steps, within):
    rotation = jaxcs.Model(lambda x, p: x + 2 * np.pi * p.w, parameters={"w": 0.0}, angles=["x"])
    beats = np.arange(1, 7) / 13 + 1e-7
    settings = {"node_set": {"w": "0.2+(i-1)*beat"}, "set": {"sigma": 0, "beat": beats}, "start": [0, 0]}
    found = jaxcs.simulate("complete:2", model=rotation, **settings, steps=steps, keep=1)
    right = abs(np.cos(np.pi * np.outer(beats, np.arange(1, steps + 1)))).mean(axis=1)
    assert found.order_parameter.values == pytest.approx(right, abs=within)


def test_no_sum_of_beats_keeps_time_with_the_samples():
    turn_a_sample = 2 * np.pi / (13 * 0.02)
    omega = 1 + turn_a_sample * np.array([0, 0.381966, 1 - 0.381966])
    settings = {"model": "kuramoto", "node_set": {"omega": omega.tolist()}, "set": {"sigma": 0}}
    found = jaxcs.simulate("complete:3", **settings, start="0|0|0", keep=1)
    right = abs(np.exp(1j * np.outer(np.arange(200_000) * 0.005, omega)).mean(axis=1)).mean()
    assert found.order_parameter.item() == pytest.approx(right, abs=0.001)


@pytest.mark.parametrize("steps", [50_000, 700_000])
def test_no_harmonic_of_an_uneven_rotation_keeps_time_with_the_samples(steps):
    """Its period is 130 steps."""
    beat = 2 * np.pi / 1.3
    drive = np.hypot(beat, 10)
    rotator = jaxcs.Model(lambda x, p: drive - 10 * jnp.sin(x), kind="flow", angles=["x"], dt=0.01)
    found = jaxcs.simulate("complete:2", model=rotator, set={"sigma": 0}, start="0|2", steps=steps, keep=1)
    begun = np.arctan((drive * np.tan([[0], [1]]) - 10) / beat)
    angles = 2 * np.arctan((10 + beat * np.tan(begun + np.linspace(0, np.pi, 10_000, endpoint=False))) / drive)
    assert found.order_parameter.item() == pytest.approx(abs(np.exp(1j * angles).mean(axis=0)).mean(), abs=0.003)


def test_a_focus_that_noise_drives_turns_at_its_frequency():
    """In the frame that turns with it, the system is its own mirror image."""
    settings = {"model": "stuart-landau", "set": {"sigma": 0, "mu": -4, "omega": 5}, "noise_strength": 0.1}
    found = jaxcs.simulate("complete:1", **settings, starts=200, keep=1).mean_frequency
    assert abs(found.mean() - 5) < 4 * found.std() / np.sqrt(200)


def test_a_beat_of_one_turn_in_a_step_is_resolved():
    settings = {"model": "kuramoto", "set": {"sigma": 0}, "node_set": {"omega": "2*pi*50*i"}}
    found = jaxcs.simulate("complete:2", **settings, start="0|0", steps=5000, keep=1)
    assert found.order_parameter.item() == pytest.approx(2 / np.pi, rel=0.01)


@pytest.mark.parametrize("grid", [[3.835], np.linspace(3.835, 3.84, 101)])
def test_a_clusters_error_does_not_keep_time_with_a_period_of_three(grid):
    x, errors = np.array([0.5, 0.957]), []
    for _ in range(3000):
        image = 3.835 * x * (1 - x)
        x = image + 1e-4 * (image[::-1] - image)
        errors.append(abs(x[0] - x[1]) / 2)
    settings = {"model": "logistic", "set": {"sigma": 1e-4, "r": grid}, "start": [0.5, 0.957], "transient": 1000}
    found = jaxcs.simulate("complete:2", pattern="1 2", **settings, steps=20_000, keep=1)
    assert found.cluster_error.values.ravel()[0] == pytest.approx(np.mean(errors[-1500:]), rel=1e-3)


@pytest.mark.parametrize("model", ["electro-optic", "henon", "kuramoto"])
@pytest.mark.parametrize(("network", "pattern"), [("ring:6,2", PATTERN), ("ring:60,1", "1-30|31 32|33|40-44")])
def test_a_clusters_error_is_the_mean_of_its_errors_at_all_steps(model, network, pattern):
    settings = {"model": model, "set": PAPER if model == "electro-optic" else {"sigma": 0.001}, "perturb": 0.05}
    start = [0.1, 0.1] if model == "henon" else 6.27  # Which lies at the cut of an angle.
    found = jaxcs.simulate(network, pattern=pattern, **settings, start=[start], steps=300, keep=300)
    assert found.cluster_error.values == pytest.approx(found.sync_error.mean("time").values, rel=1e-9)
    assert found.cluster_error.max() > 1e-3  # So the nodes have not merged.


@pytest.mark.parametrize(("starts", "steps", "within"), [(1, 24_576, 0.02), (65, 100_000, 0.08)])
def test_the_share_of_a_cluster_that_holds_at_one_step_of_three(starts, steps, within):
    """The second variable counts the steps. The nodes differ a little in the third, and the first magnifies that."""
    model = jaxcs.Model(lambda x, p: (1000 * x[1] * (x[2] - 1), (x[1] + 1) % 3, x[2]), variables=3)
    settings = {"model": model, "set": {"sigma": 0}, "start": "0,0,1|0,0,1.0001", "starts": starts}
    found = jaxcs.simulate("complete:2", pattern="1 2", **settings, steps=steps, keep=1, noise=0)
    assert found.cluster_share.values.ravel()[0] == pytest.approx(1 / 3, abs=within)
    assert np.ptp(np.diff(found.run_time)) == 0
