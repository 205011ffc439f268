"""Compile every analysis's kernels for an A100 and an H100, without a GPU, and count what a step costs.

The figures come from the compiled programs. Nothing is run on a GPU. `make gpu-check` installs what this needs.
"""

import json
import math
import os
import re
import sys
from pathlib import Path
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jax.experimental import topologies

import jaxcs
from jaxcs.dynamics.loop import Loop
from jaxcs.engine import runner
from jaxcs.kernels import batched, lanes
from jaxcs.kernels.arrays import Unsupported
from jaxcs.kernels.native import Native

POINTS, STEPS = 1024, 11_000  # A kernel that holds the whole loop is launched once for a default scan's steps.
GPUS = {"A100": (8, "NVIDIA A100-SXM4-80GB"), "H100": (9, "NVIDIA H100 80GB HBM3")}
FACTS = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "shared_memory_per_block": 49152,
    "shared_memory_per_core": 167936,
    "shared_memory_per_block_optin": 166912,
    "threads_per_core_limit": 2048,
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "memory_bandwidth": 2039040000000,
    "l2_cache_size": 41943040,
    "device_memory_size": 85100068864,
}
RING, PATTERN = "ring:6,2", "1 4|2 3 5 6"
POINT, BOX = {"sigma": -0.55, "beta": 4.3}, {"sigma": (-1, 0), "beta": (1, 8)}
PROBLEMS = {
    "scan, six-node ring": (jaxcs.scan, RING, {"pattern": PATTERN, "set": POINT}),
    "scan, Rossler": (jaxcs.scan, RING, {"pattern": PATTERN, "model": "rossler", "set": {"sigma": 0.01}}),
    "simulate ring:20,9": (jaxcs.simulate, "ring:20,9", {"set": POINT}),
    "simulate, a pattern": (jaxcs.simulate, RING, {"set": POINT, "pattern": PATTERN}),
    "scan, float32": (jaxcs.scan, RING, {"pattern": PATTERN, "set": POINT, "precision": "float32"}),
    "scan, delayed": (jaxcs.scan, RING, {"model": "stuart-landau", "delay": 1, "set": {"sigma": 0.1}}),
    "scan, 200 nodes": (jaxcs.scan, "ba:200,1", {"set": POINT}),
    "stability": (jaxcs.stability, RING, {"pattern": PATTERN, "set": POINT, "spectrum": True}),
    "sweep": (jaxcs.sweep, RING, {"model": "kuramoto", "set": {"sigma": [0, 1]}}),
    "ensemble": (jaxcs.ensemble, "gnm:7,15", {"count": 5, "set": POINT}),
    "msf": (lambda _, **settings: jaxcs.msf(**settings), None, {"model": "logistic", "set": {"alpha": 1}}),
    "certify": (jaxcs.certify, RING, {"coherent": "2 3 5 6", "set": POINT, "noisy_steps": 100}),
    "search": (jaxcs.search, RING, {"coherent": "1 4", "set": BOX, "rounds": 1, "count": 1, "noisy_steps": 100}),
    "design": (
        jaxcs.design,
        "star:3",
        {"pattern": "1-4", "model": "logistic", "set": {"sigma": 1}, "edge_weights": "0:1"},
    ),
}
_LAUNCH = re.compile(
    r"^\s*(?:ROOT )?\S+ = (.*?) (?:fusion|custom-call|copy|sort|scatter|dynamic-update-slice)\((.*?)\)", re.M
)
_LOOP = re.compile(r"while\(.*?condition=(%?[\w.-]+), body=(%?[\w.-]+)")


def device(gpu):
    major, name = GPUS[gpu]
    facts = " ".join(f"{key}: {value}" for key, value in FACTS.items())
    config = f"gpu_device_info {{ {facts} cuda_compute_capability {{ major: {major} }} }} "
    config += f'platform_name: "CUDA" device_description_str: "{name}"'
    return topologies.get_topology_desc("", "cuda", target_config=config, topology="1x1x1").devices[0]


def kernels_of(function, network, settings):
    """Each kernel that an analysis builds on a GPU, with its cadence if it is a time loop. Native code stands in."""
    found, cadences, real = [], {}, runner.batched

    def noting(kernel, shared, *rest):
        cadences["last"] = int(shared[0].cadence) if isinstance(kernel, Loop) else None
        try:
            return real(kernel, shared, *rest)
        finally:
            cadences.clear()

    def build(traced, shared, target, _):
        found.extend([(traced, shared, target, cadences.get("last"))] * (not target.native))
        return Native(traced, shared, 8, 4)

    batched._entry.cache_clear()
    with (
        mock.patch.object(batched, "_build", build),
        mock.patch.object(runner, "batched", noting),
        mock.patch("jaxcs.batch.workers.cores", lambda: 1),
    ):
        function(network, **settings, steps=100, transient=10, loop="gpu", quiet=True)
    return found


def size(types):
    each = re.findall(r"\b(?:pred|[fsu](\d+))\[([\d,]*)\]", types)
    return sum(int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(",")))) for bits, shape in each)


def costs(text, cadence, fused):
    """Launches and bytes in one turn of the busiest innermost loop, and their share of the loop around it."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?(%?[\w.-]+) [^\n]*\{\n(.*?)^\}", text))
    types = dict(re.findall(r"(?m)^\s*(?:ROOT )?(\S+) = (\S+) ", text))

    def own(*names):
        launches = [one for name in names for one in _LAUNCH.findall(bodies[name])]
        moved = (
            size(out) + sum(size(types.get(one.split()[-1], "")) for one in given.split(", ") if one)
            for out, given in launches
        )
        return len(launches), sum(moved) / POINTS

    def work(name):
        return bodies[name].count("\n") + sum(map(work, re.findall(r"calls=(%?[\w.-]+)", bodies[name])))

    if not (loops := _LOOP.findall(text)):
        return [one / STEPS for one in own(*re.findall(r"ENTRY (%?[\w.-]+)", text))]
    inner = max((one for one in loops if not _LOOP.search(bodies[one[1]])), key=lambda one: work(one[1]))
    outer = next(one for one in loops if inner in _LOOP.findall(bodies[one[1]]))
    return [
        (step * math.ceil(cadence / fused) + stretch) / cadence
        for step, stretch in zip(own(*inner), own(*outer), strict=True)
    ]


def compiled(traced, shared, target, gpu):
    """The first of the programs that can be made, as jaxcs would choose it."""
    types = batched.flat_types(traced, shared, POINTS, sharding=jax.sharding.SingleDeviceSharding(device(gpu)))
    for name, program in batched.device_programs(traced, shared, target, GPUS[gpu][0] == 9).items():
        try:
            return name, jax.jit(program).lower(*types).compile().as_text()
        except Unsupported:
            continue
    raise AssertionError("the last program takes any function")


def main():
    rows = []
    for problem, (function, network, settings) in PROBLEMS.items():
        if sys.argv[1:] and problem not in sys.argv[1:]:
            continue
        kernels = kernels_of(function, network, settings)
        for gpu in GPUS:
            with jax.enable_x64(True):
                made = [
                    (*compiled(traced, shared, target, gpu), cadence) for traced, shared, target, cadence in kernels
                ]
            loops = [
                (name, costs(text, cadence, lanes.STEPS_FUSED if name == "lanes" else 1))
                for name, text, cadence in made
                if cadence
            ]
            # A simulation has one loop for its transient, and then one for the steps that count.
            loops = loops[-1:] if function in (jaxcs.simulate, jaxcs.sweep) else loops
            launches, moved = map(sum, zip(*(cost for _, cost in loops), strict=True))
            rows.append({"problem": problem, "gpu": gpu, "launches_per_step": launches, "bytes_per_step": moved})
            rows[-1] |= {"kernels": len(made), "loops": [name for name, _ in loops]}
            print(
                f"{problem:22}{gpu}  {launches:9.4f} launches {moved:10.1f} bytes  {' '.join(rows[-1]['loops'])}",
                flush=True,
            )
    Path("out").mkdir(exist_ok=True)
    Path("out/gpu.json").write_text(json.dumps(rows, indent=1))


if __name__ == "__main__":
    main()
