"""`msf`: the master stability function, which is Eq. 4 for a single cluster."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from jaxcs.analyses.engine.cases import Case
from jaxcs.analyses.engine.datasets import dataset, variables
from jaxcs.analyses.engine.exponents import undecided
from jaxcs.analyses.engine.plan import Plan, Scalar
from jaxcs.analyses.engine.setup import Setup
from jaxcs.analyses.engine.states import Starts
from jaxcs.analyses.engine.sweep import Sweep
from jaxcs.batch.run import Run
from jaxcs.errors import InputError, log
from jaxcs.symmetry.blocks import Block

MSF_STEPS = 100_000
_RENAMED = {"transverse_max": "exponent", "transverse_max_stderr": "exponent_stderr"}


def _weights(coupling: str, params: dict[str, np.ndarray]) -> np.ndarray:
    """The quotient's one entry, and the real and imaginary parts of the transverse eigenvalue."""
    real, imaginary = params["alpha"] / params["sigma"], params["alpha_imag"] / params["sigma"]
    degree = params["degree"] * (coupling != "laplacian")
    return np.array([degree, real, imaginary] if coupling == "adjacency" else [degree, degree - real, -imaginary])


def _case(setup: Setup, is_complex: bool) -> Case:
    plan = Plan([sparse.csr_array([[entry]]) for entry in (1.0, 0.0, 0.0)], columns=1)
    if setup.equations.has_gain:
        plan.scalars.append(Scalar(0, 0, np.array([0, 1, 1j]), 1))
    else:
        rows = 1 + is_complex
        terms = np.stack([np.zeros((2, 2)), np.eye(2), [[0, -1], [1, 0]]], axis=-1)
        plan.blocks.append((0, Block(np.zeros(rows, np.int64), terms[:rows, :rows])))
    return Case(plan, clusters=1, groups=1)


def msf(options: Mapping[str, Any], run: Run) -> Any:
    setup, space = Setup.of(options, run, {"sigma": 1.0, "alpha": None, "alpha_imag": 0.0, "degree": 0.0})
    if space.ranges:
        raise InputError(f"`msf` takes grids, as in --set {next(iter(space.ranges))}=0:6:121.")
    if space.fixed.get("sigma") == 0:
        raise InputError("alpha is sigma times an eigenvalue, so sigma cannot be 0. Leave it out.")
    if not setup.diffusive and "degree" not in (options["set"] or {}):
        log.warning("With this coupling the synchronous state depends on sigma * degree, which is 0 here. Set both.")
    timing = setup.timing(options, run, setup.length(MSF_STEPS))
    case = _case(setup, space.fixed.get("alpha_imag") != 0)
    names = [*_RENAMED, "status"] + ["dt_change"] * options["check_dt"]
    task = Sweep(
        setup, [case], space, Starts.of(setup, options, (1,), 1), timing, names, partial(_weights, setup.coupling)
    )
    data = variables(run.execute(task)[0], task.columns, space.sizes, run.streams)
    result = dataset(data, space, run.streams).rename(_RENAMED)
    result = result.squeeze("group") if "group" in result.dims else result
    result.exponent.attrs["long_name"] = "master stability function"
    if "alpha" in space.grids:
        curves = result[["exponent", "exponent_stderr"]].sortby("alpha").transpose(..., "alpha").compute()
        shape = curves.exponent.shape[:-1]
        found = [
            zero_crossings(curves.alpha.values, curves.exponent.values[at], curves.exponent_stderr.values[at])
            for at in np.ndindex(shape)
        ]
        zeros = np.full((len(found), max(map(len, found))), np.nan)
        for row, values in zip(zeros, found, strict=True):
            row[: len(values)] = values
        result["zeros"] = ((*curves.exponent.dims[:-1], "zero"), zeros.reshape(*shape, zeros.shape[1]))
    return result


def zero_crossings(alpha: np.ndarray, exponent: np.ndarray, stderr: np.ndarray) -> list[float]:
    """One zero between each two neighbouring values of certain and opposite sign, by linear interpolation."""
    certain = np.flatnonzero(~undecided(exponent, stderr) & ~np.isnan(exponent))
    zeros = []
    for low, high in zip(certain, certain[1:], strict=False):
        if exponent[low] * exponent[high] < 0:
            x, y = alpha[low : high + 1], exponent[low : high + 1]
            # Beside a value of -inf there is no slope to go by, so the zero is put in the middle.
            y = y if np.isfinite(y).all() else np.sign(y)
            at = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
            zeros.append(float(np.mean(x[at] + (x[at + 1] - x[at]) * y[at] / (y[at] - y[at + 1]))))
    return zeros
