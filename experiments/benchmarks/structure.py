"""Patterns, large sparse networks and long edge lists. Name network files to list all their patterns."""

import sys
import tempfile
import time

import networkx as nx
import numpy as np
from _timing import QUICK, process

import jaxcs

figure_1 = jaxcs.read_config("figure-1")["network"]
files = [name for name in sys.argv[1:] if name != "--quick"] or [figure_1]
jaxcs.symmetry("petersen")
for network, settings in (
    *((name, {"all": True}) for name in files),
    ("ring:100,49", {"max_clusters": 2}),
    ("complete:100", {"max_clusters": 2}),
):
    began = time.perf_counter()
    count = jaxcs.patterns(network, **settings).count
    print(f"patterns {network.rpartition('/')[2]} {settings}: {count:,} in {time.perf_counter() - began:.2f} s")

with tempfile.TemporaryDirectory() as folder:
    for size in (1_000, 10_000) if QUICK else (10_000, 30_000, 100_000):
        nx.write_edgelist(nx.barabasi_albert_graph(size, 1, 0), f"{folder}/tree.edges", data=False)
        for name in ("symmetry", "decompose"):
            print(
                "Command {} on a tree of {:,} nodes: {:.1f} s, {:.0f} MB".format(
                    name, size, *process(name, f"{folder}/tree.edges", "--json")
                )
            )
    for lines in (10**4, 10**5) if QUICK else (10**5, 10**6):
        np.savetxt(f"{folder}/long.edges", np.random.default_rng(0).integers(lines // 5, size=(lines, 2)), "%d")
        print(
            "Reading {:,} edges: {:.1f} s, {:.0f} MB".format(
                lines, *process("-c", f"import jaxcs; jaxcs.read_network('{folder}/long.edges')", python=True)
            )
        )

tree = f"ba:{500 if QUICK else 5000},1"
clusters = sum(len(orbit) > 1 for orbit in jaxcs.symmetry(tree).orbits)
seconds, megabytes = process("scan", tree, "--set", "sigma=-0.1:0.1:100", "--set", "beta=3", "--steps", 2000)
print(
    f"Command scan of {tree}, {clusters} nontrivial clusters, 100 points, 2,000 steps: {seconds:.1f} s, "
    f"{megabytes:.0f} MB"
)
