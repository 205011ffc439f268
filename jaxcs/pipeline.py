"""What happens around every analysis: check the outputs, read the network, run, then save and plot."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcs.batch.space import Space
from jaxcs.errors import InputError, log
from jaxcs.expressions import formula, free_names
from jaxcs.networks import labelled, nodes
from jaxcs.networks.edges import Reading
from jaxcs.networks.ensembles import networks_of
from jaxcs.networks.layers import layer_tables, with_layers
from jaxcs.networks.naming import parse_clusters, with_singletons
from jaxcs.networks.network import Network
from jaxcs.networks.read import source_name, to_network
from jaxcs.report import Report, built_in
from jaxcs.results import outputs, provenance, storage
from jaxcs.settings import Call, notice_unused_reading, take

if TYPE_CHECKING:
    from jaxcs.engine.setup import Setup

Analysis = Callable[[Any, Any, Any], Any]


def _reading(call: Call) -> Reading:
    return take(Reading, {**call.keywords, "name": source_name(call.source)})


def _layered(call: Call, network: Network) -> tuple[Call, Network]:
    network, tables = with_layers(network, layer_tables(call.description.layers), _reading(call), call.numerics.seed)
    return call.changed(layers=tables) if tables else call, network


def _notice_lost_layers(call: Call, result: Any) -> None:
    """A result that stands for its network keeps the matrices of its layers, but not their equations."""
    tables = provenance.saved_settings(result).get("layers") or ()
    if any(tables) and not call.description.layers:
        log.warning(
            "A result gives only its matrices, so its further layers now act as the first does. "
            "For those that it was made with, describe them as %s.",
            json.dumps(tables),
        )


def read(call: Call) -> tuple[Call, Network]:
    """The network with all its layers, and the call with their tables. Outputs that cannot be written are refused."""
    outputs.check_outputs(call.outputs.output, call.outputs.plot, source := call.source)
    if source is None:
        raise InputError("Name a network: a file, or a family such as ring:6,2.")
    if (
        isinstance(source, str | os.PathLike)
        and Path(source).suffix.lower() in (".nc", ".zarr")
        and not call.keywords.get("format")
    ):
        source = storage.load(source)
    if "format_version" in getattr(source, "attrs", ()):
        _notice_lost_layers(call, source)
        source = storage.network_of(source)
        notice_unused_reading(source.name, call.keywords)
    call, network = _layered(call, to_network(source, _reading(call), call.numerics.seed))
    log.info("Read %r.", network)
    return call, network


def _with_listed_nodes(call: Call, network: Network) -> Call:
    """Results record the values, and not the name of their file."""
    given = call.description.node_set
    return (
        call.changed(node_set={name: nodes.listed(name, one, network) for name, one in given.items()})
        if given
        else call
    )


def _coloured(call: Call, network: Network) -> Network:
    """Without a model. A name in a formula that has no value stands for all values."""
    described, settings = call.description, call.numerics.set or {}
    node_set = {
        name: nodes.node_values(name, nodes.listed(name, one, network), network.size)
        for name, one in (described.node_set or {}).items()
    }
    names = set().union(*(one.names for one in node_set.values()))
    given = (
        Space(settings, dict.fromkeys(settings)).extremes(max(256, 2**21 // network.size), names)
        if names & settings.keys()
        else {}
    )
    count = max([32, *map(len, given.values())])
    params = {name: np.resize(values, count) for name, values in (nodes.generic_values(names) | given).items()}
    return nodes.coloured(
        network, nodes.types_of(network, described.types), node_set, params, bool(names - given.keys())
    )


def _finish(call: Call, result: Any) -> Any:
    if call.outputs.plot:
        from jaxcs.results.plots import figures

        figures.plot(result, call.outputs.plot)
    return result


def structural(call: Call, analysis: Callable[[Network, list[dict[str, Any]]], Report]) -> Report:
    """`analysis` also gets each layer's coupling and whether it is delayed."""
    call, network = read(call)
    described = call.description
    call = _with_listed_nodes(call, network)
    tables = layer_tables(described.layers)
    first = {"coupling": described.coupling, "delay": described.delay}
    layers = [dict(first) for _ in network.layers[len(tables) :]] + [first | one for one in tables]
    for one in layers:
        one["delay"] = one["delay"] is not None and bool(
            free_names(delay := formula(one["delay"], "--delay")) or delay.number()
        )
    result = analysis(_coloured(call, network), layers)
    provenance.stamp(result, call.command, network, call.keywords, "cpu")
    storage.save(result, call.outputs.output)
    return _finish(call, result)  # type: ignore[no-any-return]


def system_of(call: Call, network: Network) -> Any:
    from jaxcs.engine.setup import system_of

    return system_of(network, replace(call.description, layers=layer_tables(call.description.layers))).completed(
        call.description.modulus
    )


def _with_listed_start(call: Call, options: Any, network: Network, system: Any) -> tuple[Call, Any]:
    """If no cluster of the pattern has two nodes, a state for each node is one for each cluster, in their order."""
    start, pattern = call.keywords.get("start"), call.keywords.get("pattern")
    if not (hasattr(start, "items") or hasattr(start, "coords")):
        return call, options
    order = list(range(network.size))
    if pattern is not None and not (isinstance(pattern, str) and pattern.strip() == "all"):
        clusters = with_singletons(parse_clusters(network, pattern), network.size)
        order = [cluster[0] for cluster in clusters] if len(clusters) == network.size else order
    start = labelled.listed_start(start, network.named(order), system.models[0].names)
    return call.changed(start=start), replace(options, start=start)


def _setup(
    call: Call, network: Network, system: Any, own: Callable[[Any], Mapping[str, float | None]] | None
) -> "Setup":
    from jaxcs.engine.setup import Setup
    from jaxcs.engine.starts import names_in

    strength = call.keywords.get("noise_strength")
    uses = {"--start": names_in(call.keywords.get("start"), system.models[0])}
    if strength is not None:
        uses["--noise-strength"] = free_names(formula(strength, "--noise-strength"))
    return Setup.of(network, system, call.numerics, own(system) if own else {}, uses)


def _identity(call: Call, network: Network | None, setup: "Setup | None") -> dict[str, Any]:
    """What a checkpoint must match."""
    if not call.outputs.output:
        return {}
    digest = network and hashlib.sha256(json.dumps(network.to_record() | {"name": ""}).encode()).hexdigest()
    found = {"command": call.command, **provenance.recorded(call.keywords), "network": digest}
    return found | (setup.resolved | setup.system.fingerprint() if setup else {})


def _execute(
    call: Call,
    analysis: Analysis,
    options: Any,
    subject: Any,
    network: Network | None,
    setup: "Setup | None",
    identity: dict[str, Any] | None = None,
) -> Any:
    from jaxcs.batch.run import Run

    with Run(call.command, call.machine, call.outputs, identity or _identity(call, network, setup)) as run:
        result = analysis(subject, options, run)
        if isinstance(result, Report):
            result.update(built_in(result))
        resolved = (setup.resolved if setup else {}) | result.attrs.pop("settings", {})
        provenance.stamp(result, call.command, network, {**call.keywords, **resolved}, run.device)
        provenance.stamp_defaults(result, call.keywords, resolved)
        if call.command == "ensemble":
            result.attrs["source"] = source_name(call.source) if isinstance(call.source, str) else "graphs"
        storage.save(result, run.output)
    # A streamed result pointed into the checkpoint, which is gone now.
    return _finish(
        call, storage.load(run.output) if run.streams and run.output and hasattr(result, "data_vars") else result
    )


def _on_host(call: Call) -> Any:
    """What the calling thread computes goes to the chosen device too."""
    from jaxcs.batch.devices import find_devices
    from jaxcs.batch.workers import on_device

    return on_device(find_devices("cpu" if call.machine.is_remote else call.machine.device)[0])


def dynamical(
    call: Call,
    analysis: Analysis,
    options: Any,
    network: Network | None = None,
    own: Callable[[Any], Mapping[str, float | None]] | None = None,
) -> Any:
    """`own` gives the parameters that the analysis adds to a system's."""
    if network is None:
        call, network = read(call)
    call = _with_listed_nodes(call, network)
    with _on_host(call):
        system = system_of(call, network)
        call, options = _with_listed_start(call, options, network, system)
        setup = _setup(call, network, system, own)
        return _execute(call, analysis, options, setup, network, setup)


def without_network(
    call: Call, analysis: Analysis, options: Any, own: Callable[[Any], Mapping[str, float | None]]
) -> Any:
    """On one node, with a layer for each coupling."""
    outputs.check_outputs(call.outputs.output, call.outputs.plot, None)
    node = Network.of(np.zeros((1, 1)))
    tables = layer_tables(call.description.layers)
    if any(one.get("network") is not None for one in tables):
        raise InputError(
            f"`{call.command}` takes no network, so a layer is a table of its coupling, component, delay and H."
        )
    with _on_host(call):
        node = replace(node, further=(node.matrix,) * len(tables))
        system = system_of(call, node)
        call, options = _with_listed_start(call, options, node, system)
        setup = _setup(call, node, system, own)
        return _execute(call, analysis, options, setup, None, setup)


def over_graphs(call: Call, analysis: Analysis, options: Any, count: int | None, connected: bool) -> Any:
    """Without parameters, the members are networks and not setups."""
    outputs.check_outputs(call.outputs.output, call.outputs.plot, call.source)
    graphs = networks_of(call.source, count, connected, call.numerics.seed, _reading(call))
    layered = map(partial(_layered, call), graphs)
    call, first = next(layered, (call, None))
    if first is None:
        raise InputError("There are no graphs to analyse." + " None of them is connected." * connected)
    # Each graph has its own order of the nodes, so values keep their labels.
    given = call.description.node_set or {}
    node_set = {name: nodes.loaded(name, values, first.labels) for name, values in given.items()} or None
    call = call.changed(node_set=node_set)
    with _on_host(call):
        setup = _setup(call, first, system_of(call, first), None) if call.numerics.set else None
        loaded = call.changed(model=setup.system.model, modulus=None) if setup else call

        def members() -> Iterator[Any]:
            yield setup or _coloured(call, first)
            for _, network in layered:
                if setup and len(network.layers) != len(first.layers):
                    raise InputError("The graphs of an ensemble must all have as many layers.")
                yield setup.for_network(network, loaded.description) if setup else _coloured(call, network)

        identity = _identity(_with_listed_nodes(call, first), None, setup)
        return _execute(call, analysis, options, members(), None, setup, identity)
