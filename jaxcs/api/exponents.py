"""The public functions that give Lyapunov exponents."""

from typing import TYPE_CHECKING, Any

from jaxcs import options as o
from jaxcs.keywords import checked
from jaxcs.report import Report
from jaxcs.settings import Call

if TYPE_CHECKING:
    from xarray import Dataset


@checked
def stability(
    network: Any,
    pattern: o.Pattern = None,
    *,
    start: o.Start = None,
    starts: o.Starts = None,
    spectrum: o.Spectrum = False,
    leading: o.Leading = None,
    check_dt: o.CheckDt = False,
    set: o.Set = None,
    model: o.Model = "electro-optic",
    coupling: o.Coupling = None,
    component: o.Component = None,
    delay: o.Delay = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    modulus: o.Modulus = None,
    steps: o.Steps = None,
    transient: o.Transient = None,
    dt: o.Dt = None,
    device: o.Device = "auto",
    precision: o.Precision = "float64",
    loop: o.Loop = "auto",
    format: o.Format = None,
    directed: o.Directed = None,
    unweighted: o.Unweighted = False,
    laplacian: o.Laplacian = None,
    header: o.Header = None,
    weight: o.Weight = None,
    variable: o.Variable = None,
    repeats: o.Repeats = None,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> Report:
    """Every transverse Lyapunov exponent of a pattern at one point, with standard errors.

    Each block follows eta' = (DF + sigma B DH) eta along the quotient's orbit (Cho et al. 2017, Eq. 3), with
    Gram-Schmidt. That is cubic in a block's size, and with `leading` linear in its links.

    >>> round(jaxcs.stability("complete:150", model="kuramoto", set={"sigma": 1}, steps=100).groups[0].exponents[0])
    -150
    """
    call = Call.of("stability", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import stability as analysis

    return pipeline.dynamical(call, analysis.stability, call.options(analysis.StabilityOptions))


@checked
def scan(
    network: Any,
    pattern: o.Pattern = None,
    *,
    samples: o.Samples = None,
    start: o.Start = None,
    starts: o.Starts = None,
    settle: o.Settle = None,
    stderr: o.Stderr = None,
    check_dt: o.CheckDt = False,
    coherent: o.MappedCoherent = None,
    noisy_steps: o.NoisySteps = 100_000,
    kind: o.ScanKind = None,
    max_clusters: o.MaxClusters = None,
    limit: o.Limit = None,
    set: o.Set = None,
    model: o.Model = "electro-optic",
    coupling: o.Coupling = None,
    component: o.Component = None,
    delay: o.Delay = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    modulus: o.Modulus = None,
    steps: o.Steps = None,
    transient: o.Transient = None,
    dt: o.Dt = None,
    device: o.Device = "auto",
    precision: o.Precision = "float64",
    loop: o.Loop = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    client: o.Client = None,
    format: o.Format = None,
    directed: o.Directed = None,
    unweighted: o.Unweighted = False,
    laplacian: o.Laplacian = None,
    header: o.Header = None,
    weight: o.Weight = None,
    variable: o.Variable = None,
    repeats: o.Repeats = None,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> "Dataset":
    """Each group's largest transverse exponent over grids and samples. The pattern 'all' scans every class.

    It runs the quotient and one vector for each distinct block (Cho et al. 2017, Eqs. 2 to 4), at a cost that is
    linear in the points, the steps and the quotient's links.

    >>> found = jaxcs.scan("complete:4", model="logistic", set={"sigma": [0.1, 0.2]})  # ln 2 + ln(1 - 4 sigma)
    >>> found.transverse.values.ravel().round(2).tolist()
    [0.18, -0.92]
    """
    call = Call.of("scan", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import scan as analysis

    return pipeline.dynamical(call, analysis.scan, call.options(analysis.ScanOptions))


@checked
def ensemble(
    network: Any,
    *,
    count: o.Graphs = None,
    connected: o.Connected = False,
    samples: o.Samples = None,
    starts: o.Starts = None,
    settle: o.Settle = None,
    stderr: o.Stderr = None,
    set: o.Set = None,
    model: o.Model = "electro-optic",
    coupling: o.Coupling = None,
    component: o.Component = None,
    delay: o.Delay = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    modulus: o.Modulus = None,
    steps: o.Steps = None,
    transient: o.Transient = None,
    dt: o.Dt = None,
    device: o.Device = "auto",
    precision: o.Precision = "float64",
    loop: o.Loop = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    client: o.Client = None,
    unweighted: o.Unweighted = False,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> "Dataset":
    """Symmetry and stability of many graphs: a random family, a graph6 file, or an iterable of graphs.

    With `set`, each graph's orbit pattern is scanned as in `scan`. Graphs share a few kernels, so each costs
    a few milliseconds and its steps.

    >>> jaxcs.ensemble("gnm:6,12", count=5).edges.values.tolist()
    [12, 12, 12, 12, 12]
    """
    call = Call.of("ensemble", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import ensemble as analysis

    return pipeline.over_graphs(call, analysis.ensemble, call.options(analysis.EnsembleOptions), count, connected)


@checked
def msf(
    *,
    start: o.Start = None,
    settle: o.Settle = None,
    stderr: o.Stderr = None,
    check_dt: o.CheckDt = False,
    set: o.Set = None,
    model: o.Model = "electro-optic",
    coupling: o.Coupling = None,
    component: o.Component = None,
    delay: o.Delay = None,
    layers: o.Layers = None,
    modulus: o.Modulus = None,
    steps: o.Steps = None,
    transient: o.Transient = None,
    dt: o.Dt = None,
    device: o.Device = "auto",
    precision: o.Precision = "float64",
    loop: o.Loop = "auto",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    client: o.Client = None,
    seed: o.Seed = 0,
    output: o.Output = None,
    plot: o.Plot = None,
    quiet: o.Quiet = False,
) -> "Dataset":
    """The master stability function over `alpha` (and `alpha_imag`), with its zeros.

    It is the largest exponent of eta' = (DF - alpha DH) eta under diffusive coupling (Pecora and Carroll 1998), where
    alpha is sigma times a Laplacian eigenvalue. A point costs the steps of one node.

    >>> jaxcs.msf(model="logistic", set={"alpha": (0, 1.9, 96)}).zeros.values.round(2).tolist()
    [0.5, 1.5]
    """
    call = Call.of("msf", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import msf as analysis

    return pipeline.without_network(call, analysis.msf, call.options(analysis.MsfOptions), analysis.own_parameters)
