"""What a delay costs, and the delayed 18-ring beside JiTCDDE at equal accuracy."""

import time
import warnings

import numpy as np
import symengine
from _timing import PATTERN, QUICK, RING, best_times, ratios
from jitcdde import jitcdde_lyap, t, y

import jaxcs
from jaxcs.batch.devices import cores

for model, more in (("rossler", {"c": (4, 9, 16)}), ("stuart-landau", {"mu": (1, 2, 16)})):
    settings = {
        "model": model,
        "set": {"sigma": (0.001, 0.06, 64)} | more,
        "steps": 20_000,
        "transient": 2000,
        "quiet": True,
    }
    runs = {
        name: lambda delay=delay, settings=settings: jaxcs.scan(RING, PATTERN, delay=delay, **settings)
        for name, delay in (("no delay", 0), ("delay / dt = 100", 2))
    }
    ratios(f"{model}, 1,024 points", best_times(runs, 4)[0], 1024 * 22_000, "steps")

SIZE, SIGMA, MU, SHEAR, OMEGA, TAU = 18, 0.3, 0.1, -4.423657, -0.28, 1.8 * np.pi
TRANSIENT, TIME, POINTS = 3000, 6000, 16 if QUICK else 1000
OMEGAS = np.linspace(OMEGA, OMEGA + 0.02, POINTS)


def ours(dt):
    found = jaxcs.scan(
        np.roll(np.eye(SIZE), 1, axis=0),
        model="stuart-landau",
        component="all",
        delay=TAU,
        set={"sigma": SIGMA, "mu": MU, "shear": SHEAR, "omega": OMEGAS},
        start="0.3,0",
        dt=dt,
        steps=round(TIME / dt),
        transient=round(TRANSIENT / dt),
        quiet=True,
    )
    return found.transverse.values.ravel()


def equations():
    for node in range(SIZE):
        u, v, before = y(2 * node), y(2 * node + 1), 2 * ((node - 1) % SIZE)
        growth, turn = MU - u * u - v * v, omega - SHEAR * (u * u + v * v)
        yield growth * u - turn * v + SIGMA * (y(before, t - TAU) - u)
        yield growth * v + turn * u + SIGMA * (y(before + 1, t - TAU) - v)


def theirs(value, tolerance):
    """The full network from the synchronous past. Its largest exponent is the transverse one, which is positive."""
    system.purge_past()
    system.constant_past([0.3, 0.0] * SIZE)
    system.set_parameters(value)
    system.set_integration_parameters(atol=tolerance, rtol=tolerance)
    system.integrate_blindly(TAU, 0.1)
    parts = np.array([[*one[1], one[2]] for one in map(system.integrate, np.arange(50, TRANSIENT + TIME + 1, 50))])
    return np.average(parts[TRANSIENT // 50 :, 0], weights=parts[TRANSIENT // 50 :, 1])


warnings.simplefilter("ignore")
omega = symengine.Symbol("omega")
system = jitcdde_lyap(
    equations, n=2 * SIZE, n_lyap=1, control_pars=[omega], delays=[0, TAU], max_delay=TAU, verbose=False, simplify=False
)
system.compile_C(simplify=False)
EXACT = 0.002090  # The root of the characteristic equation, at the first point.
ours(0.2)
began = time.perf_counter()
error, seconds = abs(ours(0.2)[0] - EXACT), time.perf_counter() - began
print(f"The delayed 18-ring, {POINTS:,} points: jaxcs {seconds:.2f} s, error {error:.0e}")
for tolerance in (1e-3, 1e-4):
    began = time.perf_counter()
    errors = [abs(theirs(OMEGA, tolerance) - EXACT) for _ in range(1 if QUICK else 2)]
    # As if it used every core, and with its compilation left out.
    taken = (time.perf_counter() - began) / len(errors) * POINTS / cores()
    print(
        f"  JiTCDDE at tolerance {tolerance:.0e}: {taken:.0f} s from {len(errors)} points, error "
        f"{np.median(errors):.0e}, x{taken / seconds:.0f}"
    )
