import subprocess
import sys

import pytest
from helpers import PAPER, PATTERN, RING, flags, run_cli, strict_json
from typer.testing import CliRunner

import jaxcs
from jaxcs.cli.main import app
from jaxcs.config import ready_configs

SHORT = ["--steps", "3e2", "--transient", "50"]
LINE = flags(PAPER | {"sigma": "-1:0:9"})


def invoke(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options).stdout


def test_the_reference_command():
    done = run_cli("stability", RING, "--pattern", PATTERN, *flags(PAPER), "--start", "1|2", "--json")
    found = strict_json(done.stdout)
    assert [group["clusters"] for group in found["groups"]] == [[[1, 4]], [[2, 3, 5, 6]]]
    assert found["groups"][1]["exponents"] == pytest.approx([-0.393, -0.621, -0.621], abs=0.005)
    assert "6 nodes, 12 edges, undirected, unweighted" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "keys", "words"),
    [
        (["symmetry", "petersen"], "nodes edges log10_order orbits factors", "120"),
        (["patterns", RING, "--all"], "count complete patterns", "31 patterns"),
        (["decompose", RING, "--pattern", PATTERN], "clusters quotient groups", "0 (x2), -2"),
        (
            ["stability", RING, "--pattern", PATTERN, *flags(PAPER), *SHORT],
            "groups parallel_exponent sync_exponent",
            "Complete",
        ),
        (
            ["scan", RING, "--pattern", PATTERN, *LINE, *SHORT],
            "transverse transverse_stderr sync_exponent status candidate sigma",
            "9 point",
        ),
        (["simulate", RING, *flags(PAPER), "--starts", 4, *SHORT], "state clusters basins", "interval"),
        (
            ["certify", RING, "--coherent", "2 3 5 6", *flags(PAPER), *SHORT],
            "verdict coherent_exponent chaos_exponent sync_exponent coherent_share margin state paper_conditions",
            "Verdict",
        ),
        (
            [
                "search",
                RING,
                "--coherent",
                "2 3 5 6",
                *flags(PAPER | {"sigma": "-0.8:-0.5"}),
                "--rounds",
                1,
                "--count",
                2,
                "--no-gradient",
            ],
            "chimeras",
            "Margin",
        ),
        (
            ["ensemble", "gnm:5,6", "--count", 5, *LINE, *SHORT],
            "graph6 log10_order nontrivial_clusters isc_sets transverse_max",
            "5 graph",
        ),
        (["msf", "--model", "logistic", "--set", "alpha=0:2:9", *SHORT], "zeros exponent alpha", "Zeros at"),
        (["devices"], "devices auto", "runs on"),
        (["models"], "models", "hindmarsh-rose"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_each_command_prints_its_keys_or_a_table(arguments, keys, words):
    assert set(keys.split()) <= strict_json(invoke(*arguments, "--json")).keys()
    assert words in invoke(*arguments) and "--json" in invoke(arguments[0], "--help")


def test_numbers_that_are_not_finite():
    found = strict_json(invoke("stability", "star:2", "--set", "sigma=1", "--set", "beta=0", *SHORT, "--json"))
    assert found["groups"][0]["exponents"] == ["-inf"] and found["sync_exponent"] is None


@pytest.mark.parametrize(
    "arguments",
    [
        ["decompose", RING, "--pattern", "1 2"],
        ["symmetry"],
        ["plot", "missing.nc"],
        ["patterns", RING, "--limit", "many"],
        ["symmetry", RING, "--nonsense"],
    ],
)
def test_bad_input_exits_2_with_one_message(arguments):
    done = run_cli(*arguments)
    assert (done.returncode, done.stdout) == (2, "") and "Error" in done.stderr and "Traceback" not in done.stderr


def test_standard_input():
    assert strict_json(run_cli("symmetry", "-", "--json", input="a b\nb c\nc d\n").stdout)["orbits"] == [
        ["a", "d"],
        ["b", "c"],
    ]


def test_help_and_graph_commands_do_not_import_jax():
    code = (
        "import sys, jaxcs; from jaxcs.cli.main import app; [app(a, standalone_mode=False) for a in (['--help'], "
        "['scan', '--help'], ['symmetry', 'petersen'])]"
    )
    subprocess.run(
        [sys.executable, "-c", code + "; assert 'jax' not in sys.modules and callable(jaxcs.symmetry)"],
        check=True,
        capture_output=True,
    )
    assert jaxcs.__version__ in invoke("--version")


def test_a_config_as_windows_saves_it_with_flags_on_top(tmp_path):
    (tmp_path / "net.txt").write_text("a b\nb c\nc a\nc d\n")
    (tmp_path / "own.py").write_text(
        "import jaxcs\nprint('hello')\nlinear = jaxcs.Model(lambda x, p: p.a * x, parameters={'a': 0.1}, "
        "coupling='laplacian')\n"
    )
    text = (
        'network = "net.txt"\nmodel = "own.py:linear"\npattern = [["a", "b"]]\nsteps = 100\noutput = "a.nc"\n'
        '[set]\nsigma = "\u22120.1"\na = 0.9\n'
    )
    (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    found = strict_json(invoke("stability", "--config", tmp_path / "study.toml", "--set", "a=0.2", "--json"))
    assert found["groups"][0]["exponents"] == pytest.approx([-0.693147]) and found["settings"]["steps"] == 100
    with pytest.raises(jaxcs.InputError, match="only on request"):
        invoke("stability", "--config", tmp_path / "a.nc")
    assert "a.png" in invoke("plot", tmp_path / "a.nc") and (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [("stpes = 5", "Did you mean 'steps'"), ("steps = ", "line 1|TOML"), ("format_version = 7", "newer")],
)
def test_bad_configs(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(jaxcs.InputError, match=message):
        jaxcs.read_config(tmp_path / "bad.toml")


def test_ready_configs_are_listed_and_readable():
    for name in ready_configs():
        assert name in invoke("configs") and "format_version" in invoke("configs", name) and jaxcs.read_config(name)
