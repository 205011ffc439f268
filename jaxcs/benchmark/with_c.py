"""Compile and call limit.c, or rossler.c for the flow."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxcs.benchmark.problem import Problem
from jaxcs.kernels.elementary import COSINE, SINE

WIDTH = 64
_FLAGS = (
    "-O3 -march=native -ffp-contract=fast -fno-math-errno -fno-trapping-math -fno-signed-zeros -fopenmp -shared -fPIC"
)


def prepare(problem: Problem, params: np.ndarray, transient: int, steps: int) -> Callable[[], np.ndarray]:
    """The number of points must be a multiple of WIDTH. Raises OSError if there is no compiler for this."""
    sizes = {"WIDTH": WIDTH, "SIZE": len(problem.quotient), "COUNT": len(problem.slopes), "ROWS": len(problem.owners)}
    sizes["BLOCKS"] = len(problem.columns)
    tables: dict[str, Any] = {
        "double COSINE": COSINE,
        "double SINE": SINE,
        "double QUOTIENT": problem.quotient,
        "double TANGENTS": problem.tangents,
    }
    tables |= {"int SLOPES": problem.slopes, "int OWNERS": problem.owners, "int EDGES": problem.edges}
    lines = [f"#define {name} {value}" for name, value in sizes.items()]
    lines += [
        f"static const {name}[] = {{{', '.join(map(repr, [*np.ravel(values).tolist(), 0]))}}};"
        for name, values in tables.items()
    ]
    source = "\n".join(
        [*lines, Path(__file__).with_name("limit.c" if len(problem.starts) == 1 else "rossler.c").read_text()]
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ.get("CC", "cc"), *_FLAGS.split(), "-x", "c", "-", "-o", f"{folder}/limit.so", "-lm"]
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
        means = np.empty((params.shape[1], len(problem.slopes) + len(problem.columns)))
        library.scan(params.shape[1], params, problem.starts, transient, steps, means)
        return means

    return run
