import gzip
import io
import pickle

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import symmetric_matrix
from scipy import sparse

import jaxcs
from jaxcs.networks import archives

# A path 1 - 2 - 3 - 4, with weights where the form has them.
PLAIN = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 0]])
WEIGHTED = np.array([[0, 1.5, 0, 0], [1.5, 0, 2, 0], [0, 2, 0, 0.25], [0, 0, 0.25, 0]])
ROWS = "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0\n"
NAMES = ("Zo\u00eb", "New York", "c", "d")
NAMED = "source,target\nZo\u00eb,New York\nNew York,c\nc,d\n"


GML = (
    "graph [ {} node [ id 1 ] node [ id 2 ] node [ id 3 ] node [ id 4 ] edge [ source 1 target 2 {} ] edge [ "
    "source 2 target 3 {} ] edge [ source 3 target 4 {} ] {} ]"
)
GRAPHML = (
    '<?xml version="1.0"?>{}<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    '<key id="w" for="edge" attr.name="weight" attr.type="double"><default>2</default></key>'
    '<graph edgedefault="undirected"><node id="1"/><node id="2"/><node id="3"/><node id="4"/>'
    '<edge source="1" target="2"><data key="w">1.5</data></edge>'
    '<edge source="2" target="3"/><edge source="3" target="4"><data key="w">0.25</data></edge></graph></graphml>'
)
FORMS = {
    "bom.txt": (ROWS.encode("utf-8-sig"), PLAIN),
    "utf16.txt": (ROWS.encode("utf-16"), PLAIN),
    "utf16-without-mark.txt": (ROWS.encode("utf-16-le"), PLAIN),
    "crlf.txt": (ROWS.replace("\n", "\r\n"), PLAIN),
    "cr.txt": (ROWS.replace("\n", "\r"), PLAIN),
    "trailing.csv": (ROWS.replace(" ", ",").replace("\n", ",\n\n") + ",,,,\n", PLAIN),
    "comments.txt": ("# a path\n% of four\n" + ROWS.replace("\n", " # row\n", 1), PLAIN),
    "title.csv": ("Adjacency of a path, 2024\n\n" + ROWS.replace(" ", ","), PLAIN),
    "tabs.tsv": (ROWS.replace(" ", "\t"), PLAIN),
    "spaces.txt": ("  " + ROWS.replace(" ", "    "), PLAIN),
    "scientific.txt": (ROWS.replace("0", "0.000e+00").replace("1", "1.000e+00"), PLAIN),
    "quoted.csv": (ROWS.replace(" ", ",").replace("0", '"0"').replace("1", '"1"'), PLAIN),
    "german.csv": ("0;1,5;0;0\n1,5;0;2;0\n0;2;0;0,25\n0;0;0,25;0\n", WEIGHTED),
    "zipped.txt.gz": (gzip.compress(ROWS.encode()), PLAIN),
    "r-csv.csv": ('"","1","2","3","4"\n"1",0,1,0,0\n"2",1,0,1,0\n"3",0,1,0,1\n"4",0,0,1,0\n', PLAIN),
    "r-table.txt": ('"V1" "V2" "V3" "V4"\n"1" 0 1 0 0\n"2" 1 0 1 0\n"3" 0 1 0 1\n"4" 0 0 1 0\n', PLAIN),
    "header.csv": ("Source,Target,Weight,Type\n1,2,1.5,x\n2,3,2,y\n3,4,0.25,z\n", WEIGHTED),
    "from-to.csv": ("FROM;TO\n1;2\n2;3\n3;4\n", PLAIN),
    "columns-swapped.csv": ("weight,target,source\n1.5,2,1\n2,3,2\n0.25,4,3\n", WEIGHTED),
    "counting.edges": ("1 2 3\n2 3 4\n3 4 0.5\n2 1 3\n", 2 * WEIGHTED),
    "spreadsheet.tsv": ("1E+00\t2\n2E+00\t3\n3E+00\t4\n", PLAIN),
    "both-ways.edges": ("1 2 1.5\n2 1 1.5\n2 3 2\n3 2 2\n3 4 .25\n", WEIGHTED),
    "networkx.edgelist": ("1 2 {'weight': 1.5}\n2 3 {'weight': 2}\n3 4 {'weight': 0.25}\n", WEIGHTED),
    "repeated.gml": (GML.format("", "", "", "", "edge [ source 2 target 1 ]"), PLAIN),
    "value.gml": (GML.format("directed 0", "value 1.5", "value 2", "value 0.25", ""), WEIGHTED),
    "default.graphml": (GRAPHML.format(""), WEIGHTED),
    "no-extension": (GRAPHML.format(""), WEIGHTED),
    "bare.net": ("*Vertices 4\n*Edges\n1 2 1.5\n2 3 2\n3 4 0.25\n", WEIGHTED),
    "list.net": ("*Vertices 4\n*Edgeslist\n2 1 3\n3 4\n", PLAIN),
    "mixed.net": ("*Vertices 4\n*Arcs\n1 2\n2 1\n*Edges\n2 3\n3 4\n", PLAIN),
    "single.mtx": ("%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 2\n4 3\n", PLAIN),
    "path.g6": (">>graph6<<Ch\n", PLAIN),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_network(read, name):
    network = read(name, FORMS[name][0])
    assert np.array_equal(network.matrix.toarray(), FORMS[name][1]) and network.labels == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0 1\n1 2\n2 3\n", (0, 1, 2, 3)),
        ("10 20\n20 35\n35 400\n", (10, 20, 35, 400)),
        (NAMED, NAMES),
        (NAMED.encode("cp1252"), NAMES),
        (NAMED.replace(",", "\t").encode("utf-16"), NAMES),
        (pd.DataFrame(PLAIN, NAMES, NAMES).to_csv(), NAMES),
        (pd.DataFrame(PLAIN).to_csv(), (0, 1, 2, 3)),
        (pd.DataFrame(PLAIN, NAMES, NAMES).to_csv(index=False), NAMES),
    ],
)
def test_labels_are_kept_and_a_pattern_can_name_them(read, content, labels):
    network = read("network.csv", content)
    assert np.array_equal(network.matrix.toarray(), PLAIN) and network.labels == labels
    a, b, c, d = labels
    for pattern in (f"{a} {d}|{b} {c}", f"{a},{d}|{b},{c}", f"{{{a},{d}}},{{{b},{c}}}", f"[{a} {d}] [{b} {c}]"):
        assert jaxcs.decompose(network, pattern).clusters == [[a, d], [b, c]]


def write_v73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = matrix.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_graph(matrix):
    graph = nx.from_numpy_array(matrix.T, create_using=nx.Graph if np.array_equal(matrix, matrix.T) else nx.DiGraph)
    return nx.relabel_nodes(graph, lambda node: node + 1)


WRITERS = {
    "m.txt": np.savetxt,
    "m.csv": lambda path, m: np.savetxt(path, m, "%g", ","),
    "m.tsv.gz": lambda path, m: np.savetxt(path, m, "%g", "\t"),
    "m.npy": np.save,
    "m.npz": lambda path, m: sparse.save_npz(path, sparse.csc_array(m)),
    "dense.npz": lambda path, m: np.savez(path, m),
    "m.mat": lambda path, m: scipy.io.savemat(path, {"A": m, "n": 3}),
    "sparse.mat": lambda path, m: scipy.io.savemat(path, {"A": sparse.csc_array(m)}),
    "v4.mat": lambda path, m: scipy.io.savemat(path, {"A": m}, format="4"),
    "v73.mat": write_v73,
    "m.xlsx": lambda path, m: pd.DataFrame(m, range(1, len(m) + 1), range(1, len(m) + 1)).to_excel(path),
    "m.mtx": lambda path, m: scipy.io.mmwrite(path, sparse.coo_array(m)),
    "array.mtx": scipy.io.mmwrite,
    "m.edges": lambda path, m: nx.write_weighted_edgelist(as_graph(m), path),
    "m.graphml": lambda path, m: nx.write_graphml(as_graph(m), path),
    "m.gml": lambda path, m: nx.write_gml(as_graph(m), path),
    "m.gexf": lambda path, m: nx.write_gexf(as_graph(m), path),
    "m.net": lambda path, m: nx.write_pajek(as_graph(m), path),
    "m.g6": lambda path, m: nx.write_graph6(as_graph(m), path),
    "m.s6": lambda path, m: nx.write_sparse6(as_graph(m), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_random_networks_survive_every_format(tmp_path, name):
    for seed in range(0, 16, 8 if name.endswith("6") else 1):
        matrix = symmetric_matrix(seed, 9, weighted=seed & 1, directed=seed & 2, loops=seed & 4)[0]
        WRITERS[name](tmp_path / name, matrix)
        network = jaxcs.read_network(tmp_path / name, directed=bool(seed & 2) if name == "m.edges" else None)
        order = np.array(network.labels) - 1
        assert np.array_equal(
            network.matrix.toarray(), matrix[np.ix_(order, order)]
        ) and network.matrix.nnz == np.count_nonzero(matrix)


def saved(write, *arguments, **settings):
    file = io.BytesIO()
    write(file, *arguments, **settings)
    return file.getvalue()


TWO = saved(scipy.io.savemat, {"A": PLAIN, "W": WEIGHTED})
TRIANGLE = saved(np.savetxt, np.triu(PLAIN))
LAPLACIAN = saved(np.savetxt, np.diag(PLAIN.sum(axis=1)) - PLAIN)
REFUSED = {
    "empty.txt": ("\n# nothing\n", "empty|no data"),
    "ragged.txt": (ROWS.replace("0 1 0 1", "0 1 0"), "line 3"),
    "nan.txt": (ROWS.replace("0 1 0 1", "0 nan 0 1"), "line 3.*finite"),
    "inf.edges": ("1 2 1\n2 3 inf\n3 4 1\n4 5 1\n", "line 2.*finite"),
    "conflict.edges": ("1 2 1\n2 3 1\n3 4 1\n2 1 5\n", "line 1 and line 4"),
    "missing.csv": ("1,2\n2,3\nNA,4\n4,5\n", "line 3.*'NA'"),
    "spreadsheet-error.csv": ("1,2\n#N/A,3\n3,4\n4,5\n", "line 2"),
    "small.txt": ("1 2 1\n2 3 1\n3 1 1\n", "format="),
    "triangle.txt": (TRIANGLE, "triangular.*directed=False"),
    "laplacian.txt": (LAPLACIAN, "Laplacian.*laplacian=False"),
    "two.mat": (TWO, "`variable`"),
    "pickle.npy": (saved(np.save, np.array([[print]], object)), "pickle|object"),
    "graph.pkl": (pickle.dumps(PLAIN), "pickle"),
    "entities.graphml": (GRAPHML.format('<!DOCTYPE g [<!ENTITY a "aaaa">]>'), "(?i)entit"),
    "huge.mtx": ("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 2 1\n", "limit"),
    "huge.net": ("*Vertices 99999999999\n*Edges\n1 2\n", "limit"),
    "cut.npz": (saved(np.savez, PLAIN)[:60], "damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(read, name):
    with pytest.raises(jaxcs.InputError, match=REFUSED[name][1]) as error:
        read(name, REFUSED[name][0])
    assert name in str(error.value)


def test_the_flags_that_messages_name_settle_them(read):
    for network in (
        read("t.txt", TRIANGLE, directed=False),
        read("l.txt", LAPLACIAN, laplacian=True),
        read("two.mat", TWO, variable="W", unweighted=True),
    ):
        assert np.array_equal(network.matrix.toarray(), PLAIN)
    assert read("small.txt", REFUSED["small.txt"][0], format="edges").edges == 3
    assert read("small.txt", REFUSED["small.txt"][0], format="matrix").weighted
    assert np.array_equal(read("d.edges", "1 2\n2 3\n3 4\n", directed=True).matrix.toarray(), np.tril(PLAIN))


def test_an_unsymmetric_matrix_is_directed_with_a_notice(read, caplog):
    assert read("m.txt", "0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n").directed and "directed" in caplog.text


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(jaxcs.InputError, match="limit"):
        read("bomb.gz", gzip.compress(b"0 " * 5000))


@pytest.mark.parametrize(
    ("family", "graph"),
    [
        ("ring:9,2", nx.circulant_graph(9, [1, 2])),
        ("complete:6", nx.complete_graph(6)),
        ("star:5", nx.star_graph(5)),
        ("circulant:8,1,4", nx.circulant_graph(8, [1, 4])),
        ("hypercube:3", nx.hypercube_graph(3)),
        ("torus:3,4", nx.grid_2d_graph(3, 4, periodic=True)),
        ("petersen", nx.petersen_graph()),
    ],
)
def test_families(family, graph):
    network = jaxcs.read_network(family)
    assert not network.weighted and nx.is_isomorphic(nx.from_scipy_sparse_array(network.matrix), graph)


@pytest.mark.parametrize(
    "family",
    ["ring:6", "ring:6,4", "rnig:6,2", "gnm:4,9", "gnp:5,2", "regular:5,3", "complete:99999999", "missing.txt"],
)
def test_bad_families(family):
    with pytest.raises(jaxcs.InputError, match=family[:4]):
        jaxcs.read_network(family)
