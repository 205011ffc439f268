import networkx as nx
import numpy as np
import pytest
from helpers import BOX, PATTERN, RING
from scipy import sparse

import jaxcs
from jaxcs.chimeras.feasible import Feasible

LOGISTIC = {"model": "logistic", "set": {"r": 4, "sigma": 1}, "edge_weights": "0:1"}


@pytest.mark.parametrize(
    ("graph", "optimum"),
    [
        (nx.complement(nx.florentine_families_graph()), -0.8291),
        pytest.param(nx.Graph(nx.karate_club_graph().edges), 0.6152, marks=pytest.mark.slow),
        pytest.param(nx.complement(nx.karate_club_graph()), -1.0377, marks=pytest.mark.slow),
    ],
)
def test_weights_reach_the_optimum_of_the_semidefinite_program(graph, optimum, tmp_path):
    found = jaxcs.design(graph, [list(graph)], **LOGISTIC, output=tmp_path / "a.nc")
    designed = nx.Graph()
    designed.add_weighted_edges_from(found.weights)
    exponent = np.log(2 * abs(1 - nx.laplacian_spectrum(designed)[1:]).max())
    assert optimum - 1e-3 < exponent < optimum + 0.02 and found.margin == pytest.approx(-exponent, abs=0.003)
    assert nx.utils.edges_equal(designed.edges, graph.edges) and all(0 <= weight <= 1 for *_, weight in found.weights)
    again = jaxcs.stability(tmp_path / "a.nc", found.clusters, model="logistic", set=found.parameters, steps=10_000)
    assert again.groups[0].exponents[0] == pytest.approx(exponent, abs=0.003) and found.met == (optimum < 0)


@pytest.mark.parametrize("weights", [None, "0.5:1.5"])
@pytest.mark.slow
def test_a_split_to_order_holds_from_its_state(weights):
    found = jaxcs.design(RING, PATTERN, unstable="1 4", set=BOX, edge_weights=weights)
    again = jaxcs.stability(found, PATTERN, set=found.parameters, start=found.state[:2], seed=5)
    assert found.margin > 0.6 and min(again.groups[0].exponents[0], -again.groups[1].exponents[0]) == pytest.approx(
        found.margin, abs=0.02
    )


@pytest.mark.slow
def test_a_flows_node_parameters_and_delay_are_tuned():
    """Two locked sides have the exponent -2 sigma cos(phi), which is least where their frequencies agree."""
    graph = nx.complete_bipartite_graph(2, 2)
    found = jaxcs.design(
        graph,
        "0 1|2 3",
        model="kuramoto",
        node_set={"omega": "1:2"},
        delay="tau",
        set={"sigma": (0.1, 0.2), "tau": (0, 1)},
        steps=20_000,
        seconds=25,
    )
    assert found.margin == pytest.approx(0.4, abs=0.01) and found.parameters["sigma"] == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("network", "settings", "message"),
    [
        ("ring:6,1", {"pattern": "2 6|3 5", "stable": "2 6", "unstable": "3 5"}, "one ISC set"),
        (RING, {"pattern": PATTERN, "stable": "1 4", "unstable": "1 4"}, "both"),
        (RING, {"pattern": PATTERN, "stable": "2 3"}, "no cluster"),
        (RING, {"set": {"sigma": 1, "beta": 1}}, "something to tune"),
        (RING, {"edge_weights": "1:0"}, "empty"),
    ],
)
def test_a_request_that_cannot_be_met_is_explained(network, settings, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.design(network, **{"set": BOX} | settings)


@pytest.mark.parametrize("seed", range(6))
def test_weights_far_outside_come_back_admissible_and_in_range(seed):
    random = np.random.default_rng(seed)
    rows = sparse.csr_array(np.kron(np.eye(5), np.kron(np.diff(np.eye(4), axis=0), np.ones(3))))
    found = Feasible((-0.5, 0.5), rows, sparse.csr_array((0, 60))).exact(random.normal(0, 10.0 ** (seed - 2), 60))
    assert abs(found).max() <= 0.5 and abs(rows @ found).max() < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("wish", [{}, {"unstable": "3 4"}])
def test_an_exponent_of_zero_meets_no_wish(wish):
    """The nodes 3 and 4 have no links, so a shift of phase between them neither grows nor decays."""
    network = np.kron([[1, 0], [0, 0]], [[0, 1], [1, 0]])
    settings = {"model": "van-der-pol", "component": "all", "set": {"sigma": (0.1, 1), "mu": (0.5, 3)}}
    found = jaxcs.design(network, "1 2|3 4", **settings, **wish, seconds=2, steps=50_000)
    assert abs(found.margin) < 0.02 and not found.met and found.share_of_starts == 0


def test_formulas_have_the_rounded_delay_of_a_map():
    values = {"sigma": (-1, 1), "tau": (2.2, 9.4), "beta": "2 + tau / 2"}
    designed = jaxcs.design(RING, pattern=PATTERN, delay="tau", set=values, seconds=1).parameters
    sampled = jaxcs.scan(RING, PATTERN, delay="tau", set=values, samples=16, steps=100)
    for tau, beta in [(designed["tau"], designed["beta"]), (sampled.tau.values, sampled.beta.values)]:
        assert np.array_equal(tau, np.rint(tau))
        assert np.array_equal(beta, 2 + tau / 2)


def test_a_result_that_stands_for_its_network_says_how_to_restore_its_layers(caplog):
    layer = {"network": "complete:6", "delay": 2}
    values = {"sigma": (-1, 1), "sigma2": -0.2, "beta": 2}
    made = jaxcs.design(RING, pattern=PATTERN, layers=[layer], set=values, seconds=1)
    again = {"pattern": PATTERN, "set": made.parameters, "start": made.state, "steps": 20_000}
    restored = jaxcs.stability(made, layers=[{"delay": 2}], **again)
    assert "only its matrices" not in caplog.text
    assert restored.groups[0].exponents[0] == pytest.approx(made.groups[0].exponents[0], abs=0.02)
    jaxcs.stability(made, **again)
    assert '[{"delay": 2}]' in caplog.text
