"""For MkDocs: the README as the first page, a reference from the docstrings, and equations as MathML, which needs
no script."""

import html
import inspect
import re
import textwrap
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import jaxcs

ROOT = Path(__file__).parent.parent
STYLE = "td:first-child code { white-space: nowrap } math { font-size: 1.15em }"


def _entry(name):
    """From the object itself, whose docstring lists its keywords."""
    thing = getattr(jaxcs, name)
    text, _, arguments = inspect.cleandoc(thing.__doc__).partition("\nArgs:\n")
    arguments, _, example = re.sub(r"\n {8}", " ", arguments).partition("\n\n")
    text = re.sub(
        r"(?ms)^>>>.*?(?=\n\n|\Z)", lambda found: f"```pycon\n{found[0].strip()}\n```", f"{text}\n\n{example}"
    )
    listed = re.sub(r"(?m)^ +(\w+):", r"- `\1`:", arguments)
    if inspect.isclass(thing) and issubclass(thing, (Exception, int, dict)):
        return f"## {name}\n\n{text}\n"
    signature = inspect.signature(thing)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    call = textwrap.fill(call, 84, subsequent_indent="    ", break_on_hyphens=False)
    return f"## {name}\n\n```python\n{call}\n```\n\n{text}\n\n{listed}\n"


def on_files(files, config):
    readme = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text())
    reference = "# Python reference\n\n" + "\n".join(_entry(name) for name in jaxcs.__all__ if name[0] != "_")
    pages = {
        "index.md": readme,
        "reference.md": reference,
        "style.css": STYLE,
        "CITATION.cff": (ROOT / "CITATION.cff").read_text(),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """In a table's code GitHub needs a bar escaped, and Python-Markdown does not."""
    return markdown.replace("\\|", "|").replace("../README.md", "index.md")


def _math(found):
    latex = re.sub(r"\\tag\{(\d+)\}", r"\\qquad (\1)", html.unescape(found[2]))
    # Without a mathematical font a raised prime is too small to see.
    latex = latex.replace("'", "\u2032")
    return convert(latex, display="block" if found[1] == "div" else "inline")


def on_page_content(text, **_):
    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', _math, text)
