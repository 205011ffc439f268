"""Fig. 2: time for cluster-based coordinates and for those from irreducible representations."""

import time

import matplotlib.pyplot as plt
import numpy as np
from _common import arguments, expect

import jaxcs

METHODS = {"cluster": "^", "irr": "o"}


def seconds(network: object, method: str) -> float:
    began = time.thread_time()
    try:
        jaxcs.decompose(network, coordinates=method)
    except jaxcs.LimitError:
        return np.nan
    return time.thread_time() - began


def timings(nodes: int, edges: int, count: int) -> np.ndarray:
    """For connected random graphs: log10 of the order, and each method's CPU seconds, or NaN past its limit."""
    graphs = jaxcs.ensemble(f"gnm:{nodes},{edges}", count=count, connected=True, quiet=True)
    rows = np.column_stack([graphs.log10_order, np.full((count, len(METHODS)), np.nan)])
    for column, method in enumerate(METHODS, 1):
        # The largest group goes first: if it is refused, the sample has no mean.
        for at in np.argsort(-rows[:, 0]):
            rows[at, column] = seconds(jaxcs.read_network(graphs.isel(graph=at)), method)
            if np.isnan(rows[at, column]):
                break
    return rows


def draw(ax: plt.Axes, places: list[float], samples: list[np.ndarray]) -> None:
    """A point is left out where the method refused any of its graphs."""
    for column, (method, marker) in enumerate(METHODS.items(), 1):
        mean, low, high = np.array(
            [(one[:, column].mean(), one[:, column].min(), one[:, column].max()) for one in samples]
        ).T
        ax.errorbar(
            places,
            mean,
            np.maximum([mean - low, high - mean], 0),
            marker=marker,
            markersize=4,
            linewidth=0.8,
            label=method,
        )
    ax.set(yscale="log")


args = arguments(__doc__)
by_order = np.array(
    [row for edges in range(11, 65, 13 if args.quick else 1) for row in timings(12, edges, 3 if args.quick else 19)]
)
sizes = list(range(8, 13, 2) if args.quick else range(6, 21))
by_size = [timings(size, size * (size - 1) // 2 - 5, 3 if args.quick else 100) for size in sizes]

figure, (left, right) = plt.subplots(1, 2, figsize=(7, 2.9), sharey=True)
bins = np.round(2 * by_order[:, 0]) / 2
draw(left, [10**value for value in np.unique(bins)], [by_order[bins == value] for value in np.unique(bins)])
draw(right, sizes, by_size)
left.set(xscale="log", xlabel="order of the group, $N=12$", ylabel="CPU seconds")
right.set(xlabel="$N$, with $N(N-1)/2-5$ links", xticks=sizes[::2])
left.legend()
figure.savefig(args.out / "figure_2.png")

for size, rows in zip(sizes, by_size, strict=True):
    order, cluster, irr = rows.mean(axis=0)
    print(f"N={size}: order about 10^{order:.1f}, cluster {cluster * 1e3:.1f} ms, irr {irr * 1e3:.0f} ms")
expect(
    all(np.isfinite(rows[:, 1]).all() for rows in [by_order, *by_size]), "cluster-based coordinates work at every order"
)
