"""The public functions that run the full network."""

from typing import TYPE_CHECKING, Any

from jaxcs import options as o
from jaxcs.keywords import checked
from jaxcs.settings import Call

if TYPE_CHECKING:
    from xarray import Dataset


@checked
def simulate(
    network: Any,
    pattern: o.Pattern = None,
    *,
    samples: o.Samples = None,
    start: o.NodeStart = None,
    starts: o.Starts = None,
    perturb: o.Perturb = 0.0,
    noise: o.Noise = None,
    noise_strength: o.NoiseStrength = None,
    tolerance: o.Tolerance = None,
    keep: o.Keep = None,
    every: o.Every = 1,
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
    """Run the full network with a little noise, and find its order, its regime, its clusters and their basins.

    It follows Eq. 1 of Cho et al. 2017, at a cost that is linear in the links. Without a pattern every node starts
    by itself. The order parameter is Kuramoto's, and coherence follows Kemeth et al. 2016.

    >>> found = jaxcs.simulate("complete:5", model="kuramoto", set={"sigma": 1}, transient=1000, steps=1000)
    >>> round(float(found.order_parameter), 6), found.mean_frequency.values.round(6).tolist()
    (1.0, [1.0, 1.0, 1.0, 1.0, 1.0])
    """
    call = Call.of("simulate", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import simulate as analysis

    return pipeline.dynamical(call, analysis.simulate, call.options(analysis.SimulateOptions))


@checked
def sweep(
    network: Any,
    pattern: o.Pattern = None,
    *,
    along: o.Along = None,
    samples: o.Samples = None,
    start: o.NodeStart = None,
    starts: o.Starts = None,
    perturb: o.Perturb = 0.0,
    noise: o.Noise = None,
    noise_strength: o.NoiseStrength = None,
    tolerance: o.Tolerance = None,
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
    """Go up and then down one grid, each point starting where the last ended, and mark hysteresis.

    Each point has the measures of `simulate` and the largest exponent. Other grids and starts run side by side, and
    the cost is twice that of `simulate` with a tangent, in each direction.

    >>> pendulum = {"sigma": 0, "bus": 1, "power": [0.0, 0.5, 1.2]}
    >>> found = jaxcs.sweep("complete:1", model="swing", set=pendulum, start="0,0")
    >>> found.hysteresis.values.tolist()
    [False, True, False]
    """
    call = Call.of("sweep", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import sweep as analysis

    return pipeline.dynamical(call, analysis.sweep, call.options(analysis.SweepOptions))
