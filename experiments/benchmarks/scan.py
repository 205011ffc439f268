"""The scan against its three baselines, its start-up time, its memory, and the error of float32."""

import subprocess
import sys
import tempfile

import numpy as np
from _timing import BOX, PATTERN, QUICK, RING, best_times, process

import jaxcs

subprocess.run([sys.executable, "-m", "jaxcs", "bench", *["--quick"] * QUICK], check=True)
scan = ["scan", RING, "--pattern", PATTERN]
with tempfile.TemporaryDirectory() as folder:
    line = [*scan, "--set", "sigma=-1:1:100", "--set", "beta=2*pi/3-4*sigma", "-o", f"{folder}/a.nc"]
    for title, arguments in (("--help", ["--help"]), ("a 100-point scan", line)):
        print(f"Cold command, median of 5, {title}: {np.median([process(*arguments)[0] for _ in range(5)]):.1f} s")
box = [*scan, *(part for one in BOX for part in ("--set", one)), "--samples", 4096]
for steps in (10**4, 10**5) if QUICK else (10**5, 10**6):
    seconds, megabytes = process(*box, "--steps", steps, "--transient", 0)
    print(f"Command, 4,096 points, {steps:.0e} steps: {seconds:.1f} s, {megabytes:.0f} MB")

settings = {"set": BOX, "samples": 2048 if QUICK else 20_000, "quiet": True}
runs = {
    name: lambda name=name: jaxcs.scan(RING, PATTERN, precision=name, **settings) for name in ("float64", "float32")
}
seconds, found = best_times(runs, 3)
exact, screened = found.values()
both = ((exact.status == 0) & (screened.status == 0) & ~screened.recomputed).values
gap, signs = (
    abs(exact.transverse - screened.transverse).values[both],
    ((exact.transverse < 0) != (screened.transverse < 0)).values[both],
)
other = jaxcs.scan(RING, PATTERN, transient=2000, **settings)
print(
    f"float32: {seconds['float64'] / seconds['float32']:.2f} times as fast; "
    f"{screened.recomputed.mean().item():.1%} recomputed"
)
print(
    f"  error against float64: median {np.median(gap):.1e}, 99th percentile {np.percentile(gap, 99):.1e}; "
    f"another sign in {signs.mean():.2%}"
)
print(
    "  float64 against itself, 1,000 steps later: 99th percentile "
    f"{np.percentile(abs(exact.transverse - other.transverse).values[both], 99):.1e}"
)
