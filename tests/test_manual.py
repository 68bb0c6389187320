"""The manual must cover the product, and its examples must print what it says."""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

import leidendb
import leidendb.engine
from leidendb.cli import main
from tests.commands import run

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def page(name):
    return (CHECKOUT / name).read_text()


def sections(text):
    """By the first word of the heading."""
    parts = re.split(r"^#+ `?(\w+).*\n", text, flags=re.M)
    return {name.lower(): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def steady(output):
    """Without what differs from run to run."""
    output = re.sub(r"(?m)^(Compiling|Following communities|Replaying).*\n", "", output)
    return re.sub(r"[\d.]+ (s|MB|kB)\b", r"_ \1", output).strip()


@pytest.mark.parametrize("name", main.commands)
def test_each_command_and_flag_is_documented(name):
    command, manual = main.commands[name], sections(page("docs/cli.md"))
    text = manual[name] + "".join(manual[shared] for shared in re.findall(r"\]\(#(\w+)\)", manual[name]))
    options = [option for option in command.params if isinstance(option, click.Option)]
    assert command.help and all(option.help for option in options)
    documented = set(re.findall(r"`(--?[a-z-]+)", text))
    assert {flag for option in options for flag in option.opts + option.secondary_opts} <= documented
    assert hasattr(leidendb.Store, name) or hasattr(leidendb, name)


def test_each_public_name_is_documented():
    names = {*leidendb.__all__, *(name for name in dir(leidendb.Store) if not name.startswith("_"))}
    for result in ("Check", "Commit", "Compaction", "EventFeed", "Preview", "Status"):
        names |= {field.name for field in dataclasses.fields(getattr(leidendb, result))}
    assert names <= set(re.findall(r"`(\w+)", page("docs/python.md")))
    assert set(leidendb.engine.__all__) <= set(re.findall(r"\w+", page("docs/engine.md")))


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_the_examples_run_and_print_what_is_shown(name, tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(console|python)\n(.*?)```", page(name), re.S)
    for language, code in blocks:
        if language == "python":
            exec(code, {})
        for command, shown in re.findall(r"^\$ leidendb (.*)\n((?:(?!\$ ).*\n)*)", code, re.M):
            assert steady(run(*shlex.split(command)).output) == steady(shown)
    assert leidendb.open("calls").status().rows == 111


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
