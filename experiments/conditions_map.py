"""Beyond the paper: where its two conditions and the certified verdict differ, on the six-node ring."""

import matplotlib.pyplot as plt
from _common import arguments, expect
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import jaxcs

KINDS = {
    "neither": "#F0F0F0",
    "conditions met, no chimera": "#E69F00",
    "chimera, conditions not met": "#0072B2",
    "both": "#009E73",
}


def kinds(scan):
    """The paper's conditions with nodes 2 3 5 6 as the stable cluster, against the verdict on those nodes."""
    met = (scan.candidate & (scan.transverse.isel(group=1) < 0)).any("start")
    return met + 2 * (scan.verdict == scan.verdict.attrs["flag_meanings"].split().index("chimera"))


args = arguments(__doc__)
config = jaxcs.read_config("six-node-plane") | {"coherent": "2 3 5 6"}
grid = {"sigma": "-1.5:1.5:32", "beta": "0:10:32"} if args.quick else {}
plane = kinds(jaxcs.scan(**config | {"set": config["set"] | grid}, output=args.out / "conditions.nc"))
figure, ax = plt.subplots(figsize=(5.4, 4))
ax.pcolormesh(plane.sigma, plane.beta, plane.T, cmap=ListedColormap(list(KINDS.values())), vmin=0, vmax=3)
ax.set(xlabel=r"$\sigma$", ylabel=r"$\beta$", title=r"$\delta=\pi/6$")
figure.legend(
    handles=[Patch(color=colour, label=label) for label, colour in KINDS.items()], loc="outside lower center", ncols=2
)
figure.savefig(args.out / "conditions.png")

box = kinds(
    jaxcs.scan(**config | {"set": jaxcs.read_config("six-node-search")["set"]}, samples=1024 if args.quick else 20_000)
)
counts = {label: int((box == at).sum()) for at, label in enumerate(KINDS)}
print(f"Of {box.size:,} samples of the box: {counts}")
expect(all(counts.values()), "the conditions are neither sufficient nor necessary")
