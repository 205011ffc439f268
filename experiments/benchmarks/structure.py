"""Patterns, large sparse networks and long edge lists. Name network files to list all their patterns."""

import sys
import tempfile
import time

import networkx as nx
import numpy as np
import pandas as pd
from _timing import QUICK, best_times, process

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
    lines, path = 10**5 if QUICK else 10**6, f"{folder}/long.edges"
    for title, form in (("numbered", "%d"), ("named", "node%d")):
        np.savetxt(path, np.random.default_rng(0).integers(lines // 5, size=(lines, 2)), form)
        runs = {
            "jaxcs": lambda: jaxcs.read_network(path, repeats="once"),
            "pandas": lambda: pd.read_csv(path, sep=" ", header=None),
        }
        seconds = best_times(runs, 3)[0]
        megabytes = process("-c", f"import jaxcs; jaxcs.read_network('{path}')", python=True)[1]
        print(
            f"Reading {lines:,} {title} edges: {seconds['jaxcs']:.2f} s, "
            f"x{seconds['jaxcs'] / seconds['pandas']:.1f} of pandas, {megabytes:.0f} MB"
        )
print(
    "Command symmetry ring:20000,2: {:.1f} s, {:.0f} MB".format(
        *process("symmetry", f"ring:{2000 if QUICK else 20000},2")
    )
)
tree = f"ba:{500 if QUICK else 5000},1"
clusters = sum(len(orbit) > 1 for orbit in jaxcs.symmetry(tree).orbits)
seconds, megabytes = process("scan", tree, "--set", "sigma=-0.1:0.1:100", "--set", "beta=3", "--steps", 2000)
print(
    f"Command scan of {tree}, {clusters} nontrivial clusters, 100 points, 2,000 steps: {seconds:.1f} s, "
    f"{megabytes:.0f} MB"
)
