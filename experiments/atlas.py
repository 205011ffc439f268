"""Beyond the paper: certified chimeras of the rings of 2k nodes, up to k=50."""

import csv

import matplotlib.pyplot as plt
from _common import arguments, expect

import jaxcs

args = arguments(__doc__)
ks = (3, 4) if args.quick else (3, 4, 5, 6, 8, 10, 15, 20, 30, 40, 50)
box = jaxcs.read_config("six-node-search")["set"]
rows = []
for k in ks:
    found = jaxcs.search(
        f"ring:{2 * k},{k - 1}",
        set=box,
        rounds=1 if args.quick else 12,
        gradient=not args.quick,
        output=args.out / f"atlas_{k}.nc",
        quiet=True,
    )
    expect(found.chimeras, f"{len(found.chimeras)} chimeras at k={k}")
    rows += [
        {"k": k, "coherent": len(one.coherent[0]), "margin": one.margin, **one.parameters} for one in found.chimeras
    ]
    print(rows[-len(found.chimeras)])
with open(args.out / "atlas.csv", "w", newline="") as file:
    table = csv.DictWriter(file, rows[0])
    table.writeheader()
    table.writerows(rows)

figure, axes = plt.subplots(1, 3, figsize=(9, 2.9))
sizes = [2 * row["k"] for row in rows]
panels = (
    (sizes, [row["margin"] for row in rows], "nodes", "margin"),
    (sizes, [row["coherent"] / (2 * row["k"]) for row in rows], "nodes", "share of the nodes that is coherent"),
    (
        [row["sigma"] * (2 * row["k"] - 2) for row in rows],
        [row["beta"] for row in rows],
        r"$\sigma$ times the degree",
        r"$\beta$",
    ),
)
for ax, (x, y, xlabel, ylabel) in zip(axes, panels, strict=True):
    dots = ax.scatter(x, y, s=9, c=sizes, norm="log")
    ax.set(xlabel=xlabel, ylabel=ylabel, xscale="log" if x is sizes else "linear")
figure.colorbar(dots, label="nodes")
figure.savefig(args.out / "atlas.png")
