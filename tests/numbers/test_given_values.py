"""A value that the user gives is used or refused. For x' = -x on two nodes, the exponent is -1 - 2 times the weight."""

import json

import networkx as nx
import numpy as np
import pytest

import jaxcs

DECAY = jaxcs.Model(lambda x, p: -x, kind="flow", coupling="laplacian")
TWO_LAYERS = {"model": DECAY, "set": {"sigma": 1, "sigma2": 1}, "steps": 3000}


def pair(**attributes):
    return nx.Graph([(0, 1, attributes)])


def weight_in(found):
    return pytest.approx(-(found.transverse.item() + 1) / 2, rel=1e-3)


def test_every_layer_takes_the_named_weights(tmp_path):
    for name, weight in (("a.csv", 5), ("b.csv", 7)):
        (tmp_path / name).write_text(f"source,target,weight,w\n1,2,2,{weight}\n")
    assert weight_in(jaxcs.scan(tmp_path / "a.csv", layers=[tmp_path / "b.csv"], weight="w", **TWO_LAYERS)) == 12
    assert weight_in(jaxcs.scan(pair(w=5), layers=[pair(w=7)], weight="w", **TWO_LAYERS)) == 12


def test_a_layer_without_the_named_weights_has_its_usual_ones_and_a_notice(caplog):
    assert weight_in(jaxcs.scan(pair(w=5), layers=[pair(weight=2)], weight="w", **TWO_LAYERS)) == 7
    assert "is read without" in caplog.text


EDGE_WITH_ATTRIBUTE = {
    "a.csv": "source,target,{name}\n0,1,{value}\n",
    "a.gml": "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {name} {value} ] ]",
    "a.dot": "graph {{\n0 -- 1 [{name}={value}];\n}}\n",
    "a.txt": "[(0, 1, {{'{name}': {value}}})]",
}


@pytest.mark.parametrize("file", EDGE_WITH_ATTRIBUTE)
def test_only_a_further_layer_may_lack_the_named_weights_in_any_format(file, tmp_path, caplog):
    path = tmp_path / file
    path.write_text(EDGE_WITH_ATTRIBUTE[file].format(name="weight", value=2))
    assert weight_in(jaxcs.scan(pair(w=5), layers=[path], weight="w", **TWO_LAYERS)) == 7
    assert "is read without" in caplog.text
    with pytest.raises(jaxcs.InputError, match="Unknown .* 'w'"):
        jaxcs.read_network(path, weight="w")


@pytest.mark.parametrize("cell", ["NaN", "n/a", ""])
def test_a_bad_cell_does_not_give_a_layer_other_weights(cell, tmp_path):
    path = tmp_path / "layer.csv"
    path.write_text(f"source,target,weight,w\n0,1,2,{cell}\n")
    with pytest.raises(jaxcs.InputError, match="line 2"):
        jaxcs.scan(pair(w=5), layers=[path], weight="w", **TWO_LAYERS)
    with pytest.raises(jaxcs.InputError, match="not a finite number"):
        jaxcs.scan(pair(w=5), layers=[pair(weight=2, w=cell)], weight="w", **TWO_LAYERS)


def test_a_system_takes_the_named_weights():
    system = jaxcs.NetworkSystem(DECAY, [jaxcs.Coupling(pair(weight=2, w=5))])
    assert weight_in(jaxcs.scan(system, weight="w", set={"sigma": 1}, steps=3000)) == 5


@pytest.mark.parametrize(("repeats", "weight"), [(None, 2), ("sum", 2), ("once", 1)])
def test_the_parallel_edges_of_a_multigraph(repeats, weight):
    double = nx.MultiGraph([(0, 1), (0, 1)])
    assert weight_in(jaxcs.scan(double, model=DECAY, set={"sigma": 1}, repeats=repeats, steps=3000)) == weight


def test_an_own_model_is_not_run_again_as_the_built_in_one_of_its_name(tmp_path):
    own = jaxcs.Model(lambda x, p: 1 - p.r * x * x, parameters={"r": 1.8}, start_range=(0.1, 0.9), name="logistic")
    first = jaxcs.scan("complete:2", model=own, set={"sigma": 0}, steps=500, output=tmp_path / "own.nc")
    settings = jaxcs.read_config(tmp_path / "own.nc")
    with pytest.raises(jaxcs.InputError, match="your own code"):
        jaxcs.scan(**settings)
    assert jaxcs.scan(**settings | {"model": own}).transverse == first.transverse


def test_a_mask_and_an_imaginary_part_are_not_dropped():
    with pytest.raises(jaxcs.InputError, match="masked"):
        jaxcs.symmetry(np.ma.masked_array(np.ones((2, 2)), np.eye(2)))
    with pytest.raises(jaxcs.InputError, match="start"):
        jaxcs.simulate("complete:2", model="logistic", set={"sigma": 0}, start=np.array([0.5j, 0.2]))


@pytest.mark.parametrize(
    ("labels", "text"), [("abc", "b,a,c\n7,5,5"), ([1, 2, 3], "2,1,3\n7,5,5"), ("abc", "w1,w2,w3\n5,7,5")]
)
def test_a_row_of_node_values_under_the_names_of_their_nodes(labels, text, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    found = jaxcs.symmetry(nx.path_graph(labels), node_set={"r": tmp_path / "r.csv"})
    assert json.loads(found.attrs["settings"])["node_set"] == {"r": [5, 7, 5]}


@pytest.mark.parametrize("header", ["b,a,cc", "B,A,C"])
def test_a_misspelt_name_above_a_row_of_node_values(header, tmp_path):
    (tmp_path / "r.csv").write_text(f"{header}\n7,5,5")
    with pytest.raises(jaxcs.InputError, match="node"):
        jaxcs.symmetry(nx.path_graph("abc"), node_set={"r": tmp_path / "r.csv"})


@pytest.mark.parametrize("keyword", ["types", "pattern"])
def test_a_mapping_is_not_taken_for_a_list_of_its_keys(keyword):
    with pytest.raises(jaxcs.InputError, match="no mapping"):
        jaxcs.decompose("complete:3", **{keyword: {1: 0, 2: 1, 3: 1}})


def test_a_strength_that_differs_between_nodes():
    models = [jaxcs.Model(lambda x, p: x / 2, parameters={"sigma": sigma}) for sigma in (0.1, 0.2)]
    with pytest.raises(jaxcs.InputError, match="cannot differ"):
        jaxcs.scan("complete:4", model=models[0], node_set={"sigma": [1, 1, 2, 2]})
    with pytest.raises(jaxcs.InputError, match="sigma"):
        jaxcs.scan("complete:4", model=models, types="1 2|3 4")
    found = jaxcs.scan("complete:4", model=models, types="1 2|3 4", set={"sigma": 0.1}, steps=100)
    assert found.transverse.values.ravel() == pytest.approx(np.log(0.4))
