"""Files as public data sets and other programs write them."""

import bz2
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from helpers import symmetric_matrix
from scipy import sparse

import jaxcs
from jaxcs.networks import bulk

CASES = Path(__file__).parent / "cases"
SQUARE = (4, 4, 8)
# Nodes, edges and group order; a word of the notice; and the settings.
RIGHT = {
    "out.konect-bipartite": ((6, 5, 2), "two modes"),
    "out.konect-directed": ((4, 4, 4), "directed"),
    "snap-directed.txt": ((4, 4, 4), "directed"),
    "laplacian-triplets.txt": ((4, 3, 2), "", {"laplacian": True}),
    "other-weight-name.graphml": ((4, 4, 4), "", {"weight": "number_of_fibers"}),
    "pandas-default-header.csv": (SQUARE, "", {"header": True}),
    "name-case.csv": ((5, 4, 2), "'Elm' and 'elm'"),
    "ucinet-edgelist.dl": ((5, 4, 4), ""),
    "pajek-description.net": ((3, 2, 2), ""),
    "pajek-two-mode.net": ((5, 4, 2), ""),
    "parallel-weights.csv": ((4, 3, 2), "", {"repeats": "sum"}),
    "nearly-symmetric.txt": (SQUARE, "averaged", {"directed": False}),
    "out.konect-times": ((4, 5, 4), ""),
    "region-number-header.csv": (SQUARE, "labels"),
    "matrix-thousands.csv": ((4, 4, 2), ""),
    "ucinet-labels.dl": ((4, 3, 1), ""),
    "matpower-case.m": ((3, 2, 2), "susceptance"),
    "edge-array.mat": ((6, 5, 2), "list of edges"),
    "commented-size.mtx": ((4, 4, 1), "", {"directed": True}),
    "plain-hdf5.h5": ((4, 4, 2), "directed"),
} | dict.fromkeys(
    [
        "python-tuples.txt",
        "mathematica-pairs.txt",
        "arrows.txt",
        "dimacs.col",
        "zipped-matrix.zip",
        "matrix.txt.bz2",
        "matrix-blank-diagonal.csv",
        "matlab-literal.m",
        "mathematica-literal.txt",
        "numpy-printed.txt",
    ],
    (SQUARE, ""),
)


@pytest.mark.parametrize("name", RIGHT)
def test_each_case_gives_its_network(name, caplog):
    expected, notice, *settings = RIGHT[name]
    found = jaxcs.symmetry(CASES / name, **(settings[0] if settings else {}))
    assert (found.nodes, found.edges, round(10**found.log10_order)) == expected and notice in caplog.text


def test_what_the_cases_need_said(caplog):
    assert jaxcs.read_network(CASES / "plain-hdf5.h5").matrix.toarray()[0].tolist() == [0, 2, 0, 0]
    assert jaxcs.read_network(CASES / "region-number-header.csv").labels == (17, 4, 52, 9)
    assert set(jaxcs.read_network(CASES / "parallel-weights.csv", repeats="sum").matrix.data) == {3}
    for name, notice in (("other-weight-name.graphml", "number_of_fibers"), ("pandas-default-header.csv", "--header")):
        assert jaxcs.read_network(CASES / name).size and notice in caplog.text
    for name, cause in (("laplacian-triplets.txt", "Laplacian"), ("parallel-weights.csv", "repeats")):
        with pytest.raises(jaxcs.InputError, match=cause):
            jaxcs.read_network(CASES / name)
    with pytest.raises(jaxcs.InputError, match=r"empty-value\.toml.*beta"):
        jaxcs.read_config(CASES / "empty-value.toml")


def packed(kind, **members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") if kind == "zip" else tarfile.open(fileobj=file, mode="w:bz2") as archive:
        for name, text in members.items():
            if kind == "zip":
                archive.writestr(name, text)
            else:
                (info := tarfile.TarInfo(name)).size = len(text)
                archive.addfile(info, io.BytesIO(text.encode()))
    return file.getvalue()


# 1 -> 2 with weight 2, 2 -> 3 and 3 -> 4; and the same path without directions.
ARCS = np.diag([2.0, 1, 1], -1)
PATH = ARCS + ARCS.T
LIST = "1 2 2\n2 3 1\n3 4 1\n4 3 1\n"
FORMS = {
    "repr.txt": (repr(PATH), PATH),
    "list.py": (f"# weights\nA = {PATH.tolist()}\n", PATH),
    "wrapped.txt": ("[[0. 2.\n  0. 0.]\n [2. 0.\n  1. 0.]\n [0. 1.\n  0. 1.]\n [0. 0.\n  1. 0.]]", PATH),
    "dtype.txt": (repr(PATH.astype(np.float32)), PATH),
    "octave.m": ("% a path\nn = 4;\nA = [ ... % rows\n0 2 0 0\n2 0 1 0\n0 1 0 1\n0 0 1 0];\n", PATH),
    "mat2str.txt": ("[0 2 0 0;2 0 1 0;0 1 0 1;0 0 1 0]", PATH),
    "display.txt": (
        "A =\n\n 1.0e+03 *\n\n Columns 1 through 3\n\n 0 .002 0\n .002 0 .001\n 0 .001 0\n 0 0 .001\n\n Column "
        "4\n\n 0\n 0\n .001\n 0\n",
        PATH,
    ),
    "fractions.nb": ("{{0, 4/2, 0, 0}, {2.`, 0, 10*^-1, 0},\n {0, 1, 0, 1}, {0, 0, 1, 0}}", PATH),
    "scipy.txt": (str(sparse.csr_array(PATH)), PATH),
    "tuples.txt": ("[(1, 2, 2.0), (2, 3, 1), (3, 4, np.float64(1.0))]", PATH),
    "data.txt": ("EdgeDataView([(1, 2, {'weight': 2}), (2, 3, {}), (3, 4, {'weight': 1, 'c': 'x'})])", PATH),
    "titled.txt": ("My edges\n(1, 2)\n(2, 3)\n(3, 4)\n(4, 3)\n", PATH != 0),
    "dict.txt": ("{1: [2], 2: [1, 3], 3: [2, 4], 4: [3]}", PATH != 0),
    "rules.txt": ("{1 -> 2, 2 -> 3, DirectedEdge[3, 4]}", ARCS != 0),
    "graph.txt": ("Graph[{1 \\[UndirectedEdge] 2, 2 <-> 3,\n 3 <-> 4}]", PATH != 0),
    "a.dot": (
        'digraph G {\n rankdir=LR;\n node [shape=box];\n 1 -> 2 [color=red, weight=2];\n 2 -> 3 -> "4";\n}',
        ARCS,
    ),
    "a.gr": ("c roads\np sp 4 3\na 1 2 2\na 2 3 1\na 3 4 1\n", ARCS),
    "full.dl": ("DL N = 4\nDATA:\n0 2 0 0 0 0\n1 0\n0 0 0 1\n0 0 0 0\n", ARCS),
    "half.dl": ("dl n=4 format=lowerhalf diagonal=absent\nlabels:\na,b,c,d\ndata:\n2\n0 1\n0 0 1\n", PATH),
    "nodes.dl": ("dl n 4\nformat = nodelist1\ndata:\n1 2\n2 3\n3 4\n", ARCS != 0),
    "embedded.dl": ("dl n=4\nlabels embedded\ndata:\n a b c d\na 0 2 0 0\nb 2 0 1 0\nc 0 1 0 1\nd 0 0 1 0\n", PATH),
    "first.paj": (
        "*Partition p\n*Vertices 4\n1\n1\n2\n2\n*Network n\n*Vertices 4\n*Arcs\n1 2 2\n2 3\n3 4\n*Vector "
        "v\n*Vertices 4\n1\n1\n1\n1\n",
        ARCS,
    ),
    "out.signed": ("% asym posweighted\n1 2 2 99\n2 3 1 99\n3 4 1 99\n", ARCS),
    "index.csv": (pd.DataFrame([[1, 2, 2], [2, 3, 1], [3, 4, 1], [4, 3, 1]]).to_csv(), PATH),
    "dashes.txt": ("- 2 0 0\n2 - 1 0\n0 1 - 1\n0 0 1 -\n", PATH),
    "hashtag.csv": ("source,target,weight\n#ai,bob,2\nbob,#ml,1\n#ml,eve,1\n", PATH),
    "commented.csv": ("# source, target, time, weight\n1,2,7,2\n2,3,8,1\n3,4,9,1\n", PATH),
    "a.edges.xz": (lzma.compress(LIST.encode()), PATH),
    "a.edges.bz2": (bz2.compress(LIST.encode()), PATH),
    "a.zip": (packed("zip", **{"README.txt": "About", "net/a.edges": LIST}), PATH),
    "a.tar.bz2": (packed("tar", **{"x/meta.x": "name: x", "x/out.x": "% sym weighted\n" + LIST}), PATH),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form(read, name):
    assert np.allclose(read(name, FORMS[name][0]).matrix.toarray(), FORMS[name][1], rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "content",
    [
        "layer,source,target,weight\nroad,1,2,2\nroad,2,3,1\nrail,1,4,1\nroad,3,4,1\n",
        '*Vertices 4\n*Edges :1 "road"\n1 2 2\n2 3\n3 4\n*Edges :2 "rail"\n1 4\n',
        "dl n=4 nm=2 format=upperhalf\nmatrix labels:\nroad rail\ndata:\n0 2 0 0 0 1 0 0 1 0\n0 0 0 1 0 0 0 0 0 0\n",
    ],
)
def test_relations_are_layers(read, content):
    first, second = read("two.txt", content).layers
    assert np.array_equal(first.toarray(), PATH) and second.nnz == 2 == 2 * second[0, 3]
    assert read("two.txt", content, variable="rail").edges == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (str(np.eye(40)), "not printed"),
        ("A = [0 1; 1 0];\nA = A + eye(2)\nB = [0 1; 1 0]", "several"),
        ("A = [0 1 0 1; 1 0 1 0; 0 1 0 1; 1 0 1 0] * 2", "outside the brackets"),
        ("source,target\nann,bob\n#N/A,eve\n", "line 3"),
        (packed("zip", a=LIST, b=LIST), "several files"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_whole_is_refused(read, content, cause):
    with pytest.raises(jaxcs.InputError, match=cause):
        read("a.txt", content)


def test_a_variable_is_read_whatever_lies_beside_it(tmp_path):
    np.savez(tmp_path / "a.npz", A=PATH, notes=np.array([print], object))
    scipy.io.savemat(tmp_path / "a.mat", {"A": PATH, "huge": sparse.csc_array((10**8, 1)), "s": {"x": "text"}})
    np.save(tmp_path / "a.npy", np.array([[1, 2, 3, 4], [2, 3, 4, 3], [2, 1, 1, 1]]))
    for name, variable in (("a.npz", "A"), ("a.mat", "A"), ("a.npy", None)):
        assert np.array_equal(jaxcs.read_network(tmp_path / name, variable=variable).matrix.toarray(), PATH)


@pytest.mark.parametrize(("cell", "cause"), [("=1+1", "no stored value"), ("#N/A", "#N/A")])
def test_a_sheet_loses_no_row(tmp_path, cell, cause):
    book = openpyxl.Workbook()
    for row in (["source", "target"], [1, 2], [cell, 3], [3, 4], [4, 5]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(jaxcs.InputError, match=f"line 3.*{cause}"):
        jaxcs.read_network(tmp_path / "a.xlsx")


def test_graphs_say_what_they_leave_unused(read, caplog):
    graph = nx.Graph([(1, 2, {"flow": 3})])
    nx.set_node_attributes(graph, {1: "Ann", 2: "Bo"}, "label")
    assert not jaxcs.read_network(graph).weighted and "flow" in caplog.text
    assert read("a.gexf", "\n".join(nx.generate_gexf(graph))).labels == ("Ann", "Bo")
    code = nx.to_sparse6_bytes(nx.MultiGraph([(0, 1), (0, 1)]))
    assert not read("a.s6", code).weighted and "repeated" in caplog.text
    assert read("a.s6", code, repeats="sum").matrix[0, 1] == 2


@pytest.mark.parametrize("header", ["", "# Directed graph\n", "to{0}from{0}weight\n"])
@pytest.mark.parametrize(("mark", "prefix"), [(" ", ""), (",", "n"), ("\t", "0")])
def test_the_fast_path_reads_what_the_slow_one_does(read, monkeypatch, header, mark, prefix):
    matrix = np.triu(symmetric_matrix(1, 40, weighted=True)[0]) / 3
    text = header.format(mark) + "".join(
        f"{prefix}{3 * j}{mark}{prefix}{3 * i}{mark}{matrix[i, j]}\n" for i, j in np.argwhere(matrix)
    )
    slow, real, taken = read("a.txt", text), bulk.whole_table, []
    monkeypatch.setattr(bulk, "_LONG", 100)
    monkeypatch.setattr(bulk, "whole_table", lambda *given: taken.append(real(*given)) or taken[-1])
    fast = read("a.txt", text)
    assert taken[0] is not None and fast.labels == slow.labels and not (fast.matrix != slow.matrix).nnz


def test_a_damaged_file_is_read_or_refused(read, request):
    random, pieces = (
        np.random.default_rng(0),
        [b"", b"\n", b" ", b",", b"-1", b"0", b"9999", b"1e999", b"[", b"}", b'"', b"#", b"*", b"\xff"],
    )
    samples = {path.name: path.read_bytes() for path in sorted(CASES.iterdir()) if path.suffix not in (".h5", ".mat")}
    samples |= {name: content.encode() for name, (content, _) in FORMS.items() if isinstance(content, str)}
    refused = 0
    for name, content in [*samples.items()] * 20 * request.config.getoption("--scale"):
        for _ in range(random.integers(1, 4)):
            at, other = random.integers(len(content) + 1, size=2)
            piece = content[other : other + 9] if random.random() < 0.3 else pieces[random.integers(len(pieces))]
            content = content[:at] + piece + content[at + random.choice([0, 1, 1, 5, 999]) :]
        try:
            assert read(name, content).size, content
        except jaxcs.InputError:
            refused += 1
    assert refused
