"""Run every `python` block of the manual, and the `jaxcs` lines of its `sh` blocks."""

import doctest
import json
import re
import shlex
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import ROOT
from typer.testing import CliRunner

import jaxcs
from jaxcs.cli.main import app
from jaxcs.dynamics.builtin import MODELS
from jaxcs.keywords import keywords_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("jaxcs "):
                assert (
                    CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False).exit_code == 0
                ), line


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(jaxcs.__all__) - {"__version__", "bench"}))
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        getattr(jaxcs, name).__doc__, {"jaxcs": jaxcs, "np": np, "jax": jax}, name, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.slow
def test_the_notebook_runs_and_reports_show_as_tables():
    names = {}
    for cell in json.loads((ROOT / "docs" / "tour.ipynb").read_text())["cells"]:
        exec("".join(cell["source"]) if cell["cell_type"] == "code" else "", names)
    assert names["found"]._repr_html_().count("<table>") > 1


def test_the_table_of_flags_is_true():
    text, listed = (ROOT / "docs" / "commands.md").read_text(), {}
    commands = {one.name for one in app.registered_commands if one.name}
    for flags, names in re.findall(
        r"(?m)^\| (`--.*?) \| (.*) \|$", text.split("| Flags | Commands |")[1].split("\n\n")[0]
    ):
        named = set(re.findall(r"`(\w+)`", names))
        listed |= dict.fromkeys(
            re.findall(r"`--([\w-]+)`", flags), commands - named if names.startswith("all") else named
        )
    for command in commands:
        taken = {{"layers": "layer"}.get(key, key).replace("_", "-") for key in keywords_of(getattr(jaxcs, command))}
        assert taken - {"client"} == {flag for flag, names in listed.items() if command in names}


def test_the_manual_names_every_command_function_and_model():
    commands, python, models = (
        (ROOT / "docs" / name).read_text() for name in ("commands.md", "python.md", "models.md")
    )
    for name in (one.name or one.callback.__name__ for one in app.registered_commands):
        assert f"`{name}" in commands and callable(getattr(jaxcs, name))
    assert not [name for name in jaxcs.__all__ if f"`{name}" not in python]
    assert not [key for name, model in MODELS.items() for key in (name, *model.parameters) if f"`{key}" not in models]
