"""Every setting, once. The same name is a keyword in Python, a flag, and a key in a config file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field
from typing_extensions import TypedDict


def _about(text: str, default: Any = None, metavar: str | None = None, **bounds: Any) -> Any:
    return Field(default, description=text, title=metavar, **bounds)


Pattern = Annotated[
    Any,
    _about(
        'Clusters between bars, as in "1 4|2 3 5 6". Other nodes are singletons. Default: the orbits.',
        metavar="CLUSTERS",
    ),
]
Coherent = Annotated[
    Any, _about('The cluster or clusters that stay synchronized, as in "2 3 5 6".', metavar="CLUSTERS")
]
Kind = Literal["orbit", "equitable", "laplacian"]
Coupling = Literal["adjacency", "laplacian", "difference"]
_Start = Annotated[
    Any, _about('A state for each cluster, in their order: "1|2", or "1,0,0|2,0,0". Default: random.', metavar="STATES")
]
_Starts = Annotated[int | None, _about("Starts at each point; all but a given one are random.", gt=0)]
_Samples = Annotated[int | None, _about("Sobol samples of the ranges. Default: 1024.", gt=0)]
_CheckDt = Annotated[bool, _about("Repeat with half the time step, and report the change.", False)]
_MaxClusters = Annotated[
    int | None, _about("Only patterns with at most this many clusters, singletons included.", gt=0)
]
_Noise = Annotated[
    float | None,
    _about("Standard deviation of each step's noise. Default: 1e-12 (float32: 1e-6).", ge=0, allow_inf_nan=False),
]
_NoisySteps = Annotated[int, _about("Length of the noisy run that confirms a chimera.", 100_000, gt=0)]


class Reading(TypedDict, total=False):
    format: Annotated[
        str | None, _about("matrix, edges, mtx, pajek, gml, graphml, gexf, graph6, npy, npz, mat or xlsx.")
    ]
    directed: Annotated[bool | None, _about("Whether edges, or a triangular matrix, have directions.")]
    unweighted: Annotated[bool, _about("Count every link as 1.", False)]
    laplacian: Annotated[bool | None, _about("Whether a matrix that looks like a Laplacian is one.")]
    header: Annotated[bool | None, _about("Whether a table's first row holds names.")]
    weight: Annotated[str | None, _about("The column or attribute that holds the weights.", metavar="NAME")]
    variable: Annotated[
        str | None, _about("The matrix to take from a .mat or .npz file, or the sheet.", metavar="NAME")
    ]


class Common(TypedDict, total=False):
    seed: Annotated[int, _about("Seeds random graphs, samples, starts and noise.", 0, ge=0, lt=2**63)]
    output: Annotated[str | Path | None, _about("Save the result as .nc, .zarr, .csv or .json.", metavar="FILE")]
    plot: Annotated[str | Path | None, _about("Save a figure as .png, .pdf or .svg.", metavar="FILE")]
    quiet: Annotated[bool, _about("Show no progress.", False)]


class Dynamics(TypedDict, total=False):
    set: Annotated[
        Any,
        _about(
            "A value, a formula, a grid LOW:HIGH:COUNT, a list [A,B] or a range LOW:HIGH. Repeat it.",
            metavar="NAME=VALUE",
        ),
    ]
    model: Annotated[
        Any, _about("A built-in model, or FILE.py:NAME. `jaxcs models` lists them.", "electro-optic", metavar="MODEL")
    ]
    coupling: Annotated[Coupling | None, _about("Default: the model's.")]
    component: Annotated[
        str | int | None,
        _about("The coupled variables, by name or number, or 'all'. Default: the first.", metavar="NAME"),
    ]
    steps: Annotated[int | None, _about("Steps that count, after the transient.", gt=0, le=10**15)]
    transient: Annotated[int | None, _about("Steps that are discarded first.", ge=0, le=10**15)]
    dt: Annotated[float | None, _about("A flow's time step. Default: the model's.", gt=0, allow_inf_nan=False)]


class Computing(TypedDict, total=False):
    device: Annotated[Literal["auto", "cpu", "gpu"], _about("auto takes accelerators if there are any.", "auto")]
    precision: Annotated[
        Literal["float64", "float32"], _about("float32 screens; doubtful signs are redone in float64.", "float64")
    ]
    loop: Annotated[
        Literal["auto", "cpu", "gpu"], _about("The shape of the time loop. auto follows the device.", "auto")
    ]


class Distributed(TypedDict, total=False):
    workers: Annotated[int | None, _about("Start a local Dask cluster of this many processes.", gt=0)]
    scheduler: Annotated[str | None, _about("Run on the Dask scheduler at this address.", metavar="ADDRESS")]
    client: Annotated[Any, _about("Run on this dask.distributed.Client.")]


class Symmetry(Reading, Common, total=False):
    pass


class Patterns(Symmetry, total=False):
    kind: Annotated[
        Kind, _about("orbit: from symmetries. equitable: balanced. laplacian: for diffusive coupling.", "orbit")
    ]
    all: Annotated[bool, _about("Every pattern, and not one of each symmetry class.", False)]
    max_clusters: _MaxClusters
    limit: Annotated[int | None, _about("Stop after this many. Default: 10,000, and fewer above 200 nodes.", gt=0)]


class Decompose(Symmetry, total=False):
    coupling: Annotated[Coupling | None, _about("With laplacian, decompose L = D - A in place of A.")]
    coordinates: Annotated[
        Literal["cluster", "irr"] | None, _about("U from the clusters (default), or from irreducible representations.")
    ]


class Stability(Dynamics, Symmetry, Computing, total=False):
    start: _Start
    starts: _Starts
    spectrum: Annotated[bool, _about("Also give all exponents along the synchronous state.", False)]
    check_dt: _CheckDt


class Scan(Dynamics, Symmetry, Computing, Distributed, total=False):
    samples: _Samples
    start: _Start
    starts: _Starts
    check_dt: _CheckDt
    coherent: Annotated[Any, _about("Add certify's verdict on this cluster at every point.", metavar="CLUSTERS")]
    noisy_steps: _NoisySteps
    kind: Annotated[Kind | None, _about("The kind of patterns for --pattern all. Default: orbit.")]
    max_clusters: _MaxClusters
    limit: Annotated[int | None, _about("The most patterns for --pattern all. Default: 1,000.", gt=0)]


class Simulate(Dynamics, Symmetry, Computing, Distributed, total=False):
    samples: _Samples
    start: Annotated[
        Any, _about("A state for each cluster of --pattern, for each node, or one for all.", metavar="STATES")
    ]
    starts: _Starts
    perturb: Annotated[
        float, _about("Move every run's start by up to this much at each node.", 0.0, ge=0, allow_inf_nan=False)
    ]
    noise: _Noise
    keep: Annotated[int | None, _about("Keep the last so many samples. Default: up to 10,000.", gt=0)]
    every: Annotated[int, _about("Steps between samples.", 1, gt=0)]
    tolerance: Annotated[
        float | None, _about("Nodes this close are one cluster. Default: 1e-6, more with noise.", gt=0)
    ]


class Certify(Dynamics, Symmetry, Computing, total=False):
    start: Annotated[
        Any, _about("A state for each node, or for the coherent clusters and then the rest.", metavar="STATES")
    ]
    starts: _Starts
    noise: _Noise
    noisy_steps: _NoisySteps
    limit: Annotated[int, _about("The most patterns to check for the paper's condition (ii).", 100, gt=0)]


class Search(Dynamics, Symmetry, Computing, Distributed, total=False):
    seconds: Annotated[float | None, _about("Search for this long.", gt=0, allow_inf_nan=False)]
    rounds: Annotated[int | None, _about("Search this many rounds, reproducibly. Default: 12 without --seconds.", gt=0)]
    count: Annotated[int, _about("The most chimeras to return.", 20, gt=0)]
    gradient: Annotated[bool, _about("Refine with gradients as well as with random steps.", True)]
    refine: Annotated[bool, _about("Without this, only sample the ranges uniformly.", True)]
    edge_weights: Annotated[
        str | tuple[float, float] | None,
        _about("Also search a factor w1, w2, ... on each edge orbit.", metavar="LOW:HIGH"),
    ]
    noisy_steps: _NoisySteps
    limit: Annotated[int, _about("The most templates to search.", 200, gt=0)]


class Ensemble(Dynamics, Common, Computing, Distributed, total=False):
    count: Annotated[int | None, _about("The number of graphs. Default: all of a file.", gt=0)]
    connected: Annotated[bool, _about("Take only connected graphs.", False)]
    unweighted: Annotated[bool, _about("Count every link as 1.", False)]
    samples: _Samples
    starts: _Starts


class Msf(Dynamics, Common, Computing, Distributed, total=False):
    start: _Start
    check_dt: _CheckDt
