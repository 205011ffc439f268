"""Each table reaches the layers that it describes, and each layer its nodes.

For x -> x / 2 on two nodes, a link w lowers the factor across them by w sigma, or by twice that as a Laplacian.
"""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxcs
from jaxcs import Coupling, NetworkSystem

HALVING = jaxcs.Model(lambda x, p: 0.5 * x, coupling="laplacian")
ADJACENCY, LAPLACIAN = {"coupling": "adjacency"}, {"coupling": "laplacian"}


@pytest.fixture
def pair(tmp_path):
    def with_weights(*weights):
        path = tmp_path / f"{weights}.csv"
        path.write_text("layer,source,target,weight\n" + "".join(f"L{w},1,2,{w}\n" for w in weights))
        return path

    return with_weights


def lowering(network, count, **keywords):
    """By each layer, for a unit of its strength."""
    names = ["sigma", *(f"sigma{at}" for at in range(2, count + 1))]
    values = {name: f"0.01*max(0, 1-abs(k-{at}))" for at, name in enumerate(names)} | {"k": np.arange(count)}
    found = jaxcs.scan(network, "1 2", set=values, steps=100, **keywords)
    return pytest.approx((0.5 - np.exp(found.transverse.values.ravel())) / 0.01)


def test_a_table_holds_for_all_layers_of_its_file(pair, tmp_path):
    layers = [{"network": pair(7, 8)} | ADJACENCY]
    assert lowering(pair(1), 3, model=HALVING, layers=layers, output=tmp_path / "a.nc") == [2, 7, 8]
    again = jaxcs.scan(**jaxcs.read_config(tmp_path / "a.nc") | {"model": HALVING})
    assert (again.transverse == jaxcs.load(tmp_path / "a.nc").transverse).all()
    assert lowering(NetworkSystem(HALVING, [Coupling(pair(1)), Coupling(pair(7, 8), kind="adjacency")]), 3) == [2, 7, 8]


def test_a_table_keeps_its_place_before_a_file_of_several_layers(pair):
    assert lowering(pair(1), 4, model=HALVING, layers=[{"network": pair(3)} | ADJACENCY, pair(7, 8)]) == [2, 3, 14, 16]


def test_a_table_without_a_network_describes_a_layer_that_a_file_has(pair):
    added = {"network": pair(7)} | ADJACENCY
    for layers in ([added, LAPLACIAN], [LAPLACIAN, added]):
        assert lowering(pair(1, 2), 3, model=HALVING, layers=layers) == [2, 4, 7]
    assert lowering(pair(1), 3, model=HALVING, layers=[pair(7, 8), ADJACENCY]) == [2, 14, 8]
    with pytest.raises(jaxcs.InputError, match="More layers are described"):
        lowering(pair(1), 3, model=HALVING, layers=[ADJACENCY, pair(7, 8)])


def test_the_first_coupling_s_function_holds_for_all_its_layers(pair):
    assert lowering(NetworkSystem(HALVING, [Coupling(pair(1, 2), H=lambda x, p: 3 * x)]), 2) == [6, 12]


def test_a_graph_is_matched_by_label_even_if_its_nodes_count_from_one():
    with pytest.raises(jaxcs.InputError, match="has nodes that the first has not: 1"):
        jaxcs.read_network(nx.path_graph([2, 3, 4, 5]), layers=[nx.Graph([(1, 2), (3, 4)])])


@pytest.mark.parametrize(("nodes", "rows"), [([2, 0, 1], "2, 0, 1"), ([3, 1, 2], "1, 2, 3"), ([0, 1, 2], None)])
def test_a_matrix_whose_rows_may_mean_other_nodes_gets_a_notice(nodes, rows, caplog):
    jaxcs.read_network(nx.path_graph(nodes), layers=[np.eye(3)])
    assert f"taken for {rows}" in caplog.text if rows else "taken for" not in caplog.text


@pytest.mark.parametrize("types", [pd.Series({"a": 0, "b": 0, "c": 1}), pd.Series([1, 0, 0]), [1, 0, 0]])
def test_types_go_by_their_labels(types):
    models = [jaxcs.Model(lambda x, p, level=level: 0 * x + level) for level in (0.0, 1.0)]
    system = NetworkSystem(models, [Coupling(nx.path_graph("cab"))], types=types)
    found = jaxcs.simulate(system, set={"sigma": 0}, steps=100)
    assert found.mean_state.sel(node=["a", "b", "c"]).values == pytest.approx([0, 0, 1], abs=1e-9)


def test_a_choice_that_cannot_act_gets_a_notice(pair, tmp_path, caplog):
    jaxcs.symmetry(jaxcs.read_network(pair(1, 2)), variable="L1")
    assert "has been read already" in caplog.text
    (tmp_path / "a.net").write_text("*vertices 2\n*edges\n1 2 1.0 cap 3\n")
    jaxcs.read_network(tmp_path / "a.net", weight="cap")
    assert "is read without" in caplog.text
    jaxcs.read_network("complete:2", layers=[pair(3)], format="multiplex")
    assert "is for the first network" in caplog.text
