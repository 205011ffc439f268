"""Users' copies of two models against the built-in ones; `exponents` against `scan`; and compile time against size."""

import math
import os
import time

import jax
import jax.numpy as jnp
import numpy as np
from _timing import PATTERN, QUICK, RING, best_times, ratios

import jaxcs
from jaxcs.batch.devices import cores

os.environ["JAXCS_CACHE"] = ""
A, B, DT = 0.2, 0.2, 0.02
STEPS, TRANSIENT = (1000, 200) if QUICK else (20_000, 2000)
GRID = {"sigma": (0.001, 0.06, 64), "c": (4, 9, 64)}


def own_rossler(x, p):
    return jnp.array([-x[1] - x[2], x[0] + p.a * x[1], p.b + x[2] * (x[0] - p.c)])


OWN = jaxcs.Model(
    own_rossler, lambda x, p: jnp.array([x[0], 0.0, 0.0]), {"a": A, "b": B, "c": 5.7}, 3, "flow", "laplacian", dt=DT
)
OWN_MAP = jaxcs.Model(
    lambda x, p: p.beta * (1 - jnp.cos(x)) / 2 + p.delta,
    lambda x, p: (1 - jnp.cos(x)) / 2,
    {"beta": None, "delta": math.pi / 6},
    angles=["x"],
)


def scan(model, grid=GRID, start="1,2,0|-3,1,0", steps=STEPS):
    return lambda: jaxcs.scan(
        RING, PATTERN, model=model, set=grid, start=start, steps=steps, transient=TRANSIENT, quiet=True
    )


work, plane = 4096 * (STEPS + TRANSIENT), {"sigma": (-1, 1, 64), "beta": (0, 8, 64)}
ratios("Rossler, 4,096 points", best_times({"jaxcs": scan("rossler"), "a user's copy": scan(OWN)})[0], work, "steps")
runs = {"jaxcs": scan("electro-optic", plane, "1|2"), "a user's copy": scan(OWN_MAP, plane, "1|2")}
ratios("Electro-optic, 4,096 points", best_times(runs)[0], work, "steps")

with jax.enable_x64(True):
    reduced, sigmas = jaxcs.reduce(RING, PATTERN), np.linspace(-1, 1, 2048)
    pure = jax.jit(
        jax.vmap(
            lambda sigma, reduced: jaxcs.exponents(
                reduced, {"sigma": sigma, "beta": 4.0}, [1.0, 2.0], STEPS, TRANSIENT
            ),
            (0, None),
        )
    )
    runs = {
        "scan": scan("electro-optic", {"sigma": sigmas, "beta": 4}, "1|2"),
        "exponents": lambda: jax.block_until_ready(pure(sigmas, reduced)),
    }
    seconds = best_times(runs)[0]
print(
    f"jit(vmap(exponents)) on one core has {seconds['scan'] * cores() / seconds['exponents']:.2f} of scan's "
    f"speed for each core"
)

for family in ("star:{}", "ba:{},1"):
    for size in (10, 100) if QUICK else (10, 100, 1000, 10_000):
        network, model, taken = jaxcs.read_network(family.format(size)), OWN, []
        for _ in range(2):
            began = time.perf_counter()
            jaxcs.scan(
                network, model=model, coupling="adjacency", set={"sigma": 1e-4}, steps=20, transient=0, quiet=True
            )
            taken.append(time.perf_counter() - began)
        print(f"Compiling for {network.name}: {taken[0] - taken[1]:.1f} s")
