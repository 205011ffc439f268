"""The public functions that judge, find and design states."""

from typing import TYPE_CHECKING, Any

from jaxcs import options as o
from jaxcs.keywords import checked
from jaxcs.report import Report
from jaxcs.settings import Call

if TYPE_CHECKING:
    pass


@checked
def certify(
    network: Any,
    coherent: o.Coherent = None,
    *,
    start: o.Start = None,
    starts: o.Starts = None,
    noise: o.Noise = None,
    noisy_steps: o.NoisySteps = 100_000,
    limit: o.ConditionLimit = 100,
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
    """Decide, by numerical evidence, whether a cluster is the coherent part of a chimera.

    The cluster must be stable while all other nodes are free and chaotic, and complete synchronization unstable
    (Cho et al. 2017); and it must last in many noisy runs. A small map takes a few seconds.

    >>> jaxcs.certify("ring:6,2", "2 3 5 6", set={"sigma": 0.71, "beta": 5.888, "delta": 4.931}, steps=10_000).verdict
    'chimera'
    """
    call = Call.of("certify", locals()).in_float64()
    from jaxcs import pipeline
    from jaxcs.chimeras import certify as analysis

    return pipeline.dynamical(call, analysis.certify, call.options(analysis.CertifyOptions))


@checked
def search(
    network: Any,
    coherent: o.Coherent = None,
    *,
    seconds: o.Seconds = None,
    rounds: o.Rounds = None,
    count: o.Chimeras = 20,
    accept: o.Accept = None,
    gradient: o.Gradient = True,
    refine: o.Refine = True,
    edge_weights: o.OrbitWeights = None,
    noisy_steps: o.NoisySteps = 100_000,
    limit: o.TemplateLimit = 200,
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
) -> Report:
    """Find certified chimeras within ranges of the parameters, from different templates and separate regions.

    It samples, climbs the smoothed gradient of min(sync, -coherent, chaos), and checks each find as `certify` does.
    A round takes about half a second.

    >>> box = {"sigma": (-1.5, 1.5), "beta": (0, 10), "delta": (0, 6.28)}
    >>> jaxcs.search("ring:6,2", "2 3 5 6", set=box, rounds=1, count=1).chimeras[0].margin > 0
    True
    """
    call = Call.of("search", locals()).in_float64()
    from jaxcs import pipeline
    from jaxcs.chimeras import search as analysis

    call, read = pipeline.read(call)
    ranges = analysis.weight_ranges(read, edge_weights)
    call = call.changed(set=ranges | dict(call.numerics.set or {})) if ranges else call
    return pipeline.dynamical(
        call, analysis.search, call.options(analysis.SearchOptions), read, lambda _: dict.fromkeys(ranges)
    )


@checked
def design(
    network: Any,
    pattern: o.Pattern = None,
    *,
    stable: o.Stable = None,
    unstable: o.Unstable = None,
    edge_weights: o.EdgeWeights = None,
    seconds: o.Seconds = None,
    start: o.Start = None,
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
) -> Report:
    """Tune parameters and edge weights until chosen clusters are stable and others unstable, with the largest margin.

    The margin is the least of minus the stable groups' exponents and the unstable groups' exponents. Adam follows its
    exact gradient wherever the orbit stays or is regular, and elsewhere a smoothed one (Salimans et al. 2017).
    It takes `seconds`, or else 400 steps and is reproducible. The result serves as a network for any function.

    >>> found = jaxcs.design("star:2", "1-3", model="logistic", set={"sigma": (0, 1), "r": 3.8}, steps=10_000)
    >>> round(found.parameters["sigma"], 2)  # 2 / (1 + 3), for the Laplacian eigenvalues 1 and 3
    0.5
    """
    call = Call.of("design", locals()).in_float64()
    from jaxcs import pipeline
    from jaxcs.analyses import design as analysis

    call, read = pipeline.read(call)
    call = analysis.with_node_ranges(call, read, pattern)
    return pipeline.dynamical(call, analysis.design, call.options(analysis.DesignOptions), read)
