"""Every setting's type, bounds and meaning, once. Its name is a keyword in Python, a flag, and a key in a config."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

MODEL, OUTPUT, WHERE, READING = "Model and run", "Output", "Where it runs", "Reading the network"


class About(NamedTuple):
    text: str
    panel: str | None = None  # Of `--help`.
    metavar: str | None = None
    least: float | None = None
    positive: bool = False
    free: bool = False  # Whether whatever reads it checks it.


def _free(text: str, metavar: str, panel: str | None = None) -> About:
    return About(text, panel, metavar, free=True)


_Clusters = str | Iterable[Any] | None
_Path = str | os.PathLike[str] | None
_Kind = Literal["orbit", "equitable", "laplacian"]

Format = Annotated[
    str | None, About("matrix, edges, multiplex, mtx, pajek, dl, graphml, mat, xlsx and others.", READING)
]
Directed = Annotated[bool | None, About("Whether edges, or a triangular matrix, have directions.", READING)]
Unweighted = Annotated[bool, About("Count every link as 1.", READING)]
Laplacian = Annotated[bool | None, About("Whether a matrix that looks like a Laplacian is one.", READING)]
Header = Annotated[bool | None, About("Whether a table's first row holds names.", READING)]
Weight = Annotated[str | None, About("The column or attribute that holds the weights.", READING)]
Variable = Annotated[str | None, About("The matrix, sheet, member or network to take from a file of several.", READING)]
Repeats = Annotated[
    Literal["once", "sum"] | None, About("Count parallel edges once (a file's default), or sum them.", READING)
]

Seed = Annotated[int, About("Seeds random graphs, samples, starts and noise.", MODEL, least=0)]
Output = Annotated[_Path, About("Save the result as .nc, .zarr, .csv or .json.", OUTPUT, "FILE")]
Plot = Annotated[_Path, About("Save a figure as .png, .pdf or .svg.", OUTPUT, "FILE")]
Quiet = Annotated[bool, About("Show no progress.", OUTPUT)]

Set = Annotated[
    Mapping[str, Any] | Iterable[str] | None,
    _free(
        "A value, a formula, a grid LOW:HIGH:COUNT, a list [A,B] or a range LOW:HIGH. Repeat it.", "NAME=VALUE", MODEL
    ),
]
Model = Annotated[Any, _free("A built-in model, or FILE.py:NAME. Repeat it for each of the types.", "MODEL", MODEL)]
Coupling = Annotated[Literal["adjacency", "laplacian", "difference"] | None, About("Default: the model's.", MODEL)]
Component = Annotated[
    str | int | None,
    About("The coupled variables: names, numbers, 'all', or 'y->x'. Default: the first.", MODEL, "NAME"),
]
Delay = Annotated[
    float | str | None, _free("The coupling's delay: a number, or a formula in the parameters.", "VALUE", MODEL)
]
Layers = Annotated[
    Sequence[Any] | None,
    _free("A further layer on the same nodes, with strength sigma2, sigma3, ... Repeat it.", "NETWORK", MODEL),
]
Types = Annotated[_Clusters, _free('Node types between bars, as in "1 2|3 4".', "TYPES", MODEL)]
NodeSet = Annotated[
    Mapping[str, Any] | Iterable[str] | None,
    _free(
        "A parameter for each node: a list, a file, or a formula in the node's number i. Repeat it.",
        "NAME=VALUES",
        MODEL,
    ),
]
Modulus = Annotated[float | None, About("Take the angles, or else all variables, modulo this.", MODEL, positive=True)]
Steps = Annotated[int | None, About("Steps that count, after the transient.", MODEL, positive=True)]
Transient = Annotated[int | None, About("Steps that are discarded first.", MODEL, least=0)]
Dt = Annotated[
    float | None, About("A flow's time step. Default: the model's, divided as needed.", MODEL, positive=True)
]

Device = Annotated[Literal["auto", "cpu", "gpu"], About("auto takes accelerators if there are any.", WHERE)]
Precision = Annotated[
    Literal["float64", "float32"], About("float32 screens; doubtful points are redone in float64.", WHERE)
]
Loop = Annotated[
    Literal["auto", "cpu", "gpu"], About("Native code (cpu) or XLA (gpu). auto follows the device.", WHERE)
]
Workers = Annotated[int | None, About("Start a local Dask cluster of this many processes.", WHERE, positive=True)]
Scheduler = Annotated[str | None, About("Run on the Dask scheduler at this address.", WHERE, "ADDRESS")]
Client = Annotated[Any, _free("Run on this dask.distributed.Client.", "CLIENT")]

Pattern = Annotated[
    _Clusters,
    _free('Clusters between bars, as in "1 4|2 3 5 6". Other nodes are singletons. Default: the orbits.', "CLUSTERS"),
]
Coherent = Annotated[_Clusters, _free('The cluster or clusters that stay synchronized, as in "2 3 5 6".', "CLUSTERS")]
Start = Annotated[
    Any,
    _free('A state for each cluster, in their order: "1|2", "1,0,0|2,0,0", or formulas. Default: random.', "STATES"),
]
NodeStart = Annotated[
    Any, _free("A state for each cluster of the pattern or each node, one for all, formulas, or 'chimera'.", "STATES")
]
Starts = Annotated[int | None, About("Starts at each point; all but a given one are random.", positive=True)]
Samples = Annotated[int | None, About("Sobol samples of the ranges. Default: 1024.", positive=True)]
CheckDt = Annotated[bool, About("Repeat with half the time step, and report the change.")]
Settle = Annotated[bool | None, About("Stop a point once every sign is certain. The steps are then a cap.")]
Stderr = Annotated[float | None, About("Stop a point once every standard error is below this.", positive=True)]
Kind = Annotated[_Kind, About("orbit: from symmetries. equitable: balanced. laplacian: for diffusive coupling.")]
ScanKind = Annotated[_Kind | None, About("The kind of patterns for the pattern 'all'. Default: orbit.")]
All = Annotated[bool, About("Every pattern, and not one of each symmetry class.")]
MaxClusters = Annotated[
    int | None, About("Only patterns with at most this many clusters, singletons included.", positive=True)
]
Limit = Annotated[
    int | None, About("The most patterns. Default: up to 10,000 to list, and 1,000 to scan.", positive=True)
]
Coordinates = Annotated[
    Literal["cluster", "irr"] | None, About("U from the clusters (default), or from irreducible representations.")
]
Spectrum = Annotated[bool, About("Also give all exponents along the synchronous state.")]
Leading = Annotated[
    int | None, About("Only so many largest exponents of each block. Default: all; 1 with a delay.", positive=True)
]
MappedCoherent = Annotated[_Clusters, _free("Add certify's verdict on this cluster at every point.", "CLUSTERS")]
Noise = Annotated[
    float | None, About("Standard deviation of each step's uniform noise. Default: 1e-12 (float32: 1e-6).", least=0)
]
NoiseStrength = Annotated[
    float | str | None, _free("Add Gaussian noise of this size, times the root of dt: a number or a formula.", "VALUE")
]
NoisySteps = Annotated[int, About("Length of each noisy run that confirms a chimera.", positive=True)]
Perturb = Annotated[float, About("Move every run's start by up to this much at each node.", least=0)]
Keep = Annotated[int | None, About("Keep the last so many samples. Default: up to 10,000.", positive=True)]
Every = Annotated[int, About("Steps between samples.", positive=True)]
Tolerance = Annotated[
    float | None, About("Nodes this close are one cluster. Default: 1e-6, more with noise.", positive=True)
]
Along = Annotated[str | None, About("The grid to go up and down. Default: the first.")]
ConditionLimit = Annotated[int, About("The most patterns to check for the paper's condition (ii).", positive=True)]
Seconds = Annotated[float | None, About("Search for this long.", positive=True)]
Rounds = Annotated[
    int | None, About("Search this many rounds, reproducibly. Default: 12 without a time.", positive=True)
]
Chimeras = Annotated[int, About("The most chimeras to return.", positive=True)]
Gradient = Annotated[bool, About("Refine with gradients as well as with random steps.")]
Refine = Annotated[bool, About("Without this, only sample the ranges uniformly.")]
Accept = Annotated[Literal["chaotic", "regular"] | None, About("With regular, chimeras need not be chaotic.")]
OrbitWeights = Annotated[
    str | tuple[float, float] | None, About("Also search a factor w1, w2, ... on each edge orbit.", None, "LOW:HIGH")
]
TemplateLimit = Annotated[int, About("The most templates to search.", positive=True)]
Stable = Annotated[
    _Clusters, _free("The clusters that are to be stable. Default: all that are not to be unstable.", "CLUSTERS")
]
Unstable = Annotated[_Clusters, _free("The clusters that are to be unstable.", "CLUSTERS")]
EdgeWeights = Annotated[
    str | tuple[float, float] | None, About("Also tune each edge's weight within this range.", None, "LOW:HIGH")
]
Graphs = Annotated[int | None, About("The number of graphs. Default: all of a file.", positive=True)]
Connected = Annotated[bool, About("Take only connected graphs.")]
