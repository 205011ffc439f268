"""The three figures that the paper draws for each of its two rings."""

import argparse
import time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from _common import expect

import jaxcs


def exponent_curves(ax: Any, config: dict[str, Any], sigmas: str, steps: int) -> None:
    """Every mode of a cluster shares one time average, so a scan's largest gives the others (Eq. 4)."""
    scan = jaxcs.scan(**config | {"set": config["set"] | {"sigma": sigmas}}, steps=steps, transient=steps).squeeze(
        "start"
    )
    for at, group in enumerate(jaxcs.decompose(config["network"], config["pattern"]).groups):
        gains = {value: np.log(abs(scan.beta + scan.sigma * value)) for value in sorted(set(group.eigenvalues))}
        for value, gain in gains.items():
            ax.plot(
                scan.sigma,
                scan.transverse[:, at] + gain - np.max(list(gains.values()), axis=0),
                linewidth=0.9,
                label=f"$C_{at + 1}$, $\\lambda={value:g}$",
            )
    ax.axhline(0, color="black", linewidth=0.6)
    ax.axvline(config["set"]["sigma"], color="black", linewidth=0.6, linestyle="--")
    ax.set(xlabel=r"$\sigma$", ylabel="transverse exponent", ylim=(-2, 1.5))
    ax.margins(x=0)
    ax.locator_params(nbins=7)
    ax.legend(loc="lower left")


def reproduce(name: str, sigmas: str, start: dict[str, Any], args: argparse.Namespace) -> np.ndarray:
    """Draw the figures, and return the end of the long run with each angle near its mean."""
    config = jaxcs.read_config(f"{name}-node-chimera")
    (one, other), coherent = jaxcs.decompose(config["network"], config["pattern"]).clusters
    found = jaxcs.stability(**config, steps=10**5 if args.quick else 10**7)
    print(
        f"Exponents: sync {found.sync_exponent:.3f}, C1 {found.groups[0].exponents[0]:.3f}, "
        f"C2 {np.unique(np.round(found.groups[1].exponents, 3))}"
    )
    expect(
        found.sync_exponent > 0 and [group.stable for group in found.groups] == [False, True], "conditions (i) and (ii)"
    )

    steps, began = 10**6 if args.quick else 10**9, time.perf_counter()
    run = jaxcs.simulate(**config | start, steps=steps, keep=100_000, output=args.out / f"{name}_nodes.nc")
    print(f"{steps:.0e} steps took {time.perf_counter() - began:.0f} s")
    centre = np.angle(np.exp(1j * run.state.values).mean(axis=0))
    x = (run.state - centre + np.pi) % (2 * np.pi) + centre - np.pi
    spread = abs(np.sin((x.sel(node=coherent) - x.sel(node=coherent[0])) / 2)).max().item()
    expect(
        spread < 1e-6 and len(set(run.clusters.values)) == 3,
        f"a chimera after {steps:.0e} steps (largest spread {2 * spread:.0e})",
    )
    certificate = jaxcs.certify(config["network"], [coherent], set=config["set"])
    print(
        f"Verdict {certificate.verdict}: across {certificate.coherent_exponent:.3f}, "
        f"along {certificate.chaos_exponent:.3f}"
    )

    figure, axes = plt.subplot_mosaic([["curves", "series"], ["with C2", "within C1"]], figsize=(8, 5.6))
    exponent_curves(axes["curves"], config, sigmas, 10**4 if args.quick else 10**7)
    for node, colour in [(one, "C1"), (other, "C3"), *((node, "C0") for node in coherent)]:
        axes["series"].plot(
            np.arange(-59, 1),
            run.state.sel(node=node)[-60:],
            colour,
            linewidth=0.8,
            label={one: f"node {one}", other: f"node {other}", coherent[0]: "all of $C_2$"}.get(node),
        )
    axes["series"].set(xlabel=f"steps before step {steps:.0e}", ylabel="$x$")
    axes["series"].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    for ax, node in ((axes["with C2"], coherent[0]), (axes["within C1"], other)):
        ax.plot(x.sel(node=node), x.sel(node=one), "k,", alpha=0.4)
        ax.locator_params(nbins=5)
        ax.set(xlabel=f"$x_{{{node}}}$", ylabel=f"$x_{{{one}}}$")
    figure.savefig(args.out / f"{name}_nodes.png")
    return x.values
