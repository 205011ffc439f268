"""The best certified margin at equal time: uniform sampling, refinement without gradients, and with them."""

import tempfile

import networkx as nx
import numpy as np
from _timing import BOX, QUICK, process

import jaxcs

METHODS = {"sampling": {"refine": False}, "--no-gradient": {"gradient": False}, "default": {}}
SECONDS, SEEDS = (3, range(1)) if QUICK else (8, range(5))
# Three leaves on an asymmetric core, whose edges each get a weight.
CORE = nx.gnm_random_graph(12, 50, 1)
CORE.add_edges_from((0, leaf) for leaf in range(12, 15))
WEAK = {"set": {"sigma": (0, 0.6), "beta": (0, 4), "delta": "0:2*pi"}, "edge_weights": "-1:1", "coherent": "12 13"}
PROBLEMS = {"54 parameters": (CORE, WEAK)}
box = [part for one in BOX for part in ("--set", one)]

with tempfile.TemporaryDirectory() as folder:
    for family, seconds, count in [("ring:100,49", 10 if QUICK else 60, 1000)]:
        taken, _ = process("search", family, *box, "--seconds", seconds, "--count", count, "-o", f"{folder}/a.nc")
        found = jaxcs.load(f"{folder}/a.nc").chimeras
        templates = len({str(one.coherent) for one in found})
        best = max((one.margin for one in found), default=0)
        print(
            f"Command on {family}: {taken:.0f} s, {len(found)} chimeras from {templates} templates, best margin "
            f"{best:.2f}"
        )
for half, sigma in ((50, -0.005), (100 if QUICK else 500, -0.0005)):
    network = f"ring:{2 * half},{half - 1}"
    taken = process("certify", network, "--coherent", f"1 {half + 1}", "--set", f"sigma={sigma}", "--set", "beta=5.4")
    print("Command certify {}: {:.1f} s, {:.0f} MB".format(network, *taken))

for title, (network, settings) in PROBLEMS.items():
    # Compile first, so that each method gets the same time for searching.
    jaxcs.search(network, rounds=2, seed=99, quiet=True, **settings)
    print(title)
    for name, method in METHODS.items():
        results = [
            jaxcs.search(network, seconds=SECONDS, seed=seed, count=3, quiet=True, **settings, **method)
            for seed in SEEDS
        ]
        best = [max((one.margin for one in result.chimeras), default=0) for result in results]
        baseline = np.mean(best) if name == "sampling" else baseline
        print(
            f"  {name:14} mean {np.mean(best):.3f}  x{np.mean(best) / (baseline or np.nan):.2f}  seeds: "
            f"{np.round(best, 3)}"
        )
