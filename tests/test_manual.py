"""The manual must cover the product, and its examples must print what it says."""

import dataclasses
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import click
import pytest

import leidendb
import leidendb.engine
from leidendb.cli import main
from tests.commands import run

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
# A command, which may go on over lines within quotes, and what it is shown to print.
SESSION = re.compile(r'^\$ leidendb ((?:"[^"]*"|[^"\n])*)\n((?:(?!\$ ).*\n)*)', re.M)


def page(name):
    return (CHECKOUT / name).read_text()


def sections(text):
    """By the first word of the heading."""
    parts = re.split(r"^#+ `?(\w+).*\n", text, flags=re.M)
    return {name.lower(): body for name, body in zip(parts[1::2], parts[2::2], strict=True)}


def words(output):
    """Without line breaks, and without what differs from run to run."""
    output = re.sub(r"(?m)^(Compiling|Following communities|Replaying).*\n", "", output)
    return " ".join(re.sub(r"[\d.]+ (s|MB|kB)\b", r"_ \1", output).split())


def follow(name):
    """Runs a page's examples in order. A line of three dots stands for output that is left out."""
    for language, code in re.findall(r"```(console|python)\n(.*?)```", page(name), re.S):
        if language == "python":
            exec(code, {})
        for command, shown in SESSION.findall(code):
            printed = words(run(*shlex.split(command)).output)
            start, dots, end = map(words, shown.partition("\n...\n"))
            if dots:
                assert (printed[: len(start)], printed[len(printed) - len(end) :]) == (start, end)
            else:
                assert printed == start


@pytest.fixture
def beside_examples(tmp_path, monkeypatch):
    shutil.copytree(CHECKOUT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", main.commands)
def test_each_command_and_flag_is_documented(name):
    command, manual = main.commands[name], sections(page("docs/cli.md"))
    text = manual[name] + "".join(manual[shared] for shared in re.findall(r"\]\(#(\w+)\)", manual[name]))
    parts = getattr(command, "commands", {})
    options = [
        one for part in (command, *parts.values()) for one in part.params if isinstance(one, click.Option)
    ]
    assert all(part.help for part in (command, *parts.values())) and all(option.help for option in options)
    documented = set(re.findall(r"`(--?[a-z-]+)", text))
    assert {flag for option in options for flag in option.opts + option.secondary_opts} <= documented
    assert hasattr(leidendb.Store, name) or hasattr(leidendb, name)


def test_each_public_name_is_documented():
    names = {*leidendb.__all__, *(name for name in dir(leidendb.Store) if not name.startswith("_"))}
    for name in set(leidendb.__all__) - {"Settings"}:
        if dataclasses.is_dataclass(result := getattr(leidendb, name)):
            names |= {field.name for field in dataclasses.fields(result)}
    assert names <= set(re.findall(r"`(\w+)", page("docs/python.md")))
    assert set(leidendb.engine.__all__) <= set(re.findall(r"\w+", page("docs/engine.md")))


def test_each_setting_is_documented():
    listed = re.findall(r"^\| `(\w+)` \|", sections(page("docs/concepts.md"))["settings"], re.M)
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(leidendb.Settings))


def test_the_readme_finds_its_ring_and_nothing_else(beside_examples):
    follow("README.md")
    store = leidendb.open("payments")
    assert store.status().rows == 980
    assert store.sql("SELECT event, size FROM confirmed_events").fetchall() == [("birth", 10)]


@pytest.mark.slow
def test_the_tutorial_prints_what_is_shown(shared_data, tmp_path, monkeypatch):
    import_module("tqdm")  # as on a terminal, where messages pass through it
    for name in ("primaryschool.csv.gz", "primaryschool_metadata.txt"):
        shutil.copy(shared_data / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    follow("docs/tutorial.md")
    figure = Path("school.svg").read_text()
    assert all(f"{year}{letter}" in figure for year in range(1, 6) for letter in "AB")


def test_the_example_of_python(beside_examples):
    follow("docs/python.md")
    assert leidendb.open("calls").status().rows == 111


@pytest.mark.slow
def test_the_examples_of_timelines(beside_examples, capsys):
    follow("docs/timelines.md")
    assert "with 10 members" in capsys.readouterr().out


@pytest.mark.slow
def test_the_example_of_attributes(beside_examples):
    follow("docs/attributes.md")
    assert (
        "mean risk_score 0.73" in leidendb.open("bank").report("bank.html", label_by="risk_score").read_text()
    )


def test_the_example_of_publishing(beside_examples):
    follow("docs/publishing.md")
    assert Path("mirror.db").is_file()


def test_the_example_of_where(beside_examples):
    follow("docs/shared-things.md")
    assert leidendb.open("payments").status().rows == 980


def test_the_example_of_the_engine(capsys):
    follow("docs/engine.md")
    assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^print.*# (.*)", page("docs/engine.md"))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
