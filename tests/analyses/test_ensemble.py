import networkx as nx
import numpy as np
import pytest
from helpers import compilations

import jaxcs
from jaxcs.codes import Status

GRID = {"sigma": "-0.5:0.5:12", "beta": 7.5}


def test_padding_changes_no_result():
    with compilations() as made:
        found = jaxcs.ensemble("gnm:8,20", count=60, set=GRID, steps=400, starts=2)
    assert len(made) <= 8 and found.transverse_max.dims == ("graph", "sigma", "start")
    plain = found.nontrivial_clusters.values == 0
    assert (
        plain.any() and (found.status[plain] == Status.no_clusters).all() and found.transverse_max[plain].isnull().all()
    )
    for at in (
        np.argmax(found.isc_sets.values),
        np.argmax(found.log10_order.values),
        np.argmax(found.nontrivial_clusters.values == 1),
    ):
        row = found.isel(graph=at)
        alone = jaxcs.scan(nx.from_graph6_bytes(row.graph6.item().encode()), set=GRID, steps=400, starts=2)
        assert (
            np.allclose(alone.transverse.max("group"), row.transverse_max, rtol=0, atol=1e-10)
            and (alone.status == row.status).all()
        )


def test_padding_does_not_diverge_on_its_own():
    # Alone, a node at r = 4.5 escapes; these loops hold the real ones back.
    graphs = [nx.to_numpy_array(nx.path_graph(size)) * 0.01 - 0.3 * np.eye(size) for size in (2, 5)]
    found = jaxcs.ensemble(graphs, model="logistic", coupling="adjacency", set={"sigma": 1, "r": 4.5}, steps=300)
    assert np.isfinite(found.transverse_max).all()
    assert np.array_equal(jaxcs.read_network(found.isel(graph=1)).matrix.toarray(), graphs[1])


def test_symmetry_columns_against_networkx():
    found = jaxcs.ensemble("gnp:7,0.4", count=25, connected=True)
    for code, order in zip(found.graph6.values, found.log10_order.values, strict=True):
        graph = nx.from_graph6_bytes(code.encode())
        assert nx.is_connected(graph) and 10**order == pytest.approx(
            sum(1 for _ in nx.vf2pp_all_isomorphisms(graph, graph))
        )
    assert len(set(found.graph6.values)) > 20
    assert (
        jaxcs.ensemble("gnp:7,0.4", count=5, connected=True).graph6.values.tolist() == found.graph6.values[:5].tolist()
    )


def test_a_graph6_file(tmp_path):
    (tmp_path / "all.g6").write_bytes(
        b"".join(nx.to_graph6_bytes(graph, header=False) for graph in nx.graph_atlas_g() if len(graph) == 6)
    )
    found = jaxcs.ensemble(tmp_path / "all.g6", connected=True)
    # There are 112 connected graphs on six nodes, and 8 of them are asymmetric.
    assert found.sizes["graph"] == 112 and (found.nontrivial_clusters == 0).sum() == 8


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("gnm:8,20", {}, "`count`"),
        ("ring:6,2", {"count": 5}, "one network"),
        ("gnm:300,2", {"count": 1, "connected": True}, "not connected"),
        ([], {}, "no graphs"),
    ],
)
def test_bad_ensembles(source, settings, message):
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.ensemble(source, **settings)
