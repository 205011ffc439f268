import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BOX, PAPER, PATTERN, RING, strict_json
from matplotlib.figure import Figure

import jaxcs
from jaxcs.analyses import legs
from jaxcs.results import export, storage

RELEASED = Path(__file__).parent / "format_1"
LINE = {"sigma": "-1:0:9", "beta": "2*pi/3-4*sigma"}
SHORT = {"steps": 300, "transient": 50}
RUNS = {
    "symmetry": lambda **more: jaxcs.symmetry(nx.grid_2d_graph(2, 3), **more),
    "patterns": lambda **more: jaxcs.patterns("star:3", kind="laplacian", **more),
    "decompose": lambda **more: jaxcs.decompose(nx.cycle_graph(5, nx.DiGraph), **more),
    "stability": lambda **more: jaxcs.stability(RING, PATTERN, set=PAPER | {"beta": 0}, **SHORT, **more),
    "scan": lambda **more: jaxcs.scan(RING, PATTERN, set=LINE, **SHORT, **more),
    "scan of a point": lambda **more: jaxcs.scan(RING, PATTERN, set=PAPER, starts=3, **SHORT, **more),
    "scan of samples": lambda **more: jaxcs.scan(
        RING, PATTERN, set=BOX | {"beta": "4*delta"}, samples=64, **SHORT, **more
    ),
    "scan of a cube": lambda **more: jaxcs.scan(
        RING, PATTERN, set={"sigma": "-1:1:5", "beta": "8:1:4", "delta": [1, 0.5]}, **SHORT, **more
    ),
    "scan without groups": lambda **more: jaxcs.scan("complete:2", "1", set=LINE, **SHORT, **more),
    "scan of all": lambda **more: jaxcs.scan("complete:3", "all", set=LINE, **SHORT, **more),
    "simulate": lambda **more: jaxcs.simulate(RING, set=PAPER, starts=4, **SHORT, **more),
    "simulate vectors": lambda **more: jaxcs.simulate(
        "complete:2", model="henon", set={"sigma": [0, 0.1]}, **SHORT, **more
    ),
    "certify": lambda **more: jaxcs.certify(RING, "2 3 5 6", set=PAPER, noisy_steps=500, **SHORT, **more),
    "search": lambda **more: jaxcs.search(
        RING, "2 3 5 6", set=BOX, rounds=1, count=2, noisy_steps=500, steps=2000, **more
    ),
    "sweep": lambda **more: jaxcs.sweep(
        "complete:2", model="swing", set={"sigma": [0, 1], "power": "0:1:3"}, starts=2, **SHORT, **more
    ),
    "design": lambda **more: jaxcs.design(
        "star:2", "1-3", model="henon", set={"sigma": 0.3}, edge_weights="0:1", steps=2000, **more
    ),
    "everything at once": lambda **more: jaxcs.scan(
        RING,
        model=["rossler", "lorenz"],
        types="1 4",
        node_set={"b": "0.2+d*(i%3)"},
        layers=[{"network": "ring:6,1", "component": "y->x", "delay": 0}],
        delay="tau",
        set={"sigma": 0.01, "sigma2": 0.02, "tau": [0.1, 0.2], "d": [0, 0.1], "c": 5},
        **SHORT,
        **more,
    ),
    "ensemble": lambda **more: jaxcs.ensemble("gnm:5,6", count=5, set=LINE, **SHORT, **more),
    "ensemble of graphs alone": lambda **more: jaxcs.ensemble("gnm:5,6", count=5, **more),
    "msf": lambda **more: jaxcs.msf(model="logistic", set={"alpha": "0:2:9", "alpha_imag": [0, 0.2]}, **SHORT, **more),
}


def assert_same(one, other):
    if isinstance(one, xr.Dataset):
        xr.testing.assert_equal(one.compute(), other.compute())
    else:
        assert export.plain(one) == export.plain(other) and one.arrays.keys() == other.arrays.keys()
        assert all(np.array_equal(one.arrays[name][1], other.arrays[name][1]) for name in one.arrays)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in ("design", "search"))) for name in RUNS]
)
def test_every_result_is_saved_loaded_exported_plotted_and_run_again(tmp_path, name):
    result = RUNS[name](output=tmp_path / "a.nc")
    loaded = jaxcs.load(tmp_path / "a.nc")
    assert_same(result, loaded)
    assert {
        "format_version",
        "jaxcs_version",
        "jax_version",
        "device",
        "precision",
        "seed",
        "settings",
    } <= loaded.attrs.keys()
    again = getattr(jaxcs, loaded.attrs["command"])(**jaxcs.read_config(tmp_path / "a.nc"), output=tmp_path / "a.zarr")
    if name != "symmetry":  # Its tuples are labels that a file holds as text.
        assert_same(again, loaded)
    assert_same(again, jaxcs.load(tmp_path / "a.zarr"))
    storage.save(loaded, tmp_path / "a.csv")
    storage.save(loaded, tmp_path / "a.json")
    assert (
        len(pd.read_csv(tmp_path / "a.csv")) and strict_json((tmp_path / "a.json").read_text())["format_version"] == 1
    )
    assert jaxcs.plot(tmp_path / "a.zarr", tmp_path / "a.png").axes and (tmp_path / "a.png").stat().st_size > 5000
    assert not list(tmp_path.glob(".*")) and not list(tmp_path.glob("*.checkpoint"))


def test_csv_has_a_row_for_each_point_start_and_group(tmp_path):
    result = RUNS["scan"](output=tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert np.allclose(table.transverse, result.transverse.values.ravel(), rtol=1e-14) and np.allclose(
        table.beta[::2], result.beta
    )
    assert set(table.status) <= {"ok", "merged", "not_converged"}
    assert json.loads((tmp_path / "a.csv.meta.json").read_text())["settings"]["steps"] == 300


def test_labels_are_neither_formulas_nor_mathtext(tmp_path):
    graph = nx.complete_graph(["=1+1", r"$\bad{$"])
    jaxcs.plot(
        jaxcs.simulate(graph, model="henon", set={"sigma": [0, 0.1]}, steps=5, output=tmp_path / "a.csv"),
        tmp_path / "a.png",
    )
    jaxcs.symmetry(graph, output=tmp_path / "b.csv", plot=tmp_path / "b.png")
    assert set(pd.read_csv(tmp_path / "a.csv").node) == {"'=1+1", r"$\bad{$"} and pd.read_csv(tmp_path / "b.csv").orbit[
        0
    ].startswith("'=")


def test_a_failed_write_leaves_the_old_result(tmp_path, monkeypatch):
    RUNS["patterns"](output=tmp_path / "a.nc")
    before = (tmp_path / "a.nc").read_bytes()

    def half(_, path):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(storage, "_write_netcdf", half)
    with pytest.raises(OSError, match="No space"):
        RUNS["symmetry"](output=tmp_path / "a.nc")
    assert (tmp_path / "a.nc").read_bytes() == before and len(list(tmp_path.iterdir())) == 1


def test_an_output_never_replaces_the_network_or_a_foreign_folder(tmp_path):
    (tmp_path / "net.csv").write_text("a,b\nb,c\nc,d\n")
    (tmp_path / "mine.zarr" / "thesis").mkdir(parents=True)
    for output in ("net.csv", "mine.zarr"):
        with pytest.raises(jaxcs.InputError, match=output):
            jaxcs.symmetry(tmp_path / "net.csv", output=tmp_path / output)


def test_foreign_and_newer_files_are_refused(tmp_path):
    for attrs, message in (({}, "not written by jaxcs"), ({"format_version": 99, "command": "scan"}, "newer")):
        xr.Dataset(attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        with pytest.raises(jaxcs.InputError, match=message):
            jaxcs.load(tmp_path / "a.nc")


def test_files_of_format_1_open_whole(tmp_path, caplog):
    settings = jaxcs.read_config(RELEASED / "scan.toml")
    fresh, stored = jaxcs.scan(**settings), jaxcs.load(RELEASED / "scan.nc")
    xr.testing.assert_allclose(stored, fresh[list(stored)])
    assert jaxcs.read_network(stored).edges == 12
    report = jaxcs.load(RELEASED / "decompose.nc")
    assert report.quotient == [[0, 4], [2, 2]] and report.arrays["U"][1].shape == (6, 6)
    shutil.copytree(RELEASED / "unfinished", tmp_path / "a.nc.checkpoint")
    xr.testing.assert_equal(jaxcs.scan(**settings, output=tmp_path / "a.nc", device="cpu")[list(stored)], stored)
    assert "Resuming" in caplog.text


UNFINISHED = {
    "simulate": lambda **more: jaxcs.simulate(RING, set=PAPER, steps=25_000, keep=4, **more),
    "ensemble": lambda **more: jaxcs.ensemble(
        "gnm:5,6", count=4, set={"sigma": "0.01:0.05:3", "beta": 1.1, "delta": 1.0}, steps=200, transient=100, **more
    ),
    "search": lambda **more: jaxcs.search(
        RING, "2 3 5 6", set=BOX, rounds=2, count=2, noisy_steps=500, steps=2000, gradient=False, **more
    ),
}


def assert_same_but_for_errors(resumed, fresh, **tolerances):
    """Finished rows keep the standard errors of their version, which took them from other segments."""
    errors = [name for name in fresh if name.endswith("_stderr")]
    xr.testing.assert_allclose(resumed.drop_vars(errors), fresh.drop_vars(errors), **tolerances)
    xr.testing.assert_equal(resumed[errors].notnull(), fresh[errors].notnull())


@pytest.mark.parametrize("name", UNFINISHED)
def test_checkpoints_of_format_1_are_finished(tmp_path, caplog, name):
    shutil.copytree(RELEASED / f"unfinished_{name}", tmp_path / "a.nc.checkpoint")
    found = UNFINISHED[name](output=tmp_path / "a.nc", device="cpu")
    assert "Resuming" in caplog.text and [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    if name == "search":
        assert len(found.chimeras) == 2
    else:
        assert_same_but_for_errors(found, UNFINISHED[name]())


FLOW = {"network": "complete:2", "model": "stuart-landau", "steps": 200, "transient": 100}
AT_REST = {"model": "logistic", "start": 0.3}
UNFINISHED_LATER = {
    "scan_flow": lambda **more: jaxcs.scan(**FLOW, set={"sigma": [0.1, 0.2]}, start="1,0", **more),
    "simulate_map": lambda **more: jaxcs.simulate("complete:2", set=PAPER, steps=30, transient=20, keep=2, **more),
    "simulate_flow": lambda **more: jaxcs.simulate(**FLOW, set={"sigma": 0.1}, keep=2, **more),
    "simulate_float32": lambda **more: jaxcs.simulate(
        "complete:2",
        **AT_REST,
        set={"sigma": 0.1, "r": 2.5},
        steps=30,
        transient=40,
        keep=2,
        precision="float32",
        **more,
    ),
    "sweep_map": lambda **more: jaxcs.sweep(
        "complete:1", **AT_REST, set={"sigma": 0, "r": [2.5, 2.6]}, steps=100, transient=100, **more
    ),
}


@pytest.mark.parametrize(
    ("version", "name", "notice"),
    [
        (2, "scan_flow", "as that version computed them"),
        (2, "simulate_map", "as that version computed them"),
        (2, "simulate_flow", "runs are repeated"),
        (2, "simulate_float32", "as that version computed them"),
        (2, "sweep_map", "as that version computed them"),
        (3, "simulate_flow", "Resuming"),
    ],
)
def test_checkpoints_of_later_formats_are_finished(tmp_path, caplog, version, name, notice):
    checkpoint = RELEASED.with_name(f"format_{version}") / f"unfinished_{name}"
    shutil.copytree(checkpoint, tmp_path / "a.nc.checkpoint")
    found = UNFINISHED_LATER[name](output=tmp_path / "a.nc", device="cpu")
    assert notice in caplog.text and [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    fresh = UNFINISHED_LATER[name]()
    # That version began its tangents otherwise and had other errors, so these are compared with what it stored.
    for key in ("transverse", "parallel_exponent", "sync_exponent", "status") if name == "scan_flow" else ():
        fresh[key].values[:] = np.fromfile(checkpoint / f"exponents.{key}", fresh[key].dtype).reshape(fresh[key].shape)
    assert_same_but_for_errors(found, fresh, atol=1e-6)


def test_the_sparse_samples_of_format_2_count_for_all_of_their_steps(tmp_path, monkeypatch):
    """The first half of this slow rise was sampled at every 13th step, and the second is at every step."""
    monkeypatch.setattr(legs, "_LEG_SECONDS", 0)
    shutil.copytree(RELEASED.with_name("format_2") / "unfinished_simulate_drift", tmp_path / "a.nc.checkpoint")
    settings = {"model": "logistic", "set": {"sigma": 0, "r": 1.0002}, "start": 1e-5, "steps": 20_000}
    found = jaxcs.simulate("complete:1", **settings, keep=2, output=tmp_path / "a.nc", device="cpu")
    right = jaxcs.simulate("complete:1", **settings, keep=20_000).state.mean().item()
    assert found.mean_state.item() == pytest.approx(right, rel=1e-3)
    assert found.mean_state.item() != pytest.approx(right, rel=1e-9)  # So the first half was not run again.


def test_each_panel_is_drawn_alone_on_the_users_axes():
    result, figure = RUNS["simulate"](), Figure()
    for at, panel in enumerate(["space-time", "snapshot", "frequency", "local-order", "errors", "series", "basins"], 1):
        ax = figure.add_subplot(3, 3, at)
        assert jaxcs.plot(result, panel=panel, ax=ax) is figure and ax.has_data() and ax.get_xlabel()
    with pytest.raises(jaxcs.InputError, match="Did you mean 'snapshot'"):
        jaxcs.plot(result, panel="snapshots")
