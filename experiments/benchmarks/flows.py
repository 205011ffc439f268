"""A Rossler cluster scan against Numba; a user's copy of the model; and compile time against size."""

import dataclasses
import math
import time

import jax.numpy as jnp
import numba
import numpy as np
from _timing import PATTERN, QUICK, RING, best_times, ratios

import jaxcs

A, B, DT = 0.2, 0.2, 0.02
STEPS, TRANSIENT = (1000, 200) if QUICK else (20_000, 2000)
GRID = {"sigma": (0.001, 0.06, 64), "c": (4, 9, 64)}
# Rows 0 to 2 are the two clusters and complete synchronization. Each further row is a mode of one of them.
OWNER, EIGENVALUE = np.array([0, 1, 1, 2, 2]), np.array([4.0, 4, 6, 4, 6])


@numba.njit(fastmath=True, inline="always")
def field(u, sigma, c, out):
    for i in range(3):
        out[i, 0], out[i, 1], out[i, 2] = (-u[i, 1] - u[i, 2], u[i, 0] + A * u[i, 1], B + u[i, 2] * (u[i, 0] - c))
    out[0, 0] += 4 * sigma * (u[1, 0] - u[0, 0])
    out[1, 0] += 2 * sigma * (u[0, 0] - u[1, 0])
    for k in range(5):
        i, at = 3 + k, OWNER[k]
        out[i, 0] = -u[i, 1] - u[i, 2] - sigma * EIGENVALUE[k] * u[i, 0]
        out[i, 1], out[i, 2] = u[i, 0] + A * u[i, 1], u[at, 2] * u[i, 0] + (u[at, 0] - c) * u[i, 2]


@numba.njit(fastmath=True, inline="always")
def stage(u, slope, length, out):
    for i in range(8):
        for j in range(3):
            out[i, j] = u[i, j] + length * slope[i, j]


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def numba_scan(sigmas, cs, start):
    """The same reduced equations, with a logarithm only every 20 steps."""
    found = np.zeros((len(sigmas), 5))
    for point in numba.prange(len(sigmas)):
        sigma, c, u = sigmas[point], cs[point], start.copy()
        k1, k2, k3, k4, at = (np.empty((8, 3)), np.empty((8, 3)), np.empty((8, 3)), np.empty((8, 3)), np.empty((8, 3)))
        for step in range(1, TRANSIENT + STEPS + 1):
            field(u, sigma, c, k1)
            stage(u, k1, DT / 2, at)
            field(at, sigma, c, k2)
            stage(u, k2, DT / 2, at)
            field(at, sigma, c, k3)
            stage(u, k3, DT, at)
            field(at, sigma, c, k4)
            for i in range(8):
                for j in range(3):
                    u[i, j] += DT / 6 * (k1[i, j] + 2 * (k2[i, j] + k3[i, j]) + k4[i, j])
            for k in range(5 if step % 20 == 0 else 0):
                length = math.sqrt(u[3 + k, 0] ** 2 + u[3 + k, 1] ** 2 + u[3 + k, 2] ** 2)
                for j in range(3):
                    u[3 + k, j] /= length
                found[point, k] += math.log(length) / (STEPS * DT) * (step > TRANSIENT)
    return found


def own_rossler(x, p):
    return jnp.array([-x[1] - x[2], x[0] + p.a * x[1], p.b + x[2] * (x[0] - p.c)])


OWN = jaxcs.Model(
    own_rossler, lambda x, p: jnp.array([x[0], 0.0, 0.0]), {"a": A, "b": B, "c": 5.7}, 3, "flow", "laplacian", dt=DT
)
OWN_MAP = jaxcs.Model(
    lambda x, p: p.beta * (1 - jaxcs.cos(x)) / 2 + p.delta,
    lambda x, p: (1 - jaxcs.cos(x)) / 2,
    {"beta": None, "delta": math.pi / 6},
    angles=["x"],
)


def scan(model, grid=GRID, start="1,2,0|-3,1,0", steps=STEPS):
    return lambda: jaxcs.scan(
        RING, PATTERN, model=model, set=grid, start=start, steps=steps, transient=TRANSIENT, quiet=True
    )


sigmas, cs = (values.ravel() for values in np.meshgrid(*(np.linspace(*axis) for axis in GRID.values()), indexing="ij"))
first = np.array([[1, 2, 0], [-3, 1, 0], [1, 2, 0], *[[1.0, 1, 1]] * 5])
seconds, found = best_times(
    {"jaxcs": scan("rossler"), "a user's copy": scan(OWN), "Numba": lambda: numba_scan(sigmas, cs, first)}, 5, 40
)
ratios("Rossler, 4,096 points", seconds, len(sigmas) * (STEPS + TRANSIENT), "steps")
print(
    "  median difference from Numba: "
    f"{np.median(abs(found['jaxcs'].transverse.values.reshape(-1, 2)[:, 0] - found['Numba'][:, 0])):.1e}"
)
plane = {"sigma": (-1, 1, 64), "beta": (0, 8, 64)}
runs = {"jaxcs": scan("electro-optic", plane, "1|2"), "a user's copy": scan(OWN_MAP, plane, "1|2")}
ratios("Electro-optic, 4,096 points", best_times(runs)[0], len(sigmas) * (STEPS + TRANSIENT), "steps")

for family in ("star:{}", "ba:{},1"):
    for size in (10, 100) if QUICK else (10, 100, 1000, 10_000):
        # A copy of the model has no compiled kernels yet.
        network, model, taken = jaxcs.read_network(family.format(size)), dataclasses.replace(OWN), []
        for _ in range(2):
            began = time.perf_counter()
            jaxcs.scan(
                network, model=model, coupling="adjacency", set={"sigma": 1e-4}, steps=20, transient=0, quiet=True
            )
            taken.append(time.perf_counter() - began)
        print(f"Compiling for {network.name}: {taken[0] - taken[1]:.1f} s")
