"""Whether a chimera lasts: in odd units, where nodes meet by chance, and where a chaos ends."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import RING

import jaxcs

PAPER = {"beta": "2*pi/3 - 4*sigma", "sigma": -0.55}
UNITS = [(1, 0), (1e-6, 0), (0.01, -0.065), (1e-3, 0.05)]


def linked_pair(weight, nodes=4):
    """The other nodes are uncoupled."""
    matrix = np.zeros((nodes, nodes))
    matrix[0, 1] = matrix[1, 0] = weight
    return matrix


def logistic(unit, offset):
    def next_state(x, p):
        y = (x - offset) / unit
        return offset + unit * 3.9 * y * (1 - y)

    starts = (offset + 0.1 * unit, offset + 0.9 * unit)
    return jaxcs.Model(next_state, H=next_state, coupling="laplacian", start_range=starts)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_a_bubbling_pair_is_fragile_in_any_units(unit, offset):
    """Its exponent is 0.496 + log(1 - 2 * 0.202) = -0.02, and the fixed point's is +0.12."""
    found = jaxcs.certify(linked_pair(0.202), coherent="1 2", model=logistic(unit, offset), set={"sigma": 1}, limit=1)
    assert found.verdict == "fragile"
    assert found.lifetime < 4e6


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_an_unstable_pair_does_not_hold_in_any_units(unit, offset):
    settings = {"model": logistic(unit, offset), "set": {"sigma": 1}, "steps": 5000}
    certified = jaxcs.certify(linked_pair(0.1), coherent="1 2", noisy_steps=20_000, limit=1, **settings)
    simulated = jaxcs.simulate(linked_pair(0.1), pattern="1 2|3|4", **settings)
    assert certified.coherent_share < 0.01
    assert simulated.cluster_share.values.ravel()[0] < 0.05


def test_uncoupled_populations_that_crash_together_are_not_resynchronized():
    """Each is below 1e-6 for about half of the time."""

    def ricker(x, p):
        return x * jnp.exp(5 * (1 - x))

    model = jaxcs.Model(ricker, H=ricker, coupling="laplacian", start_range=(0.1, 2))
    settings = {"set": {"sigma": 1}, "steps": 20_000, "noisy_steps": 5000, "limit": 1}
    found = jaxcs.certify(linked_pair(0.45, nodes=20), coherent="1 2", model=model, **settings)
    assert found.verdicts == {"chimera": 1}


@pytest.mark.parametrize(("weight", "verdict"), [(0.2, "undecided"), (0.45, "chimera")])
def test_a_burst_that_ends_the_chaos(weight, verdict):
    """Outside [0, 1] the nodes come to rest. A burst of the pair throws it there, and the free nodes follow."""

    def next_state(x, p):
        return jnp.where((x >= 0) & (x <= 1), 3.9 * x * (1 - x), 0.1 * x - 0.45)

    matrix = linked_pair(weight)
    matrix[2:, :2] = [[0.1], [0.11]]
    model = jaxcs.Model(next_state, H=next_state, coupling="laplacian", start_range=(0.1, 0.9))
    thrower = {"network": linked_pair(1), "coupling": "difference", "H": lambda gap, p: gap * gap}
    found = jaxcs.certify(matrix, coherent="1 2", model=model, layers=[thrower], set={"sigma": 1, "sigma2": 300})
    assert (found.verdict, found.breaks) == (verdict, 0)


@pytest.mark.parametrize("seed", range(4))
def test_starts_that_reach_the_chimera_late_do_not_bias_its_exponents(seed):
    """A transient chaos with the exponent 0.34 takes thousands of steps."""
    found = jaxcs.scan(RING, coherent="2 3 5 6", set=PAPER, seed=seed)
    assert found.chaos_exponent.item() == pytest.approx(0.0837, abs=0.006)
    assert found.coherent_exponent.item() == pytest.approx(-0.3991, abs=0.001)


def test_nodes_that_no_noise_parts_stay_locked():
    found = jaxcs.certify(RING, coherent="2 3 5 6", set=PAPER, noise=0, steps=100_000, noisy_steps=5000)
    assert found.verdicts["resynchronized"] == 0.5
    assert found.chaos_exponent == pytest.approx(0.0837, abs=0.003)


@pytest.mark.slow
def test_a_chaos_that_starts_leave_during_their_run_is_no_attractor():
    """The Lorenz attractor appears only at r = 24.06."""
    matrix = np.array([[0, 1, 1e-4], [1, 0, 1e-4], [0, 0, 0]])
    found = jaxcs.certify(matrix, coherent="1 2", model="lorenz", node_set={"r": [10, 10, 23.8]}, set={"sigma": 5})
    assert "chimera" not in found.verdicts


@pytest.mark.slow
def test_a_free_nodes_chaos_does_not_hide_the_transient_of_the_cluster():
    """The pair ends on a steady state, across which the largest eigenvalue has the real part +0.010."""
    lorenz = {"model": "lorenz", "component": "y->x", "node_set": {"r": [23.5, 23.5, 28]}, "set": {"sigma": 10.475}}
    assert "chimera" not in jaxcs.certify(linked_pair(1, nodes=3), coherent="1 2", **lorenz).verdicts


@pytest.mark.parametrize("seed", [0, 2])
def test_few_starts_show_that_a_clusters_own_chaos_ends(seed):
    """As above, with the real part +0.035. Only one or two of the starts leave while they are followed."""
    lorenz = {"model": "lorenz", "component": "y->x", "node_set": {"r": [23, 23, 28]}, "set": {"sigma": 10.51}}
    assert jaxcs.scan(linked_pair(1, nodes=3), coherent="1 2", seed=seed, **lorenz).chimera_share.item() == 0


def test_small_nodes_are_not_compared_by_the_range_of_a_large_one():
    model = jaxcs.Model(lambda x, p: x * jnp.exp(2.9 * (1 - x / p.K)), parameters={"K": 1}, start_range=(0.1, 2))
    islands = {"model": model, "node_set": {"K": [1e7, 1, 1]}, "set": {"sigma": 0}, "start": "1|0.3|0.4", "steps": 2000}
    assert jaxcs.simulate("star:2", **islands).clusters.values.ravel().tolist() == [0, 1, 2]
    assert jaxcs.scan("star:2", "1|2|3", **islands).status.item() != jaxcs.Status.merged


@pytest.mark.slow
def test_a_chaos_that_all_starts_leave_together_is_no_attractor():
    """Rossler's c decays to 2.5, where it has a cycle. The chaos ends three quarters through the run."""

    def fading(s, p):
        x, y, z, c = s
        return -y - z, x + 0.2 * y, 0.2 + z * (x - c), 4e-5 * (2.5 - c)

    flow = {"kind": "flow", "dt": 0.02, "coupling": "laplacian", "component": "all"}
    model = jaxcs.Model(fading, variables=4, start_range=[(-5, 5), (-5, 5), (0, 1), (5.7, 5.8)], **flow)
    found = jaxcs.certify(linked_pair(1, nodes=3), coherent="1 2", model=model, set={"sigma": 1}, steps=1_000_000)
    assert found.verdicts == {"undecided": 1}


def test_a_cluster_that_is_unstable_only_in_a_transient():
    """The chaos lasts about 30,000 steps. Beyond [0, 1] the map comes to rest, and a weak link then holds."""

    def escaping(x, p):
        return jnp.where((x >= 0) & (x <= 1), (4 + 1e-8) * x * (1 - x), 0.1 * x - 0.45)

    model = jaxcs.Model(escaping, H=escaping, coupling="laplacian", start_range=(0.1, 0.9))
    system = {"model": [model, jaxcs.Model(lambda x, p: 0.5 * x)], "types": "1 2|3", "set": {"sigma": 1}}
    found = jaxcs.certify(linked_pair(0.1, nodes=3), coherent="1 2", steps=20_000, noisy_steps=100, **system)
    assert "unstable" not in found.verdicts


@pytest.mark.parametrize("seed", range(3))
def test_a_chaos_from_which_starts_escape_is_no_attractor(seed):
    """Above r = 4 almost every orbit escapes, here after about 30,000 steps."""
    resting = jaxcs.Model(lambda x, p: 0.5 * x, coupling="laplacian", start_range=(0.1, 0.9))
    escaping = jaxcs.Model(lambda x, p: (4 + 1e-8) * x * (1 - x), start_range=(0.1, 0.9))
    system = {"model": [resting, escaping], "types": "1 2|3", "set": {"sigma": 1}}
    found = jaxcs.scan(linked_pair(0.1, nodes=3), coherent="1 2", steps=20_000, noisy_steps=100, seed=seed, **system)
    assert found.chimera_share.item() == 0


def test_a_start_on_nodes_that_repel_each_other_is_not_resynchronized():
    matrix = linked_pair(1)
    matrix[2, 3] = matrix[3, 2] = -1e-3
    phases = {"model": "kuramoto", "node_set": {"omega": [1, 1, 2, 2]}, "set": {"sigma": 1}}
    found = jaxcs.certify(matrix, coherent="1 2", steps=100_000, noisy_steps=1000, **phases)
    assert "resynchronized" not in found.verdicts


def test_loud_noise_comes_with_its_tolerance(caplog):
    jaxcs.certify(RING, coherent="2 3 5 6", set=PAPER, noise=1e-3, steps=1000, noisy_steps=1000)
    assert "nodes count as equal within 0.1" in caplog.text


@pytest.mark.parametrize(("kind", "rate", "sigma"), [("flow", -1, 0.708), ("map", 0.5, 0.353564)])
def test_a_linear_network_that_grows_slowly_is_no_chimera(kind, rate, sigma):
    """Its tangents grow by over e^10 in the run, and its state by less than 1e10."""
    model = jaxcs.Model(lambda x, p: rate * x, kind=kind)
    found = jaxcs.certify("star:2", coherent="2 3", model=model, set={"sigma": sigma}, steps=800_000, limit=1)
    assert found.verdicts == {"undecided": 1}


def guckenheimer_holmes(state, p):
    x, y, z = state**2
    rates = 1 - p.damping - jnp.array([x + y / 2 + 2 * z, y + z / 2 + 2 * x, z + x / 2 + 2 * y])
    return state * rates / (1 + p.slowing * (x * y + y * z + z * x))


@pytest.mark.slow
@pytest.mark.parametrize(("slowing", "more"), [(0, {}), (0, {"noise": 1e-6}), (0, {"precision": "float32"}), (50, {})])
def test_a_heteroclinic_cycle_is_no_chimera(slowing, more):
    """Its exponent is 0, but about 0.01 under the guard noise. It drives two damped nodes."""
    parameters = {"damping": 0, "slowing": slowing}
    model = jaxcs.Model(guckenheimer_holmes, component="all", variables=3, kind="flow", parameters=parameters)
    settings = {"model": model, "set": {"sigma": 0.5}, "node_set": {"damping": [0, 3, 3]}, "dt": 0.1, "limit": 1}
    found = jaxcs.certify(np.outer([0, 1, 1], [1, 0, 0]), coherent="2 3", steps=400_000, **settings, **more)
    assert set(found.verdicts) <= {"undecided", "regular_split"}


WEAK_CHAOS = {
    "just beyond the period doublings": lambda x: 3.5702 * x * (1 - x),
    "intermittent": lambda x: 3.8284 * x * (1 - x),
    "a flat tent": lambda x: 1.1 * (0.5 - abs(x - 0.5)),
}


@pytest.mark.parametrize("next_state", WEAK_CHAOS.values(), ids=WEAK_CHAOS)
def test_a_weak_chaos_is_not_taken_for_the_noise(next_state):
    """It drives two nodes that keep half of their state."""
    models = [jaxcs.Model(F, start_range=(0.3, 0.7)) for F in (lambda x, p: next_state(x), lambda x, p: x / 2)]
    settings = {"model": models, "types": "1|2 3", "set": {"sigma": 0.1}, "steps": 100_000, "limit": 1}
    found = jaxcs.certify(np.outer([0, 1, 1], [1, 0, 0]), coherent="2 3", **settings)
    assert found.verdicts == {"chimera": 1}


@pytest.mark.slow
def test_slow_switching_between_two_clusters_is_no_chimera():
    """Five phases with a second harmonic in their coupling, which drive a pair."""
    model = jaxcs.Model(
        lambda x, p: 0 * x,
        H=lambda x, p: jnp.sin(x - 1.25) - jnp.sin(2 * x) / 4,
        coupling="difference",
        kind="flow",
        angles=["x"],
        dt=0.1,
    )
    matrix = np.zeros((7, 7))
    matrix[:5, :5], matrix[5:, 0] = 0.2, 2
    found = jaxcs.certify(matrix, coherent="6 7", model=model, set={"sigma": 1}, steps=400_000, limit=1)
    assert found.verdicts == {"undecided": 1}


def test_a_range_of_starts_that_is_far_narrower_than_the_unit_has_a_notice(caplog):
    for offset, has_notice in ((0, False), (1, True)):
        jaxcs.scan("complete:2", model=logistic(1e-7, offset), set={"sigma": 0.3}, steps=1000)
        assert ("subtract its offset" in caplog.text) == has_notice


def swelling(t):
    return jnp.where(t % 100 < 30, np.e, np.e**-2)


def with_bursts_about(rest):
    """The paper's chimera, and a second variable that rests but for bursts, which raise the noise to its range."""

    def F(state, p):
        x, y = state
        return (2 * np.pi / 3 + 2.2) * (1 - jnp.cos(x)) / 2 + np.pi / 6, rest + swelling(p.t) * jnp.tanh(y - rest)

    return jaxcs.Model(F, lambda state, p: ((1 - jnp.cos(state[0])) / 2, 0), variables=2, angles="x")


@pytest.mark.parametrize("rest", [0, 0.25])
def test_a_variable_that_rests_at_zero_gets_the_full_noise_on_both_sides(rest):
    random, y, holds = np.random.default_rng(0), np.zeros((128, 4)), []
    for factor in np.asarray(swelling(np.arange(5000))):
        y = factor * np.tanh(y) + 1e-12 * np.sqrt(3) * random.uniform(-1, 1, y.shape)
        holds.append(np.ptp(y, axis=1) < 1e-3)
    settings = {"set": {"sigma": -0.55}, "steps": 30_000, "noisy_steps": 20_000, "limit": 1}
    found = jaxcs.certify(RING, coherent="2 3 5 6", model=with_bursts_about(rest), **settings)
    assert found.verdict == "fragile"
    assert found.coherent_share == pytest.approx(np.mean(holds), abs=0.005)


def test_a_start_that_gets_less_noise_has_a_notice(caplog):
    settings = {"set": {"sigma": -0.55}, "steps": 1000, "noisy_steps": 1000, "limit": 1}
    jaxcs.certify(RING, coherent="2 3 5 6", model=with_bursts_about(0), start=[[1, 1e-12]] * 3, **settings)
    assert "--start has y far below its unit" in caplog.text
