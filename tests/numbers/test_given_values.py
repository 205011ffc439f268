"""A value that the user gives is used or refused. For x' = -x on two nodes, the exponent is -1 - 2 times the weight."""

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
