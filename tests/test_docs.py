"""Run every `python` block of the manual, and the `jaxcs` lines of its `sh` blocks."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT
from typer.testing import CliRunner

import jaxcs
from jaxcs.cli.main import app
from jaxcs.dynamics.builtin import MODELS
from jaxcs.keywords import keywords_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_manual_names_every_setting_function_and_model():
    commands, python, models = (
        (ROOT / "docs" / name).read_text() for name in ("commands.md", "python.md", "models.md")
    )
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        settings = keywords_of(getattr(jaxcs, name)) if command.name else {}
        assert f"`{name}" in commands
        assert not [
            key
            for key in settings.keys() - {"client"}
            if not re.search(f"--(no-)?{key.replace('_', '-')}\\b", commands)
        ]
    assert not [name for name in jaxcs.__all__ if f"`{name}" not in python]
    assert not [key for name, model in MODELS.items() for key in (name, *model.parameters) if f"`{key}" not in models]
