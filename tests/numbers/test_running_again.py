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


def test_a_further_layer_leaves_the_saved_ones_as_they_were(tmp_path, caplog):
    values, layers = {"sigma": 0.01, "sigma2": 0.02, "r": 2.5}, [{"network": PAIR, "coupling": "adjacency"}]
    first = jaxcs.stability(PAIR, **AT_REST, layers=layers, set=values, output=tmp_path / "a.nc")
    flags = ["stability", "--config", str(tmp_path / "a.nc"), "--layer", "complete:2", "--set", "sigma3=0", "--json"]
    again = json.loads(CliRunner().invoke(app, flags).stdout)
    assert again["parallel_exponent"] == pytest.approx(first.parallel_exponent)
    assert "--directed again" in caplog.text


@pytest.mark.parametrize("line", ['node_set = ["r=values.csv"]', 'node_set = "r=values.csv"'])
def test_a_file_of_node_values_lies_beside_its_config(line, tmp_path):
    (tmp_path / "values.csv").write_text("1\n2\n")
    (tmp_path / "study.toml").write_text(line)
    assert jaxcs.read_config(tmp_path / "study.toml")["node_set"] == {"r": str(tmp_path / "values.csv")}


@pytest.fixture
def again(tmp_path):
    """A command's result, and that of its saved settings with these changes."""

    def run(command, network, changes=None, **keywords):
        first = command(network, **keywords, output=tmp_path / "a.nc")
        return first, command(**jaxcs.read_config(tmp_path / "a.nc") | (changes or {}))

    return run


@pytest.mark.slow
def test_a_default_tolerance_goes_by_the_noise_again(again):
    keywords = {"model": "kuramoto", "set": {"sigma": 0.5}, "noise_strength": 1e-3, "steps": 2000, "transient": 1000}
    for result in again(jaxcs.simulate, "complete:4", **keywords):
        assert result.clusters.values.ravel().tolist() == [0, 0, 0, 0]


def test_the_defaults_of_one_precision_do_not_pass_to_another(again):
    keywords = {"model": "logistic", "set": {"sigma": 0.197, "r": 3.9}, "steps": 500}
    _, exact = again(jaxcs.simulate, "complete:2", {"precision": "float64"}, **keywords, precision="float32")
    assert exact.attrs["settings"] == jaxcs.simulate("complete:2", **keywords).attrs["settings"]


@pytest.mark.slow
def test_a_default_step_is_divided_again_and_a_given_one_is_not(again):
    keywords = {"model": "rossler", "component": "all", "set": {"sigma": 100}, "steps": 5000}
    for result in again(jaxcs.scan, "complete:4", **keywords):
        assert result.status == jaxcs.Status.ok
        assert result.transverse.item() == pytest.approx(-400, abs=0.5)
    dt = json.loads(result.attrs["settings"])["dt"]
    for result in again(jaxcs.scan, "complete:4", **keywords, dt=dt):
        assert result.status == jaxcs.Status.step_too_long


def test_a_saved_default_is_still_a_number(tmp_path):
    jaxcs.scan(PAIR, **AT_REST, set={"sigma": 0.1}, output=tmp_path / "a.nc")
    settings = jaxcs.read_config(tmp_path / "a.nc")
    longer = jaxcs.scan(**settings | {"transient": 2 * settings["transient"]})
    assert json.loads(longer.attrs["settings"])["transient"] == 2000
    assert json.loads(json.dumps(settings | {"network": None}))["transient"] == 1000


def test_a_count_beyond_the_saved_graphs_gets_a_notice(again, caplog):
    again(jaxcs.ensemble, "gnm:6,12", {"count": 50}, count=3)
    assert "only 3 of the 50" in caplog.text
