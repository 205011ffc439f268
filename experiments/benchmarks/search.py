"""The best certified margin at equal time: uniform sampling, refinement without gradients, and with them."""

import tempfile

import networkx as nx
import numpy as np
from _timing import BOX, QUICK, process

import jaxcs

METHODS = {"sampling": {"refine": False}, "--no-gradient": {"gradient": False}, "default": {}}
SECONDS, SEEDS = (3, range(1)) if QUICK else (12, range(5))
# Five leaves on an asymmetric core. Its nine edge orbits make twelve parameters.
CORE = nx.Graph([*((0, leaf) for leaf in range(6, 11)), (0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5), (1, 4)])
PROBLEMS = {
    "ring:20,9": ("ring:20,9", {}),
    "ring:100,49": ("ring:100,49", {}),
    "twelve parameters": (CORE, {"edge_weights": "0:2"}),
}

for family in ("ring:6,2",) if QUICK else ("ring:6,2", "ring:20,9", "ring:100,49", "complete:8", "star:8"):
    with tempfile.TemporaryDirectory() as folder:
        box = (part for one in BOX for part in ("--set", one))
        seconds, _ = process("search", family, *box, "--seconds", 10 if QUICK else 30, "-o", f"{folder}/a.nc")
        margins = [one.margin for one in jaxcs.load(f"{folder}/a.nc").chimeras]
    print(f"Command on {family}: {seconds:.0f} s, {len(margins)} chimeras, best margin {max(margins, default=0):.2f}")

for title, (network, settings) in PROBLEMS.items():
    # Compile first, so that each method gets the same time for searching.
    jaxcs.search(network, set=BOX, rounds=4, seed=99, quiet=True, **settings)
    print(title)
    for name, method in METHODS.items():
        results = [
            jaxcs.search(network, set=BOX, seconds=SECONDS, seed=seed, count=5, quiet=True, **settings, **method)
            for seed in SEEDS
        ]
        best = [max((one.margin for one in result.chimeras), default=0) for result in results]
        baseline = np.mean(best) if name == "sampling" else baseline
        print(
            f"  {name:14} mean {np.mean(best):.3f}  x{np.mean(best) / (baseline or np.nan):.2f}  seeds: "
            f"{np.round(best, 3)}"
        )
