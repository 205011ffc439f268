"""`design` against known optima; and on a chaotic problem against CMA-ES and sampling, at equal time."""

import time

import cma
import networkx as nx
import numpy as np
from _timing import QUICK

import jaxcs
from jaxcs.analyses import design as analysis
from jaxcs.batch.run import Run
from jaxcs.chimeras.designer import Designer, Designs
from jaxcs.engine.runner import only

SECONDS, SEEDS = (6, range(1)) if QUICK else (10, range(5))
KARATE = nx.Graph(nx.karate_club_graph().edges)
for name, graph, optimum in (
    ("karate club", KARATE, 0.6152),
    ("its complement", nx.complement(KARATE), -1.0377),
    ("Florentine complement", nx.complement(nx.florentine_families_graph()), -0.8291),
):
    began = time.perf_counter()
    found = jaxcs.design(
        graph,
        [list(graph)],
        model="logistic",
        set={"r": 4, "sigma": 1},
        edge_weights="0:1",
        seconds=SECONDS,
        quiet=True,
    )
    print(
        f"{name}, {len(found.weights)} weights: exponent {-found.margin:.4f} (optimum {optimum}) in "
        f"{time.perf_counter() - began:.0f} s"
    )

# Twelve clusters of four nodes. Circulant blocks bind them into four ISC sets of three, and full blocks join the sets.
# Each of the 144 blocks has one free weight, and all of them move the chaotic orbit.
WITHIN = np.kron(np.kron(np.eye(4), np.ones((3, 3))), np.eye(4, k=1) + np.eye(4, k=-3))
MATRIX = WITHIN + np.kron(1 - np.eye(4), np.ones((12, 12)))
PROBLEM = {
    "network": MATRIX,
    "pattern": "|".join(f"{at}-{at + 3}" for at in range(1, 48, 4)),
    "unstable": "1-4|25-28",
    "set": {"sigma": 1, "beta": 3, "delta": 0.525},
    "edge_weights": "-0.5:0.5",
    "seconds": SECONDS,
    "quiet": True,
}


def baseline(propose):
    """In place of the ascent: on the same kernel, threads and feasible set, and with the same last check."""

    def tune(designer: Designer, seconds: float, run: Run):
        random = np.random.default_rng(designer.setup.numerics.seed)
        end = time.time() - run.elapsed + seconds - 3

        def scores(weights):
            parts = (
                Designs(np.zeros((len(one), 0)), designer.feasible.near(one, 3))
                for one in np.array_split(weights, run.workers.count)
            )
            screened = run.map(
                lambda part: designer.screen(part, 500, np.random.default_rng(random.integers(2**60)), 1), parts
            )
            return np.concatenate([one.designs.weights for one in screened]), np.concatenate(
                [one.score for one in screened]
            )

        weights = propose(designer, scores, random, end)
        found = run.map(lambda _: designer.screen(Designs(np.zeros((len(weights), 0)), weights), 5000, random), [0])[0]
        return only(found, [found.score.argmax()])

    return tune


def sampling(designer, scores, random, end):
    weights, best = np.zeros((0, designer.feasible.size)), np.zeros(0)
    while time.time() < end:
        weights, best = (
            np.concatenate(both)
            for both in zip((weights, best), scores(designer.propose(256, random).weights), strict=True)
        )
        weights, best = (one[np.argsort(-best)[:16]] for one in (weights, best))
    return weights


def cma_es(designer, scores, random, end):
    """In an orthonormal basis of the weights that move the orbit, from the best of as many samples as `design`
    takes."""
    basis = designer.feasible.moving.T
    start = sampling(designer, scores, random, time.time() + 2)[0]
    still = start - start @ basis @ basis.T
    search = cma.CMAEvolutionStrategy(
        start @ basis, 0.3, {"seed": int(random.integers(1, 2**30)), "verbose": -9, "popsize": 64}
    )
    while time.time() < end:
        asked = search.ask()
        weights, found = scores(still + np.array(asked) @ basis.T)
        search.tell(asked, (0.01 * ((still + np.array(asked) @ basis.T - weights) ** 2).sum(axis=1) - found).tolist())
    print(f"    {basis.shape[1]} free weights, {search.countevals:,} points", end="")
    return np.vstack([designer.feasible.near(still + search.mean @ basis.T), weights[np.argsort(-found)[:15]]])


jaxcs.design(**PROBLEM | {"seconds": 5})
for name, tune in (("design", analysis.tune), ("CMA-ES", baseline(cma_es)), ("sampling", baseline(sampling))):
    analysis.tune = tune
    margins = [jaxcs.design(**PROBLEM, seed=seed).margin for seed in SEEDS]
    print(f"\n{name:10} median {np.median(margins):.2f}  seeds: {np.round(margins, 2)}")
