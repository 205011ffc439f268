"""A sweep of the six-node ring, as users of lyapax and of pynamicalsys would run it.

They have no cluster reduction, so they follow all six nodes and orthonormalize six tangent vectors.
That gives the whole spectrum of whichever attractor the full network reaches. jaxcs gives each
cluster's largest exponent on the pattern, whether or not that is stable, and complete synchronization's.
"""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np
from _timing import PATTERN, QUICK, RING, best_times, ratios
from lyapax.sweep import sweep_lyapunov_spectrum
from pynamicalsys import DiscreteDynamicalSystem

import jaxcs

A = jaxcs.read_network(RING).matrix.toarray()
START = np.array([1.0, 2, 2, 1, 2, 2])
SIGMAS = np.linspace(-1, -0.3, 16 if QUICK else 256)
STEPS = 10_000
TRANSIENT = 1000


@numba.njit(fastmath=True)
def mapping(x, p):
    light = (1 - np.cos(x)) / 2
    return ((2 * math.pi / 3 - 4 * p[0]) * light + p[0] * (A * light).sum(axis=1) + math.pi / 6) % (2 * math.pi)


@numba.njit(fastmath=True)
def jacobian(x, p, _):
    return ((2 * math.pi / 3 - 4 * p[0]) * np.eye(6) + p[0] * A) * (np.sin(x) / 2)


def step(x, p):
    light = (1 - jnp.cos(x)) / 2
    return ((2 * jnp.pi / 3 - 4 * p["sigma"]) * light + p["sigma"] * (A @ light) + jnp.pi / 6) % (2 * jnp.pi)


system = DiscreteDynamicalSystem(mapping=mapping, jacobian=jacobian, system_dimension=6, number_of_parameters=1)
with jax.enable_x64(True):
    runs = {
        "jaxcs": lambda: jaxcs.scan(
            RING,
            PATTERN,
            set={"sigma": SIGMAS, "beta": "2*pi/3-4*sigma"},
            start="1|2",
            steps=STEPS,
            transient=TRANSIENT,
            quiet=True,
        ),
        "lyapax": lambda: np.asarray(
            sweep_lyapunov_spectrum(
                step,
                jnp.asarray(START),
                {"sigma": jnp.asarray(SIGMAS)},
                1.0,
                STEPS,
                renorm_every=4,
                t_transient=TRANSIENT,
            ).exponents
        ),
        "pynamicalsys": lambda: np.array(
            [system.lyapunov(START, STEPS + TRANSIENT, [sigma], transient_time=TRANSIENT) for sigma in SIGMAS]
        ),
    }
    seconds, found = best_times(runs, 2, math.inf)
ratios(f"{len(SIGMAS)} values of sigma", seconds, len(SIGMAS) * (STEPS + TRANSIENT), "steps")
ours = found["jaxcs"].transverse.values[:, 0]
stable = (ours < -0.05).all(axis=1)
for name in ("lyapax", "pynamicalsys"):
    gaps = abs(found[name][stable, :, None] - ours[stable, None]).min(axis=1)
    print(
        "  where the pattern is stable, "
        f"jaxcs's exponents are in {name}'s spectrum to a median of {np.median(gaps):.0e}"
    )
