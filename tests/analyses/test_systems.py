"""Delays, layers, node types and forcing, against closed forms and independent programs."""

import math

import networkx as nx
import numpy as np
import pytest
from helpers import PAPER, RING
from scipy.optimize import brentq
from scipy.special import lambertw

import jaxcs

SHIFT = jaxcs.Model(lambda x, p: 1.5 * x, lambda x, p: 1.5 * x, coupling="laplacian", angles={"x": 1.0})
TRIANGLE = (1 - np.eye(3)) / 2
RING_18 = {"network": np.roll(np.eye(18), 1, axis=0), "model": "stuart-landau", "component": "all", "delay": "1.8*pi"}
WAVE = {"sigma": 0.3, "mu": 0.1, "shear": -4.423657}


def test_a_delayed_map_has_the_roots_of_its_characteristic_equation():
    found = jaxcs.scan(TRIANGLE, model=SHIFT, delay="tau", set={"sigma": 0.8, "tau": [1, 5, 50]}, steps=100_000)
    assert found.transverse.values.ravel() == pytest.approx([-0.255413, -0.035071, -0.003020], abs=1e-4)
    assert found.parallel_exponent.values.ravel() == pytest.approx([0.227667, 0.084165, 0.010481], abs=1e-4)
    roots = np.log(abs(np.roots([1, -0.3, 0, 0, 0, 0, 1.2])))
    leading = jaxcs.stability("complete:2", model=SHIFT, delay=5, set={"sigma": 0.8}, leading=4, steps=50_000)
    assert leading.groups[0].exponents == pytest.approx(np.sort(roots)[::-1][:4], abs=2e-4)


def test_delayed_oscillators_and_their_master_stability_function():
    described = {"model": "stuart-landau", "component": "all", "delay": "tau", "steps": 20_000}
    found = jaxcs.scan("complete:3", set={"sigma": 0.15, "tau": [1, 2.5]}, **described)
    assert found.transverse.values.ravel() == pytest.approx([-0.463665, -0.151208], abs=2e-3)
    alone = jaxcs.msf(set={"sigma": 0.15, "degree": 2, "alpha": 0.45, "tau": [1, 2.5]}, **described)
    assert alone.exponent.values == pytest.approx([-0.463665, -0.151208], abs=2e-3)


@pytest.mark.parametrize("tau", [0.7313, 1.0])
def test_a_delayed_flow_converges_at_fourth_order(tau):
    """x' = -0.3 x(t - tau) has the exponent W(-0.3 tau) / tau."""
    model, exact = jaxcs.Model(lambda x, p: 0 * x, kind="flow"), lambertw(-0.3 * tau).real / tau
    runs = (
        jaxcs.scan(
            np.ones((1, 1)),
            model=model,
            delay=tau,
            set={"sigma": -0.3},
            dt=dt,
            steps=round(40 / dt),
            transient=round(60 / dt),
        )
        for dt in (0.25, 0.125, 0.03125)
    )
    errors = [abs(one.parallel_exponent.item() - exact) for one in runs]
    assert errors[0] < 1e-5 and math.log(errors[0] / errors[2], 8) > 3.6


@pytest.mark.slow
def test_the_delayed_ring_and_its_mismatch():
    timing = {"start": "0.3,0", "steps": 400_000, "transient": 100_000, "dt": 0.1}
    modes = jaxcs.stability(**RING_18, set=WAVE | {"omega": -0.28}, **timing).groups[0].modes
    assert [one.exponent for one in modes[:6]] == pytest.approx(
        [0.002090, 0.002045, 0.001300, 0.001087, 0.000405, -0.001162], abs=3e-5
    )
    found = jaxcs.scan(
        **RING_18,
        node_set={"omega": "-0.28+(-1)^i*d"},
        set=WAVE | {"d": [0.05, 0.1, 0.15]},
        **timing | {"start": "0.3,0|0.3,0"},
    )
    assert found.transverse.values.ravel() == pytest.approx([0.001046, -0.000596, 0.011335], abs=3e-5)


def test_the_laser_array():
    found = jaxcs.stability(**jaxcs.read_config("delayed-lasers"))
    assert found.groups[0].exponents[0] == pytest.approx(-1.36905, abs=0.01) and found.status == "ok"
    assert found.parallel_exponent == pytest.approx(0.0517, abs=0.02)


def test_two_types_of_phase_oscillator_lock():
    graph, settings = nx.complete_bipartite_graph(2, 2), {"set": {"sigma": 0.5}, "steps": 2000}
    slow, fast = (
        jaxcs.Model(lambda x, p, w=w: w, lambda x, p: jaxcs.sin(x), kind="flow", coupling="difference", angles=["x"])
        for w in (1.0, 2.0)
    )
    for described in (
        {"model": "kuramoto", "node_set": {"omega": [1, 1, 2, 2]}},
        {"model": [slow, fast], "types": "0 1|2 3"},
    ):
        found = jaxcs.stability(graph, **described, **settings)
        assert [one.exponents[0] for one in found.groups] == pytest.approx([-0.866025] * 2, abs=1e-6)
        assert (found.state[1] - found.state[0]) % (2 * math.pi) == pytest.approx(math.pi / 6)
        with pytest.raises(jaxcs.InputError, match="Nodes 0 and 2"):
            jaxcs.stability(graph, "0 1 2 3", **described, **settings)
        assert jaxcs.simulate(graph, "0 1 2 3", **described, **settings).status == 0


def test_layers_that_do_not_commute():
    chord = np.zeros((4, 4))
    chord[0, 2] = chord[2, 0] = 1
    layers = [{"network": chord, "H": lambda x, p: (x[1], -x[0])}]
    found = jaxcs.scan(
        np.eye(4, k=1) + np.eye(4, k=-1),
        "1-4",
        model="stuart-landau",
        component="all",
        layers=layers,
        set={"shear": 2, "sigma": 0.1, "sigma2": [0, 0.5, 1]},
    )
    assert found.transverse.values.ravel() == pytest.approx([-0.058579, 0.858449, 1.094197], abs=1e-3)


def test_two_layers_are_split_as_finely_as_they_can_be():
    config = jaxcs.read_config("two-layers")
    found = jaxcs.decompose(config["network"], "1-6|7-12", coupling="laplacian")
    blocks = [block for group in found.groups for block in group.blocks]
    assert {block.size for block in blocks} == {1} and sum(block.copies for block in blocks) == 10


def test_symmetry_respects_layers_types_and_every_point():
    def order(**described):
        return round(10 ** jaxcs.symmetry(RING, **described).log10_order)

    assert (order(), order(layers=["ring:6,1"]), order(types="1 4"), order(node_set={"beta": "1+d*(i%2)"})) == (
        48,
        12,
        16,
        6,
    )
    assert (
        order(node_set={"beta": "1+d*(i%2)"}, set={"d": 0}) == 48
        and order(node_set={"beta": "1+d*(i%2)"}, set={"d": "0:1:3"}) == 6
    )
    assert jaxcs.patterns(RING, layers=["ring:6,1"]).count == jaxcs.patterns("ring:6,1").count


def test_forcing_and_the_notice_of_a_clock(caplog):
    found = jaxcs.msf(model="duffing", set={"alpha": [0, 0.2, 1, 3]}, steps=300_000)
    assert found.exponent.values == pytest.approx([0.07, -0.03, -0.45, -1.29], abs=0.02) and "clock" not in caplog.text
    jaxcs.msf(
        model=jaxcs.Model(lambda x, p: (jaxcs.sin(x[1]) - x[0], 1.0), variables=2, kind="flow"),
        set={"alpha": 1},
        steps=9,
    )
    assert "clock" in caplog.text


def test_van_der_pols_period_and_multiplier():
    described = {
        "network": "complete:1",
        "model": "van-der-pol",
        "set": {"sigma": 0},
        "steps": 200_000,
        "transient": 2000,
    }
    assert 2 * math.pi / jaxcs.simulate(**described, keep=1).mean_frequency.item() == pytest.approx(6.6632869, abs=2e-3)
    assert jaxcs.stability(**described, spectrum=True).parallel_spectrum[1] == pytest.approx(
        math.log(8.59695e-4) / 6.6632869, abs=1e-3
    )


def test_leading_exponents_of_a_large_block():
    found = jaxcs.stability(
        "ring:800,1",
        "|".join(f"{at} {802 - at}" for at in range(2, 401)),
        set={"sigma": 0.01, "beta": 1.1, "delta": 1},
        leading=2,
        steps=200,
        starts=1,
    )
    x = brentq(lambda x: 1.12 * (1 - math.cos(x)) / 2 + 1 - x, 0, 3)
    assert found.groups[0].exponents == pytest.approx([math.log(1.12 * math.sin(x) / 2)] * 2, abs=2e-3)


def test_a_system_object_is_the_same_as_its_keywords():
    couplings = [jaxcs.Coupling("ring:6,1", delay=2), jaxcs.Coupling(np.roll(np.eye(6), 3, 0), kind="laplacian")]
    settings = {"set": {"sigma": 0.1, "sigma2": 0.2}, "steps": 100}
    system = jaxcs.NetworkSystem("electro-optic", couplings, node_set={"beta": [1, 2] * 3})
    layers = [{"network": couplings[1].matrix, "coupling": "laplacian", "delay": 0}]
    assert jaxcs.scan(system, **settings).equals(
        jaxcs.scan("ring:6,1", delay=2, layers=layers, node_set={"beta": "2-i%2"}, **settings)
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layers": ["ring:7,1"]}, "same nodes"),
        ({"layers": ["ring:6,1"]}, "sigma2 must be set"),
        ({"delay": -1}, "negative"),
        ({"delay": 0.5}, "whole number"),
        ({"delay": 10**12}, "does not fit"),
        ({"node_set": {"delta": [1, 2]}, "set": {"sigma": 1, "beta": 1}}, "6 nodes"),
        ({"model": ["logistic", "rossler"], "types": "1"}, "all be maps"),
        ({"component": "y->x"}, "Unknown component"),
    ],
)
def test_a_bad_system_is_refused(settings, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.scan(RING, **{"set": PAPER} | settings)


def test_a_delay_leaves_no_merely_laplacian_pattern():
    with pytest.raises(jaxcs.InputError, match="delayed"):
        jaxcs.stability("star:3", "1-4", model="logistic", set={"sigma": 0.1}, delay=1)


def test_a_small_detuning_of_a_large_frequency_parts_nodes():
    assert jaxcs.symmetry("complete:2", node_set={"omega": [1e10, 1e10 + 1]}).orbits == [[1], [2]]
    assert jaxcs.symmetry("complete:2", node_set={"omega": [0.3, 0.1 + 0.2]}).orbits == [[1, 2]]


@pytest.mark.parametrize(("delays", "is_told"), [([0, 1], True), ([1, 2], False)])
def test_synchronization_that_only_some_points_have_gets_a_notice(delays, is_told, caplog):
    settings = {"model": "logistic", "delay": "tau", "set": {"sigma": 0.1, "r": 3.2, "tau": delays}}
    found = jaxcs.scan("star:3", **settings, steps=100)
    assert np.isnan(found.sync_exponent).all() and ("exists only where" in caplog.text) == is_told
