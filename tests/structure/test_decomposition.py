import networkx as nx
import numpy as np
import pytest
from helpers import PATTERN, RING, balanced_matrix, symmetric_matrix

import jaxcs


def same_spectrum(one, other):
    return np.allclose(np.poly(np.array(one, complex)), np.poly(np.array(other, complex)), atol=1e-7)


def coordinates(report):
    return (report.arrays[name][1] for name in ("U", "B", "coordinate_cluster", "coordinate_block"))


@pytest.mark.parametrize("seed", range(32))
def test_u_is_orthogonal_and_b_has_exactly_the_claimed_blocks(seed):
    matrix, clusters = symmetric_matrix(seed, 6 + seed % 9, weighted=seed & 1, directed=seed & 2, loops=seed & 4)
    found = jaxcs.decompose(matrix, clusters, coordinates="cluster", directed=bool(seed & 2) or None)
    U, B, cluster, block = coordinates(found)
    assert np.allclose(U @ U.T, np.eye(len(U))) and np.allclose(U @ matrix @ U.T, B)
    assert all(
        set(np.flatnonzero(abs(row) > 1e-12) + 1) <= set(found.clusters[at]) for row, at in zip(U, cluster, strict=True)
    )
    rows = [
        np.flatnonzero(np.isin(cluster, [found.clusters.index(one) for one in group.clusters]) & (block > 0))
        for group in found.groups
    ]
    assert not B[block > 0][:, block == 0].any()
    for at, (group, mine) in enumerate(zip(found.groups, rows, strict=True)):
        inside = B[np.ix_(mine, mine)]
        assert same_spectrum(group.eigenvalues, np.linalg.eigvals(inside))
        assert abs(inside[block[mine][:, None] != block[mine]]).max(initial=0) < 1e-9
        assert [
            other for other, theirs in enumerate(rows) if other != at and B[np.ix_(mine, theirs)].any()
        ] == group.driven_by
        links = nx.DiGraph(
            [(one, one) for one in cluster[mine]]
            + [(cluster[mine[i]], cluster[mine[j]]) for i, j in zip(*inside.nonzero(), strict=True)]
        )
        assert nx.is_strongly_connected(links)
    every = [*np.linalg.eigvals(found.quotient), *(value for group in found.groups for value in group.eigenvalues)]
    assert same_spectrum(np.array(every) / 4, np.linalg.eigvals(matrix) / 4)


@pytest.mark.parametrize("seed", range(10))
def test_irreducible_representations_give_the_same_spectra(seed):
    matrix, clusters = (
        symmetric_matrix(seed, 9, weighted=seed & 1)
        if seed
        else (jaxcs.read_network("petersen").matrix.toarray(), None)
    )
    found = jaxcs.decompose(matrix, clusters, coordinates="irr")
    U, B, _, block = coordinates(found)
    assert np.allclose(U @ U.T, np.eye(len(U))) and np.allclose(U @ matrix @ U.T, B)
    assert abs(B[block[:, None] != block]).max() < 1e-9
    by_group, by_representation = (
        sorted(value for one in found[name] for value in one.eigenvalues) for name in ("groups", "representations")
    )
    assert by_group == pytest.approx(by_representation, abs=1e-9)


def test_irreducible_representations_refuse_a_large_group():
    with pytest.raises(jaxcs.LimitError, match="above the limit"):
        jaxcs.decompose("complete:14", coordinates="irr")


@pytest.mark.parametrize(("k", "first"), [(3, 1), (5, 1), (5, 2), (20, 7)])
def test_the_ring_family_in_closed_form(k, first):
    nodes = np.arange(2 * k)
    found = jaxcs.decompose(f"ring:{2 * k},{k - 1}", [nodes[nodes % k < first] + 1, nodes[nodes % k >= first] + 1])
    assert found.quotient == [[2 * (first - 1), 2 * (k - first)], [2 * first, 2 * (k - first - 1)]]
    assert [group.eigenvalues for group in found.groups] == [
        [0] * pairs + [-2] * (pairs - 1) for pairs in (first, k - first)
    ]


def test_identical_blocks_are_solved_once():
    found = jaxcs.decompose(
        nx.cartesian_product(nx.complete_graph(6), nx.path_graph(2)), [[(n, side) for n in range(6)] for side in (0, 1)]
    )
    assert [(block.size, block.copies) for block in found.groups[0].blocks] == [(2, 5)]


def test_a_networkx_edge_is_an_input_to_its_head():
    found = jaxcs.decompose(nx.DiGraph([("hub", "a"), ("hub", "b"), ("a", "c"), ("b", "d")]))
    assert found.clusters == [["hub"], ["a", "b"], ["c", "d"]]
    assert found.quotient == [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    assert [group.driven_by for group in found.groups] == [[], [0]]


def test_a_defective_block_keeps_its_eigenvalues_exact():
    # Every node has one input, and the chain 1 -> 2 -> ... -> 6 is a Jordan block.
    matrix = np.eye(6, k=-1)
    matrix[0, 0] = 1
    assert jaxcs.decompose(matrix, "1 2 3 4 5 6", directed=True).groups[0].eigenvalues == [0] * 5


def test_kinds_of_pattern():
    assert jaxcs.decompose(RING, PATTERN).kind == "orbit"
    assert jaxcs.decompose(*balanced_matrix(0, [2, 3])).kind == "equitable"
    star = jaxcs.decompose("star:3", "1 2 3 4")
    assert (star.kind, star.matrix, star.groups[0].eigenvalues) == ("laplacian", "laplacian", [4, 1, 1])


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("1 2", "Nodes 1 and 2 cannot synchronize"),
        ("1 9", "Unknown node '9'"),
        ("1 4|4 1", "named twice"),
        ("|", "names no nodes"),
    ],
)
def test_bad_patterns_name_their_cause(pattern, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.decompose(RING, pattern)


def test_a_large_network_has_a_sparse_quotient():
    found = jaxcs.decompose("ba:6000,1")
    assert found.quotient["shape"] == [len(found.clusters)] * 2 and not found.arrays
    assert sum(len(group.eigenvalues) for group in found.groups) == 6000 - len(found.clusters)
    with pytest.raises(jaxcs.LimitError, match="dense"):
        jaxcs.decompose("ba:6000,1", coordinates="cluster")
