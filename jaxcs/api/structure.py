"""The public functions that need no time steps."""

from functools import partial
from typing import TYPE_CHECKING, Any

from jaxcs import options as o
from jaxcs.keywords import checked
from jaxcs.report import Report
from jaxcs.settings import Call

if TYPE_CHECKING:
    from jaxcs.engine.reduced import Reduced
    from jaxcs.networks.network import Network


@checked
def read_network(
    source: Any,
    *,
    layers: o.Layers = None,
    format: o.Format = None,
    directed: o.Directed = None,
    unweighted: o.Unweighted = False,
    laplacian: o.Laplacian = None,
    header: o.Header = None,
    weight: o.Weight = None,
    variable: o.Variable = None,
    repeats: o.Repeats = None,
) -> "Network":
    """A network as jaxcs reads it, with its sparse `matrix` and its `labels`, to read once and use often.

    The source is a family name, a path, a networkx graph or a matrix. A result, or an ensemble's row, gives its own.

    >>> jaxcs.read_network("ring:6,2")
    ring:6,2: 6 nodes, 12 edges, undirected, unweighted
    """
    call = Call.of("read_network", locals())
    from jaxcs import pipeline

    _, network = pipeline.read(call)
    return network


@checked
def symmetry(
    network: Any,
    *,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    set: o.Set = None,
    delay: o.Delay = None,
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
    """The automorphism group: its order, its orbits and the factors of its geometric decomposition.

    These are the permutations P that keep types and node parameters, with P A = A P in every layer (MacArthur et al.
    2008). nauty finds them, in milliseconds for most networks of thousands of nodes.

    >>> round(10 ** jaxcs.symmetry("petersen").log10_order)
    120
    """
    call = Call.of("symmetry", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import structure

    return pipeline.structural(call, lambda network, _: structure.symmetry(network))


@checked
def patterns(
    network: Any,
    *,
    kind: o.Kind = "orbit",
    all: o.All = False,
    max_clusters: o.MaxClusters = None,
    limit: o.Limit = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    set: o.Set = None,
    delay: o.Delay = None,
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
    """The candidate cluster patterns, coarsest first, each with its ISCs and ISC sets.

    They are the orbits of subgroups, or the partitions in which a cluster's nodes get equal input from each cluster
    (Cho et al. 2017). Their number can grow exponentially, so they come factor by factor, up to a limit.

    >>> jaxcs.patterns("ring:6,2").count
    10
    """
    call = Call.of("patterns", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import structure

    return pipeline.structural(call, partial(structure.patterns, listing=call.options(structure.Listing)))


@checked
def decompose(
    network: Any,
    pattern: o.Pattern = None,
    *,
    coupling: o.Coupling = None,
    coordinates: o.Coordinates = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    set: o.Set = None,
    delay: o.Delay = None,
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
    """A pattern's quotient, its ISCs and ISC sets, and their transverse eigenvalues. A saved result has U and B.

    B = U A U^T is block diagonal, with the quotient first and then a block for each group (Cho et al. 2017, Eq. 3).
    The grouping is linear in the edges, and the eigenvalues are cubic in a group's nodes.

    >>> [one.eigenvalues for one in jaxcs.decompose("ring:6,2", "1 4|2 3 5 6").groups]
    [[0.0], [0.0, 0.0, -2.0]]
    """
    call = Call.of("decompose", locals())
    from jaxcs import pipeline
    from jaxcs.analyses import structure

    return pipeline.structural(call, partial(structure.decompose, options=call.options(structure.DecomposeOptions)))


@checked
def reduce(
    network: Any,
    pattern: o.Pattern = None,
    *,
    set: o.Set = None,
    model: o.Model = "electro-optic",
    coupling: o.Coupling = None,
    component: o.Component = None,
    delay: o.Delay = None,
    layers: o.Layers = None,
    types: o.Types = None,
    node_set: o.NodeSet = None,
    modulus: o.Modulus = None,
    dt: o.Dt = None,
    seed: o.Seed = 0,
    format: o.Format = None,
    directed: o.Directed = None,
    unweighted: o.Unweighted = False,
    laplacian: o.Laplacian = None,
    header: o.Header = None,
    weight: o.Weight = None,
    variable: o.Variable = None,
    repeats: o.Repeats = None,
) -> "Reduced":
    """A system on a pattern, with its transverse blocks, for `exponents`. Call it once, outside `jit`.

    It gives the matrices of Eqs. 2 and 3 of Cho et al. 2017, at the cost of `decompose`. `set` is optional: a value
    there becomes a default, and a range bounds a delay that will be traced, which otherwise may be 1,000 steps.

    >>> jaxcs.reduce("ring:6,2", "1 4|2 3 5 6")
    Reduced(ring:6,2, clusters=2, groups=2)
    """
    call = Call.of("reduce", locals())
    import jax

    from jaxcs import pipeline
    from jaxcs.engine.reduced import Reduced, Shape

    with jax.enable_x64(True):
        call, read = pipeline.read(call)
        shape = Shape.of(read, pipeline.system_of(call, read), pattern, call.numerics)
    return Reduced(shape.edges.given, shape)
