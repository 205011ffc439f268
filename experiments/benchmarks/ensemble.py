"""1,000 graphs of gnm:12,60 at 100 points and 5,000 steps, against a loop over plain jitted JAX."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from _timing import QUICK, ratios

import jaxcs

config = jaxcs.read_config("dense-ensemble") | ({"count": 30} if QUICK else {})
STEPS, TRANSIENT, BETA, DELTA = config["steps"], 1000, config["set"]["beta"], np.pi / 6


@jax.jit
def plain(quotient, block, owners, sigmas):
    """The largest transverse exponent, from one tangent vector. It compiles once for each number of clusters."""

    def one(sigma):
        def step(carry, counts):
            x, eta, total = carry
            light, sent = (1 - jnp.cos(x)) / 2, (jnp.sin(x) / 2)[owners] * eta
            eta = BETA * sent + sigma * (block @ sent)
            length = jnp.linalg.norm(eta)
            return (
                jnp.mod(BETA * light + sigma * (quotient @ light) + DELTA, 2 * jnp.pi),
                eta / length,
                total + counts * jnp.log(length),
            ), None

        start = (jnp.arange(1.0, len(quotient) + 1), jnp.arange(1.0, len(block) + 1), 0.0)
        return jax.lax.scan(step, start, jnp.arange(TRANSIENT + STEPS) >= TRANSIENT)[0][2] / STEPS

    return jax.vmap(one)(sigmas)


began = time.perf_counter()
found = jaxcs.ensemble(**config, transient=TRANSIENT, quiet=True)
seconds = {"jaxcs": time.perf_counter() - began}

began, gaps = time.perf_counter(), []
with jax.enable_x64(True):
    for at in np.flatnonzero(found.nontrivial_clusters):
        parts = jaxcs.decompose(jaxcs.read_network(found.isel(graph=at)), coordinates="cluster")
        size = len(parts.clusters)
        largest = plain(
            np.array(parts.quotient),
            parts.arrays["B"][1][size:, size:],
            parts.arrays["coordinate_cluster"][1][size:],
            found.sigma.values,
        )
        gaps.append(abs(np.asarray(largest) - found.transverse_max.values[at, :, 0]))
seconds["a loop over plain JAX"] = time.perf_counter() - began
ratios("With symmetries and compilation", seconds, found.transverse_max.size * (STEPS + TRANSIENT), "steps")
print(f"  median difference: {np.nanmedian(gaps):.1e}")
