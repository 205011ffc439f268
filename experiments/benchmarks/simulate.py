"""The noisy six-node ring: one trajectory against Numba, and a batch against plain vmap. And what the measures cost."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numba
import numpy as np
from _timing import QUICK, RING, best_times, process, ratios

import jaxcs
from jaxcs.analyses.trajectories import FullNetwork, RunOptions
from jaxcs.engine.runner import Runner
from jaxcs.engine.setup import Setup
from jaxcs.settings import Numerics

SIGMA, BETA, DELTA, NOISE = -0.55, 2 * math.pi / 3 + 2.2, math.pi / 6, 1e-12
SET = {"sigma": SIGMA, "beta": BETA, "delta": DELTA}
A = jaxcs.read_network(RING).matrix.toarray()
WIDTH = 2 * math.sqrt(3) * NOISE


@numba.njit(fastmath=True)
def numba_loop(x, steps):
    light = np.empty(6)
    for _ in range(steps):
        for i in range(6):
            light[i] = 0.5 - 0.5 * math.cos(x[i])
        for i in range(6):
            received = 0.0
            for j in range(6):
                received += A[i, j] * light[j]
            value = BETA * light[i] + SIGMA * received + DELTA + WIDTH * (np.random.random() - 0.5)
            x[i] = value - 2 * math.pi * math.floor(value / (2 * math.pi))
    return x


def plain_vmap(starts, steps):
    """It is spared the noise, whose generator would take most of its time."""

    def one(x):
        def step(x, _):
            light = (1 - jnp.cos(x)) / 2
            return jnp.mod(BETA * light + SIGMA * (A @ light) + DELTA, 2 * jnp.pi), None

        return jax.lax.scan(step, x, length=steps)[0]

    compiled = jax.jit(jax.vmap(one)).lower(starts).compile()
    return lambda: compiled(starts).block_until_ready()


steps = 10**6 if QUICK else 3 * 10**7
start = np.random.default_rng(0).uniform(0, 6, (4096, 6))
runs = {
    "jaxcs": lambda: jaxcs.simulate(RING, set=SET, steps=steps, keep=1, quiet=True),
    "Numba": lambda: numba_loop(start[0].copy(), steps),
}
ratios("One trajectory", best_times(runs, 4, 20)[0], steps, "steps")

steps = 1000 if QUICK else 20_000
with jax.enable_x64(True):
    runs = {
        "jaxcs": lambda: jaxcs.simulate(RING, set=SET, steps=steps, starts=len(start), keep=1, quiet=True),
        "plain vmap, no noise": plain_vmap(start, steps),
    }
    ratios("4,096 trajectories", best_times(runs, 4)[0], steps * len(start), "steps")

for network, model, values in (
    ("ring:100,32", "logistic", {"sigma": 0.005, "r": 3.8}),
    (RING, "rossler", {"sigma": 0.01}),
    (RING, "electro-optic", SET),
):
    read = jaxcs.read_network(network)
    setup = Setup.of(read, jaxcs.NetworkSystem(model, [jaxcs.Coupling(read.matrix)]).completed(), Numerics(values))
    with jax.enable_x64(True):
        full, marks = FullNetwork(setup, RunOptions(starts=64)), np.array([steps])
        points = full.points(np.arange(64))
        bare = Runner(setup, full.runner.reduction)
        runs = {"plain": partial(bare.advance, points, marks, NOISE)}
        for title, length in (("with the measures", steps), ("as in a run of 1e7 steps", 10**7)):
            keywords = full.keywords(length, full.first_care(length))
            runs[title] = partial(full.runner.advance, points, marks, **keywords)
        ratios(f"{model} on {network}, 64 runs on one core", best_times(runs)[0], 64 * steps, "steps")
for steps in (10**6, 10**7) if QUICK else (10**7, 10**8):
    print(
        "Command, {:.0e} steps: {:.1f} s, {:.0f} MB".format(
            steps, *process("simulate", "--config", "six-node-chimera", "--steps", steps)
        )
    )
