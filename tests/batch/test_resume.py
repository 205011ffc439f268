import errno
import json
import os
import signal
import subprocess
import time

import pytest
import xarray as xr
from helpers import BOX, PAPER, PATTERN, RING, command, flags, run_cli

import jaxcs
from jaxcs.analyses import legs
from jaxcs.batch.checkpoint import Checkpoint
from jaxcs.batch.tables import FileTable
from jaxcs.engine.table import ExponentTable

SCAN = {"set": BOX, "samples": 4096, "steps": 600_000, "transient": 0}


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr("jaxcs.engine.table._LONG_CHUNK", 1)


def wait_for(condition, process):
    limit = time.monotonic() + 200
    while not condition():
        assert process.poll() is None and time.monotonic() < limit
        time.sleep(0.005)


@pytest.mark.slow
def test_a_scan_killed_at_several_moments_ends_with_the_same_result(tmp_path):
    output = tmp_path / "scan.nc"
    arguments = [
        "scan",
        RING,
        "--pattern",
        PATTERN,
        *flags(BOX),
        "--samples",
        4096,
        "--steps",
        SCAN["steps"],
        "--transient",
        0,
        "-o",
        output,
    ]
    log = tmp_path / "scan.nc.checkpoint" / "exponents.done"
    output.write_text("an older result")
    for kill, code in ((signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)):
        done = log.stat().st_size if log.exists() else 0
        with subprocess.Popen(command(*arguments), stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda done=done: log.exists() and log.stat().st_size > done + 20, process)
            if kill == signal.SIGKILL:
                with pytest.raises(jaxcs.InputError, match="Another process"):
                    jaxcs.scan(RING, PATTERN, output=output, **SCAN)
            os.kill(process.pid, kill)
            assert "Traceback" not in process.communicate()[1] and process.returncode == code
        assert output.read_text() == "an older result"
    before = log.read_bytes()
    with pytest.raises(jaxcs.InputError, match=r"other settings \(seed\)"):
        jaxcs.scan(RING, PATTERN, output=output, seed=1, **SCAN)
    assert log.read_bytes() == before
    finished = run_cli(*arguments)
    assert "Resuming" in finished.stderr and sorted(os.listdir(tmp_path)) == ["scan.nc"]
    xr.testing.assert_equal(jaxcs.load(output), jaxcs.scan(RING, PATTERN, **SCAN))


def fail_after(monkeypatch, owner, name, calls):
    """Let the disk fill up after so many calls."""
    real, made = getattr(owner, name), []

    def limited(*arguments):
        if len(made) >= calls:
            raise OSError(errno.ENOSPC, "No space left on device")
        made.append(real(*arguments))

    monkeypatch.setattr(owner, name, limited)


def test_only_missing_and_damaged_chunks_are_computed_again(tmp_path, monkeypatch):
    settings = {"set": BOX, "samples": 2048, "steps": 60_000}
    with monkeypatch.context() as patch:
        fail_after(patch, FileTable, "write", 5)
        with pytest.raises(OSError, match="No space"):
            jaxcs.scan(RING, PATTERN, output=tmp_path / "a.zarr", **settings)
    folder = tmp_path / "a.zarr.checkpoint"
    with open(folder / "exponents.transverse", "r+b") as file:
        file.write(b"\1" * 8)
    with open(folder / "exponents.done", "ab") as file:
        file.write(b"torn")
    real, computed = ExponentTable.__call__, []
    monkeypatch.setattr(
        ExponentTable, "__call__", lambda task, argument: computed.append(task.chunks) or real(task, argument)
    )
    resumed = jaxcs.scan(RING, PATTERN, output=tmp_path / "a.zarr", **settings)
    assert len(computed) == computed[0] - 4 and resumed.transverse.chunks
    xr.testing.assert_equal(resumed.compute(), jaxcs.scan(RING, PATTERN, **settings))


@pytest.mark.parametrize(
    ("function", "source", "settings"),
    [
        (jaxcs.simulate, RING, {"set": PAPER, "steps": 50_000, "every": 100}),
        (jaxcs.ensemble, "gnm:6,10", {"count": 12, "set": {"sigma": "0:1:128", "beta": 7}, "steps": 20_000}),
    ],
    ids=["simulate", "ensemble"],
)
def test_other_runs_continue_after_a_full_disk(tmp_path, monkeypatch, caplog, function, source, settings):
    monkeypatch.setattr(legs, "_LEG_SECONDS", 0)
    with monkeypatch.context() as patch:
        fail_after(patch, FileTable, "write", 2)
        with pytest.raises(OSError, match="No space"):
            function(source, output=tmp_path / "a.nc", **settings)
    xr.testing.assert_equal(function(source, output=tmp_path / "a.nc", **settings), function(source, **settings))
    assert "Resuming" in caplog.text


@pytest.mark.slow
def test_a_search_continues_to_the_same_chimeras(tmp_path, monkeypatch, caplog):
    settings = {
        "set": BOX,
        "rounds": 3,
        "count": 4,
        "gradient": False,
        "coherent": "2 3 5 6",
        "noisy_steps": 5000,
        "steps": 5000,
    }
    with monkeypatch.context() as patch:
        fail_after(patch, Checkpoint, "save", 3)
        with pytest.raises(OSError, match="No space"):
            jaxcs.search(RING, output=tmp_path / "a.nc", **settings)
    resumed = jaxcs.search(RING, output=tmp_path / "a.nc", **settings)
    assert (
        "Resuming" in caplog.text
        and resumed.chimeras
        and json.dumps(resumed) == json.dumps(jaxcs.search(RING, **settings))
    )


def test_an_edited_model_is_another_run(tmp_path, monkeypatch):
    def scan(rate):
        model = jaxcs.Model(lambda x, p: rate * x * (1 - x), coupling="laplacian", start_range=(0.1, 0.9))
        return jaxcs.scan(
            "complete:2", model=model, set={"sigma": "0:0.1:512"}, steps=300_000, output=tmp_path / "a.nc"
        )

    fail_after(monkeypatch, FileTable, "write", 1)
    with pytest.raises(OSError, match="No space"):
        scan(3.7)
    with pytest.raises(jaxcs.InputError, match=r"other settings \(equations\)"):
        scan(3.71)
