import itertools
import math

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, as_sets, clusters_of, set_partitions, shared_network, symmetric_matrix

import jaxcs
from jaxcs.structure.enumeration import Enumeration

OWN_24 = ROOT / "configs" / "twenty-four.edges"


def brute_group(matrix):
    every = np.array(list(itertools.permutations(range(len(matrix)))))
    return every[(matrix[every[:, :, None], every[:, None, :]] == matrix).all(axis=(1, 2))]


def is_orbit_partition(group, membership):
    keeping = group[(membership[group] == membership).all(axis=1)]
    return all(len(set(keeping[:, node])) == (membership == membership[node]).sum() for node in range(len(membership)))


def brute_patterns(matrix, kind):
    group = brute_group(matrix)
    counted = matrix - np.diag(matrix.sum(axis=1)) if kind == "laplacian" else matrix
    found = []
    for membership in set_partitions(len(matrix)):
        inputs = counted @ np.equal.outer(membership, np.arange(membership.max() + 1))
        balanced = np.allclose(inputs, inputs[np.unique(membership, return_index=True)[1][membership]])
        if balanced and (kind != "orbit" or is_orbit_partition(group, membership)):
            found.append(membership)
    classes = {frozenset(as_sets(clusters_of(membership[one])) for one in group) for membership in found}
    return {as_sets(clusters_of(membership)) for membership in found}, classes


@pytest.mark.parametrize("kind", ["orbit", "equitable", "laplacian"])
@pytest.mark.parametrize("seed", range(24))
def test_patterns_agree_with_brute_force(seed, kind):
    matrix, _ = symmetric_matrix(seed, 5 + seed % 3, weighted=seed & 1, directed=seed & 2, loops=seed & 4)
    expected, classes = brute_patterns(matrix, kind)
    network = jaxcs.read_network(matrix, directed=bool(seed & 2) or None)
    every = jaxcs.patterns(network, kind=kind, all=True)
    assert every.complete and every.count == len(expected)
    assert {as_sets(one.clusters) for one in every.patterns} == expected
    listed = jaxcs.patterns(network, kind=kind).patterns
    homes = [next(home for home in classes if as_sets(one.clusters) in home) for one in listed]
    assert len(set(homes)) == len(listed) == len(classes)
    assert [one.class_size for one in listed] == [len(home) for home in homes]
    assert [len(one.clusters) for one in listed] == sorted(len(one.clusters) for one in listed)
    pruned = jaxcs.patterns(network, kind=kind, all=True, max_clusters=3)
    assert {as_sets(one.clusters) for one in pruned.patterns} == {one for one in expected if len(one) <= 3}
    assert 10 ** jaxcs.symmetry(network).log10_order == pytest.approx(len(brute_group(matrix)))


@pytest.mark.parametrize("seed", range(12))
def test_groups_are_the_minimal_independently_synchronizable_sets(seed):
    matrix, clusters = symmetric_matrix(seed, 7, weighted=seed & 1)
    group, large = brute_group(matrix), [cluster for cluster in clusters if len(cluster) > 1]

    def independent(chosen):
        membership = np.arange(7) + 7
        for at, cluster in enumerate(chosen):
            membership[np.array(cluster) - 1] = at
        return is_orbit_partition(group, membership)

    subsets = [
        as_sets(one)
        for size in range(1, len(large) + 1)
        for one in itertools.combinations(large, size)
        if independent(one)
    ]
    minimal = {one for one in subsets if not any(other < one for other in subsets)}
    assert {as_sets(one.clusters) for one in jaxcs.decompose(matrix, clusters).groups} == minimal


@pytest.mark.parametrize("seed", range(12))
def test_templates_are_the_iscs_inside_orbits(seed):
    matrix = (
        nx.to_numpy_array(nx.complete_multipartite_graph(*np.random.default_rng(seed).integers(1, 4, 3)))
        if seed % 2
        else symmetric_matrix(seed, 7)[0]
    )
    size = min(len(matrix), 7)
    matrix = matrix[:size, :size]
    group, expected = brute_group(matrix), set()
    for nodes in (one for count in range(2, size) for one in itertools.combinations(range(size), count)):
        membership = np.where(np.isin(np.arange(size), nodes), -1, np.arange(size))
        if is_orbit_partition(group, membership) and len(nodes) < len(set(group[:, nodes[0]])):
            expected.add(frozenset(frozenset(one[list(nodes)]) for one in group))
    found = list(Enumeration(jaxcs.read_network(matrix)).templates(100))
    assert len(found) == len(expected)
    assert all(any(frozenset(one) in home for one in found) for home in expected)


@pytest.mark.parametrize(
    ("network", "counts"),
    [
        ("ring:6,2", (31, 10, 31, 31)),
        ("ring:8,3", (164, 20, 164, 164)),
        ("petersen", (93, 11, 93, 93)),
        ("star:6", (203, 11, 203, 204)),
        ("sorrentino_5.txt", (7, 5, 7, 12)),
    ],
)
def test_reference_counts(network, counts):
    network = shared_network(network) if "." in network else network
    settings = ({"all": True}, {}, {"all": True, "kind": "equitable"}, {"all": True, "kind": "laplacian"})
    assert tuple(jaxcs.patterns(network, **one).count for one in settings) == counts


@pytest.mark.parametrize(
    ("name", "order"), [("cho_fig1.txt", 4608), ("cho_fig3.txt", 48), ("sorrentino_5.txt", 8), ("hart_16.txt", 128)]
)
def test_published_group_orders(name, order):
    assert 10 ** jaxcs.symmetry(shared_network(name)).log10_order == pytest.approx(order)


def test_group_orders_in_closed_form():
    orders = {
        "petersen": 120,
        "hypercube:5": 2**5 * 120,
        "ring:100,49": 2**50 * math.factorial(50),
        "complete:200": math.factorial(200),
        "torus:5,7": 140,
    }
    for family, order in orders.items():
        assert jaxcs.symmetry(family).log10_order == pytest.approx(math.log10(order))
    assert 10 ** jaxcs.symmetry(nx.karate_club_graph(), unweighted=True).log10_order == pytest.approx(480)
    assert jaxcs.symmetry(nx.balanced_tree(2, 10)).log10_order == pytest.approx(1023 * math.log10(2))


@pytest.mark.parametrize("own", [True, False])
def test_the_grouping_of_figure_1(own):
    network = OWN_24 if own else shared_network("cho_fig1.txt")
    found = jaxcs.decompose(network, "1 2 3 4|5 6|8 9|10 11|12 13|15 16|18 19|20 21|22 23 24")
    assert [[cluster[0] for cluster in group.clusters] for group in found.groups] == [
        [1, 5],
        [8, 10, 12],
        [15],
        [18],
        [20],
        [22],
    ]


def test_the_authors_network_has_3640_patterns():
    network = shared_network("cho_fig1.txt")
    assert jaxcs.symmetry(network).factors == [
        [*range(1, 7)],
        [*range(8, 14)],
        [15, 16],
        [18, 19],
        [20, 21],
        [22, 23, 24],
    ]
    assert jaxcs.patterns(network, all=True).count == 3640


def test_published_equitable_patterns():
    found = jaxcs.patterns(shared_network("kamei_5.txt"), kind="equitable", all=True)
    named = {
        "|".join(" ".join(map(str, cluster)) for cluster in one.clusters if len(cluster) > 1) for one in found.patterns
    }
    assert named == {"1 2 3 4 5", "1 2 3 4", "1 3|2 4 5", "1 3|2 4", "2 5", ""}
    assert jaxcs.patterns(shared_network("kamei_4.txt"), kind="equitable", all=True).count == 9
    clusters = [[20, 24], [2, 10, 16, 30], [3, 6, 7, 11]]
    rest = sorted(set(range(1, 31)).difference(*clusters))
    assert jaxcs.decompose(shared_network("zhang_30.csv"), [*clusters, rest]).kind in ("orbit", "equitable")


def test_pruning_reaches_large_groups():
    assert jaxcs.patterns("complete:100", max_clusters=2).count == 51
    found = jaxcs.patterns("ring:100,49", max_clusters=2)
    # One cluster; k1 = 1..25 opposite pairs against the rest; and one node of each pair against the other.
    assert found.complete and found.count == 27
    assert sum(one.class_size for one in found.patterns) == 1 + (2**49 - 1) + 2**49


def test_a_limit_marks_the_list_incomplete():
    found = jaxcs.patterns("complete:30", all=True, limit=50)
    assert (found.count, found.complete) == (50, False)
    assert jaxcs.patterns("ring:6,2", limit=10).complete


def test_weights_are_equal_within_the_tolerance():
    for gap, order in ((1e-12, 2), (1e-6, 1)):
        assert 10 ** jaxcs.symmetry([[0, 0.3, 0], [0.3, 0, 0.3 + gap], [0, 0.3 + gap, 0]]).log10_order == pytest.approx(
            order
        )
