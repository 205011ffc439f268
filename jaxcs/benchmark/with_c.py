"""Compile and call limit.c."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxcs.benchmark.problem import Problem
from jaxcs.dynamics.fastmath import COSINE, SINE

WIDTH = 64
_FLAGS = (
    "-O3 -march=native -ffp-contract=fast -fno-math-errno -fno-trapping-math -fno-signed-zeros -fopenmp -shared -fPIC"
)


def prepare(
    problem: Problem, params: np.ndarray, starts: np.ndarray, transient: int, steps: int
) -> Callable[[], np.ndarray]:
    """The number of points must be a multiple of WIDTH. Raises OSError if there is no compiler for this."""
    sizes = {"WIDTH": WIDTH, "SIZE": len(problem.quotient), "COUNT": len(problem.slopes), "ROWS": len(problem.block)}
    tables: dict[str, Any] = {
        "double COSINE": COSINE,
        "double SINE": SINE,
        "double QUOTIENT": problem.quotient,
        "double BLOCK": problem.block,
    }
    tables |= {"int SLOPES": problem.slopes, "int OWNERS": problem.block_clusters}
    lines = [f"#define {name} {value}" for name, value in sizes.items()]
    lines += [
        f"static const {name}[] = {{{', '.join(map(repr, [*np.ravel(values).tolist(), 0]))}}};"
        for name, values in tables.items()
    ]
    source = "\n".join([*lines, Path(__file__).with_name("limit.c").read_text()])
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ.get("CC", "cc"), *_FLAGS.split(), "-x", "c", "-", "-o", f"{folder}/limit.so"]
        attempts = (
            subprocess.run(command + more, input=source, text=True, capture_output=True)
            for more in (["-mprefer-vector-width=512"], [])
        )
        if not any(done.returncode == 0 for done in attempts):
            raise OSError("the C compiler has no OpenMP")
        library = ctypes.CDLL(f"{folder}/limit.so")
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    library.scan.argtypes = [ctypes.c_long, array, array, ctypes.c_long, ctypes.c_long, array]

    def run() -> np.ndarray:
        means = np.empty((params.shape[1], len(problem.slopes) + 1))
        library.scan(params.shape[1], params, starts, transient, steps, means)
        return means

    return run
