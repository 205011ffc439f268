"""What happens around every analysis: check the outputs, read the network, run, then save and plot."""

import hashlib
import importlib
import json
import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from jaxcs.analyses.report import Report, built_in
from jaxcs.errors import InputError, log
from jaxcs.networks.edges import Reading
from jaxcs.networks.ensembles import networks_of
from jaxcs.networks.network import Network
from jaxcs.networks.read import source_name, to_network
from jaxcs.results import outputs, provenance, storage

_STRUCTURAL = ("symmetry", "patterns", "decompose")
_CHIMERAS = ("certify", "search")


def _reading(source: Any, options: Mapping[str, Any]) -> Reading:
    return Reading(
        source_name(source), **{one.name: options[one.name] for one in fields(Reading) if one.name in options}
    )


def read(source: Any, options: Mapping[str, Any]) -> Network:
    if source is None:
        raise InputError("Name a network: a file, or a family such as ring:6,2.")
    if "format_version" in getattr(source, "attrs", ()):
        source = storage.network_of(source)
    network = to_network(source, _reading(source, options), options.get("seed", 0))
    log.info("Read %r.", network)
    return network


def run_command(command: str, source: Any, options: Mapping[str, Any]) -> Any:
    outputs.check_outputs(options["output"], options["plot"], source)
    network, subject = None, list[Any]()
    if command == "ensemble":
        subject = [
            networks_of(source, options["count"], options["connected"], options["seed"], _reading(source, options))
        ]
    elif command != "msf":
        subject = [network := read(source, options)]
    if command in _STRUCTURAL:
        result = getattr(importlib.import_module("jaxcs.analyses.structure"), command)(*subject, options)
        provenance.stamp(result, command, network, options, "cpu")
        storage.save(result, options["output"])
    else:
        result = _run_dynamics(command, subject, network, options, source)
    if options["plot"]:
        from jaxcs.results.plots import figures

        figures.plot(result, options["plot"])
    return result


def _run_dynamics(
    command: str, subject: list[Any], network: Network | None, options: Mapping[str, Any], source: Any
) -> Any:
    started = time.time()
    from jaxcs.batch.run import Run

    analysis = getattr(
        importlib.import_module(f"jaxcs.analyses.{'chimeras.' * (command in _CHIMERAS)}{command}"), command
    )
    with Run(options, command) as run:
        run.started = started
        if run.output is not None:
            run.identity = {"command": command} | provenance.recorded(options)
            run.identity["network"] = (
                network and hashlib.sha256(json.dumps(network.to_record() | {"name": ""}).encode()).hexdigest()
            )
        result = analysis(*subject, options, run)
        if isinstance(result, Report):
            result.update(built_in(result))
        provenance.stamp(
            result,
            command,
            network,
            {**options, **run.resolved},
            run.device if options["set"] or command != "ensemble" else "cpu",
        )
        if command == "ensemble":
            result.attrs["source"] = source_name(source) if isinstance(source, str) else "graphs"
        storage.save(result, run.output)
    # A streamed result pointed into the checkpoint, which is gone now.
    return storage.load(run.output) if run.streams and run.output and hasattr(result, "data_vars") else result
