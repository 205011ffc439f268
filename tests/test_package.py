import ast
import os
import subprocess
import sys
import zipfile

import pytest
from helpers import PATTERN, RING, ROOT, strict_json

import jaxcs
from jaxcs.benchmark import scan as benchmark

LAYERS = [
    "networks",
    "structure",
    "kernels",
    "dynamics",
    "batch",
    "engine",
    "chimeras",
    "analyses",
    "results",
    "benchmark",
    "api",
    "cli",
]


def test_imports_point_one_way():
    for at, layer in enumerate(LAYERS):
        for path in (ROOT / "jaxcs" / layer).rglob("*.py"):
            modules = {
                node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            }
            assert not {module.split(".")[1] for module in modules if module.startswith("jaxcs.")} & set(
                LAYERS[at + 1 :]
            ), path


@pytest.mark.slow
def test_the_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"jaxcs/py.typed", "jaxcs/benchmark/limit.c"} <= set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    code = (
        "import jaxcs, sys; from jaxcs.cli.main import main; "
        "assert 'site' in jaxcs.read_config('figure-1')['network']; main()"
    )
    arguments = ["scan", "--config", "six-node-chimera", "--json"]
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert strict_json(done.stdout)["candidate"] == [[True]]


@pytest.mark.slow
@pytest.mark.parametrize("case", [(RING, PATTERN, 2), ("ring:6,1", "2 6|3 5", 2), (RING, PATTERN, 2, "rossler")])
def test_the_benchmarks_baselines_do_the_same_work(case):
    record, _ = benchmark.measure(jaxcs.scan, benchmark.Case(*case), 10_000 if case[3:] else 2000, "cpu")
    assert record.median_difference and max(record.median_difference.values()) < 0.005
