"""A saved result or a config describes the system that it was made for, or is refused."""

import json

import networkx as nx
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxcs
from jaxcs import Coupling, InputError, NetworkSystem
from jaxcs.cli.main import app

PAIR = np.array([[0, 1], [1, 0]])
AT_REST = {"model": "logistic", "pattern": "1 2", "steps": 100}


@pytest.mark.parametrize("by_label", [{"types": [[1, 4]]}, {"node_set": {"r": {1: 3, 2: 2, 3: 2, 4: 3}}}])
def test_an_ensemble_keeps_the_labels_that_it_went_by(by_label, tmp_path):
    shuffled = nx.empty_graph([1, 2, 4, 3])
    nx.add_path(shuffled, [1, 2, 3, 4])
    first = jaxcs.ensemble([shuffled, nx.path_graph([1, 2, 3, 4])], **by_label, output=tmp_path / "a.nc")
    again = jaxcs.ensemble(**jaxcs.read_config(tmp_path / "a.nc"))
    assert first.nontrivial_clusters.values.tolist() == again.nontrivial_clusters.values.tolist() == [2, 2]


def test_a_system_of_two_layers(tmp_path):
    system = NetworkSystem("logistic", [Coupling(PAIR, kind="adjacency", delay=2), Coupling(3 * PAIR)])
    first = jaxcs.scan(
        system, "1 2", set={"sigma": 0.01, "sigma2": 0.02, "r": 2.5}, steps=100, output=tmp_path / "a.nc"
    )
    assert jaxcs.scan(**jaxcs.read_config(tmp_path / "a.nc")).transverse == first.transverse


@pytest.mark.parametrize("own", [{"H": lambda x, p: x * x}, {"strength": "k"}])
def test_a_first_coupling_with_its_own_function_or_strength(own, tmp_path):
    system = NetworkSystem("logistic", [Coupling(PAIR, **own)])
    values = {own.get("strength", "sigma"): 0.01, "r": 2.5}
    first = jaxcs.scan(system, "1 2", set=values, steps=100, output=tmp_path / "a.nc")
    settings = jaxcs.read_config(tmp_path / "a.nc")
    with pytest.raises(InputError, match="give that system again"):
        jaxcs.scan(**settings | {"model": "logistic"})
    assert jaxcs.scan(**settings | {"network": system}).transverse == first.transverse


def test_a_further_layer_leaves_the_saved_ones_as_they_were(tmp_path):
    values, layers = {"sigma": 0.01, "sigma2": 0.02, "r": 2.5}, [{"network": PAIR, "coupling": "adjacency"}]
    first = jaxcs.stability(PAIR, **AT_REST, layers=layers, set=values, output=tmp_path / "a.nc")
    flags = ["stability", "--config", str(tmp_path / "a.nc"), "--layer", "complete:2", "--set", "sigma3=0", "--json"]
    again = json.loads(CliRunner().invoke(app, flags).stdout)
    assert again["parallel_exponent"] == pytest.approx(first.parallel_exponent)


@pytest.mark.parametrize("line", ['node_set = ["r=values.csv"]', 'node_set = "r=values.csv"'])
def test_a_file_of_node_values_lies_beside_its_config(line, tmp_path):
    (tmp_path / "values.csv").write_text("1\n2\n")
    (tmp_path / "study.toml").write_text(line)
    assert jaxcs.read_config(tmp_path / "study.toml")["node_set"] == {"r": str(tmp_path / "values.csv")}
