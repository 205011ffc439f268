"""What the experiments share: their two flags, and where results go."""

import argparse
from pathlib import Path

import matplotlib

matplotlib.use("Agg")
matplotlib.rcParams.update(
    {"font.size": 9, "figure.constrained_layout.use": True, "savefig.dpi": 110, "legend.frameon": False}
)


def arguments(description: str | None, network: bool = False) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, in seconds")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="folder for figures and results")
    if network:
        parser.add_argument("network", nargs="?", help="a file with the node numbers of the paper's Fig. 1")
    found = parser.parse_args()
    found.out.mkdir(parents=True, exist_ok=True)
    return found


def expect(condition: object, claim: str) -> None:
    """Print a claim that holds, and stop at one that does not."""
    if not condition:
        raise SystemExit(f"NOT reproduced: {claim}")
    print(f"Reproduced: {claim}")
