"""A value that is given for a node by its label reaches that node, whatever the order of the nodes."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxcs

PATH = nx.Graph([("b", "a"), ("a", "c")])
BY_LABEL = {"c": 3.0, "a": 1.0, "b": 2.0}
AT_REST = {"model": "kuramoto", "set": {"sigma": 0}, "steps": 100}
FORMS = {
    "dict": BY_LABEL,
    "series": pd.Series(BY_LABEL),
    "xarray": xr.DataArray(list(BY_LABEL.values()), coords={"node": list(BY_LABEL)}),
    "xarray along an index": pd.Series(BY_LABEL).to_xarray(),
}


@pytest.mark.parametrize("form", FORMS)
def test_starts_and_node_values_go_by_their_labels(form):
    found = jaxcs.simulate(PATH, start=FORMS[form], node_set={"omega": FORMS[form]}, **AT_REST)
    assert found.node.values.tolist() == list("bac")
    assert found.initial_state.values.tolist() == [2, 1, 3]
    assert found.mean_frequency.values == pytest.approx([2, 1, 3])


def test_a_table_has_a_row_for_each_node():
    table = pd.DataFrame({"angle": BY_LABEL, "speed": dict.fromkeys(BY_LABEL, 0.5)})
    found = jaxcs.simulate(PATH, start=table, **AT_REST | {"model": "swing"})
    assert found.initial_state.values.tolist() == [[2, 0.5], [1, 0.5], [3, 0.5]]


def test_the_row_numbers_of_a_series_are_no_labels():
    found = jaxcs.simulate("ring:3,1", start=pd.Series([3.0, 1.0, 2.0]), **AT_REST)
    assert found.initial_state.values.tolist() == [3, 1, 2]


def test_a_start_with_a_misspelt_label_is_refused():
    with pytest.raises(jaxcs.InputError, match="no value for node c"):
        jaxcs.simulate(PATH, start=pd.Series({"a": 1.0, "b": 2.0, "x": 3.0}), **AT_REST)


def test_a_run_goes_on_from_the_last_state_of_a_result():
    last = jaxcs.simulate(PATH, **AT_REST).state.isel(time=-1)
    assert jaxcs.simulate(PATH, start=last, **AT_REST).initial_state.values.tolist() == last.values.tolist()


def test_each_graph_of_an_ensemble_gets_values_by_its_own_labels():
    """The leaves 2 and 3 are the only cluster, and their difference grows by their own factor."""
    stars = [nx.Graph([(0, 1), (0, 2), (0, 3)]), nx.Graph([(3, 0), (2, 0), (1, 0)])]
    model = jaxcs.Model(lambda x, p: p.a * x + 1, parameters={"a": 0.5})
    factors = {0: 0.9, 1: 0.2, 2: 0.3, 3: 0.3}
    found = jaxcs.ensemble(stars, model=model, node_set={"a": factors}, set={"sigma": 0.01}, steps=200)
    assert found.transverse_max.values.ravel() == pytest.approx([np.log(0.3)] * 2)
    assert json.loads(found.settings)["node_set"] == {"a": {str(node): a for node, a in factors.items()}}


@pytest.mark.parametrize("pattern", ["c|a|b", "c"])
def test_labels_outrank_the_order_of_a_pattern(pattern):
    found = jaxcs.simulate(PATH, pattern, start=BY_LABEL, **AT_REST)
    assert found.initial_state.values.tolist() == [2, 1, 3]
    reduced = jaxcs.reduce(PATH, pattern, model=jaxcs.Model(lambda x, p: x))
    last = jaxcs.exponents(reduced, {"sigma": 0}, pd.Series(BY_LABEL), steps=10).state
    assert last.ravel() == pytest.approx([3, 1, 2] if "|" in pattern else [3, 2, 1], abs=1e-3)


SWUNG = pd.DataFrame({"omega": dict.fromkeys(BY_LABEL, 0.5), "theta": BY_LABEL})


@pytest.mark.parametrize("start", [SWUNG, SWUNG.T, xr.DataArray(SWUNG), xr.DataArray(SWUNG.T)])
def test_variables_go_by_their_names(start):
    found = jaxcs.simulate(PATH, start=start, **AT_REST | {"model": "swing"})
    assert found.initial_state.values.tolist() == [[2, 0.5], [1, 0.5], [3, 0.5]]


def test_one_state_for_all_may_name_its_variables():
    found = jaxcs.simulate(PATH, start={"omega": 0.5, "theta": 2}, **AT_REST | {"model": "swing"})
    assert found.initial_state.values.tolist() == [[2, 0.5]] * 3


@pytest.mark.parametrize("text", ["omega,node\n2,1\n3,2\n1,3\n", ",0\n3,1\n1,2\n2,3\n"])
def test_the_header_of_a_file_says_where_its_labels_are(text, tmp_path):
    (path := tmp_path / "values.csv").write_text(text)
    found = jaxcs.simulate("ring:3,1", node_set={"omega": path}, **AT_REST)
    assert found.mean_frequency.values == pytest.approx([2, 3, 1])
