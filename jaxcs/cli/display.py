"""Results as short tables for people."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from jaxcs.errors import abridge, counted, size_text
from jaxcs.networks.naming import braces
from jaxcs.results.summaries import digest

_ROWS = 30
_REGIMES = ("coherent", "a chimera", "incoherent")


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 160
    return console


def _table(headings: Sequence[str], rows: Iterable[Sequence[Any]], total: int = 0) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in itertools.islice(rows, _ROWS):
        table.add_row(*map(str, row))
    _console().print(table)
    if total > _ROWS:
        print(f"... and {total - _ROWS:,} more: --json and -o have them all.")


def _clusters(clusters: Sequence[Sequence[Any]]) -> str:
    """The clusters of two or more nodes."""
    return abridge((braces(cluster, 12) for cluster in clusters if len(cluster) > 1), 10, " ") or "only singletons"


def _exponent(value: float, stderr: float | None = None) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:+.4f}" + (f" +- {stderr:.4f}" if stderr is not None and math.isfinite(value) else "")


def _parameters(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value:.6g}" if value is not None else name for name, value in values.items())


def _shares(counts: Mapping[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {count / sum(counts.values()):.1%}" for name, count in counts.items())


def _repeats(values: Iterable[Any]) -> str:
    runs = ((f"{value:.6g}", len(list(run))) for value, run in itertools.groupby(values))
    return abridge((text + f" (x{count})" * (count > 1) for text, count in runs), 10)


def _symmetry(result: Any) -> None:
    order = f"{10**result.log10_order:,.0f}" if result.log10_order < 12 else f"about 10^{result.log10_order:.2f}"
    print(
        f"Group order: {order}\nOrbits: {len(result.orbits)}, "
        f"of which these have several nodes: {_clusters(result.orbits)}"
    )
    if result.factors:
        _table(
            ["Factor", "Nodes", "Support"],
            ((at + 1, len(one), braces(one, 16)) for at, one in enumerate(result.factors)),
            len(result.factors),
        )


def _patterns(result: Any) -> None:
    every = json.loads(result.attrs["settings"])["all"]
    print(
        f"{result.count:,} {'patterns' if every else 'classes of patterns'}"
        f"{'' if result.complete else ' (incomplete)'}. Square brackets mark ISC sets."
    )
    rows = (
        (
            len(one.clusters),
            abridge(
                (f"[{_clusters(g.clusters)}]" if len(g.clusters) > 1 else _clusters(g.clusters) for g in one.groups),
                10,
                " ",
            )
            or "only singletons",
            f"{one.class_size:,}" if one.class_size < 1e12 else f"10^{math.log10(one.class_size):.1f}",
            one.kind,
        )
        for one in result.patterns
    )
    _table(["Clusters", "Synchronized nodes", "Class size", "Kind"], rows, result.count)


def _drivers(group: Any) -> str:
    return group.type + (f", driven by {abridge(group.driven_by)}" if group.driven_by else "")


def _decompose(result: Any) -> None:
    print(f"{result.kind.capitalize()} pattern with {counted(len(result.clusters), 'cluster')}.")
    if len(result.clusters) <= 12:
        print(f"\nQuotient of the {result.matrix} matrix:")
        names = [braces(cluster, 4) for cluster in result.clusters]
        _table(
            ["to \\ from", *names],
            ([name, *(f"{value:g}" for value in row)] for name, row in zip(names, result.quotient, strict=True)),
        )
    print()
    rows = (
        (at, _clusters(one.clusters), _drivers(one), _repeats(one.eigenvalues)) for at, one in enumerate(result.groups)
    )
    _table(["Group", "Clusters", "Type", "Transverse eigenvalues"], rows, len(result.groups))


def _stability(result: Any) -> None:
    print(
        f"{result.kind.capitalize()} pattern at {_parameters(result.parameters)}. "
        f"Status: {result.status.replace('_', ' ')}.\n"
    )
    rows = []
    for at, group in enumerate(result.groups):
        state = "undecided" if not group.converged else "stable" if group.stable else "unstable"
        for number, mode in enumerate(group.modes[:6]):
            lead = [at, _clusters(group.clusters), _drivers(group), state] if number == 0 else [""] * 4
            breaks = _clusters(mode.breaks) if mode.exponent > 0 and len(group.clusters) > 1 else ""
            rows.append(
                [
                    *lead,
                    _exponent(mode.exponent, mode.stderr)
                    + f" (x{mode.copies})" * (mode.copies > 1)
                    + f" breaks {breaks}" * bool(breaks),
                ]
            )
        rows += [[""] * 4 + [f"and {len(group.modes) - 6} lower"]] if len(group.modes) > 6 else []
    _table(["Group", "Clusters", "Type", "", "Transverse exponents"], rows, len(rows))
    print(f"\nAlong the pattern:        {_exponent(result.parallel_exponent, result.parallel_stderr)}")
    print(f"Complete synchronization: {_exponent(result.sync_exponent, result.sync_stderr)}")
    if "parallel_spectrum" in result:
        print(f"Spectrum along it:        {abridge(map(_exponent, result.parallel_spectrum), 16)}")
    if check := result.get("dt_check"):
        print(
            f"At dt={check.dt:g} the exponents change by up to {check.largest_change:.2g}, "
            f"{'within' if check.within_error else 'beyond'} their errors."
        )


def _scan(result: Any) -> None:
    summary = digest(result)["summary"]
    print(f"{result.attrs['kind'].capitalize()} pattern. " if "kind" in result.attrs else "", end="")
    print(
        f"{counted(summary['points'], 'point')}, {counted(summary['starts'], 'start')} each. Status: "
        f"{_shares(summary['status'])}.\n"
    )
    rows = (
        (text if len(text) < 70 else text[:66] + " ...", f"{share:.1%}")
        for text, share in summary["stable_share"].items()
    )
    _table(["Pattern" if "pattern" in result.dims else "Group", "Stable in"], rows, len(summary["stable_share"]))
    print(f"\nCandidates for a chimera: {summary['candidate_share']:.1%}")
    if "verdicts" in summary:
        print(f"Verdicts: {_shares(summary['verdicts'])}")
    if "steps_used" in result:
        print(f"Steps used: {float(result.steps_used.mean()):,.0f} on average")
    if "recomputed_share" in summary:
        print(f"Recomputed in float64: {summary['recomputed_share']:.1%}")


def _simulate(result: Any) -> None:
    found, runs = digest(result), result.status.size
    print(
        f"{counted(runs, 'run')}; kept {counted(result.sizes['time'], 'sample')} up to time {result.time.values[-1]:g}."
    )
    first = result.isel(dict.fromkeys(result.status.dims, 0))
    it = "The first" if runs > 1 else "It"
    if not found["clusters"]:
        print(f"{it} diverged.")
    else:
        print(
            f"{it} is {_REGIMES[int(first.regime)]}, with {int(first.coherent.sum())} of "
            f"{counted(first.sizes['node'], 'node')} coherent and order parameter {float(first.order_parameter):.3f}."
        )
        if len(found["clusters"]) < first.sizes["node"]:
            print(
                f"Its clusters {_clusters(found['clusters'])} hold {float(first.pattern_share):.1%} of the "
                f"time, with {counted(int(first.pattern_bursts), 'burst')}."
            )
        if first.switches:
            print(
                f"They switch {counted(int(first.switches), 'time')}, every {float(first.switch_time):,.0f} on average."
            )
    if runs > 1:
        print(f"Regimes: {_shares(found['regimes'])}.")
    if "basins" in found:
        print()
        rows = (
            (
                abridge(one["sizes"], 12),
                one["pattern"][:70],
                f"{one['share']:.1%}",
                "{:.1%} to {:.1%}".format(*one["interval"]),
            )
            for one in found["basins"]
        )
        _table(["Sizes", "Pattern, up to symmetry", "Share", "95% interval"], rows, len(found["basins"]))


def _sweep(result: Any) -> None:
    found, along = digest(result), result.attrs["along"]
    print(f"{counted(result.sizes[along], 'value')} of {along}, up and down. Regimes: {_shares(found['regimes'])}.")
    ranges = abridge(f"from {low:.4g} to {high:.4g}" for low, high in found["hysteresis_ranges"])
    print(f"Hysteresis for {along} {ranges}." if ranges else "No hysteresis.")


def _design(result: Any) -> None:
    print(f"The wishes are {'' if result.met else 'not '}met, with a margin of {_exponent(result.margin)}.")
    weights = [weight for *_, weight in result.weights] or [0]
    print(f"{counted(len(result.weights), 'weight')}, from {min(weights):.4g} to {max(weights):.4g}.", end=" ")
    print(f"{result.share_of_starts:.0%} of random starts on the pattern meet them.\n")
    _stability(result)


def _certify(result: Any) -> None:
    if result.start_verdict:
        print(f"From your start: {result.start_verdict}")
    print(f"Verdict on {_clusters(result.coherent)} at {_parameters(result.parameters)}: {result.verdict}\n")
    paper = result.paper_conditions
    rows = [
        (title, _exponent(result[f"{name}_exponent"], result[f"{name}_stderr"]))
        for name, title in (
            ("coherent", "Across the coherent cluster"),
            ("chaos", "Along it (chaos)"),
            ("sync", "Across complete synchronization"),
        )
    ]
    rows += [
        ("Margin", _exponent(result.margin)),
        ("Holds in the noisy runs", "none" if math.isnan(result.coherent_share) else f"{result.coherent_share:.1%}"),
        (
            "Lifetime",
            f"{result.lifetime:,.0f}, from {counted(result.breaks, 'break')}"
            if result.lifetime
            else f"no break in {result.observed:,.0f}",
        ),
        *(
            ("Switches to", f"{braces(one, 12)} in {share:.0%} of the breaks")
            for one, share in zip(result.switches_to, result.switch_shares, strict=True)
        ),
        ("Starts", _shares(result.verdicts)),
    ]
    rows += [("Paper's condition (i)", "met" if paper.i else "not met")]
    rows += [
        (
            "Paper's condition (ii)",
            f"{'met' if paper.ii else 'not met'}, "
            f"on {'all' if paper.complete else 'the first'} {counted(len(paper.patterns), 'pattern')}",
        )
    ]
    print("\n".join(f"{title:33}{value}" for title, value in rows))


def _search(result: Any) -> None:
    print(
        f"{counted(len(result.chimeras), 'certified chimera') if result.chimeras else 'No certified chimera'}, "
        f"from {counted(result.points, 'point')} of {counted(len(result.templates), 'template')}."
    )
    varied = result.attrs["varied"].split()[:6]
    if result.chimeras:
        rows = (
            (
                f"{one.margin:.3f}",
                _clusters(one.coherent),
                *(f"{one.parameters[name]:.5f}" for name in varied),
                *(_exponent(one[f"{name}_exponent"]) for name in ("coherent", "chaos", "sync")),
            )
            for one in result.chimeras
        )
        print()
        _table(["Margin", "Coherent nodes", *varied, "Across", "Along", "Sync"], rows, len(result.chimeras))
        if empty := [_clusters(one.coherent) for one in result.templates if not one.found]:
            print(f"\nTemplates that gave nothing: {abridge(empty, 6, '; ')}")
    elif result.near_misses:
        print("\nNear misses:")
        misses = (
            (
                _exponent(one.margin),
                _clusters(one.coherent),
                *(f"{one.parameters[name]:.5f}" for name in varied),
                one.lacked,
            )
            for one in result.near_misses
        )
        _table(["Margin", "Coherent nodes", *varied, "Why not"], misses)


def _ensemble(result: Any) -> None:
    summary = digest(result)["summary"]
    print(f"{counted(summary['graphs'], 'graph')}, {summary['symmetric']:,} with a nontrivial cluster.\n")
    spread = {name: values for name, values in summary.items() if isinstance(values, dict) and "median" in values}
    _table(
        ["", "Least", "Median", "Mean", "Most"],
        ([name, *(f"{value:.4g}" for value in values.values())] for name, values in spread.items()),
    )
    if "status" in summary:
        print(f"\nStatus: {_shares(summary['status'])}.")
        print(
            f"All clusters are stable in {summary['stable_share']:.1%} of the runs, "
            f"and {summary['candidate_share']:.1%} are candidates."
        )


def _msf(result: Any) -> None:
    found, exponent = digest(result), result.exponent
    print(
        f"{counted(exponent.size, 'value')}, from {_exponent(float(exponent.min()))} to "
        f"{_exponent(float(exponent.max()))}."
    )
    if exponent.dims == ("alpha",):
        print(
            f"Zeros at alpha = {abridge((f'{zero:.4g}' for zero in found['zeros']), 20)}."
            if found["zeros"]
            else "No zero crossing."
        )


def _devices(result: Any) -> None:
    print(
        f"--device auto runs on {result.auto}, "
        f"with JAX {result.jax_version} and {size_text(result.memory)} of main memory."
    )
    for one in result.devices if result.devices[0]["platform"] != "cpu" else ():
        print(f"  {one['id']}: {one['kind']}, {size_text(one['memory'])}")


def _models(result: Any) -> None:
    rows = (
        (one["name"], one["kind"], " ".join(one["variables"]), one["coupling"], _parameters(one["parameters"]))
        for one in result.models
    )
    _table(["Model", "Kind", "Variables", "Coupling", "Parameters"], rows)


def _bench(result: Any) -> None:
    print(f"On {result.device}, in float64. Rates are million steps per second; ratios are jaxcs over the baseline.\n")
    others = {"vmap": "Plain vmap", "numba": "Numba", "c": "C"} | (
        {"cpu": "On the CPU"} if "cpu" in result.cases[0].rates else {}
    )
    rows = (
        (
            one.name,
            f"{one.rates['jaxcs'] / 1e6:.1f}",
            *(
                f"{one.rates[name] / 1e6:.2f} ({one.ratios[name]:.2f}x)" if name in one.rates else "none"
                for name in others
            ),
        )
        for one in result.cases
    )
    _table(["Pattern", "jaxcs scan", *others.values()], rows)
    if "cpu" in others:
        differing = [one.name for one in result.cases if not one.agrees_with_cpu]
        print(
            f"\nThe exponents DIFFER from the CPU's for: {abridge(differing)}."
            if differing
            else "\nThe exponents agree with the CPU's."
        )


def display(command: str, result: Any) -> None:
    globals()[f"_{command}"](result)
    if "dt_change" in getattr(result, "data_vars", ()):
        print(f"Halving dt changes an exponent by up to {digest(result).get('largest_dt_change', 0):.2g}.")
