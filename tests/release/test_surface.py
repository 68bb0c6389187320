"""A program written against a release keeps working. Additions are free."""

from pathlib import Path

import click
import pytest

import leidendb
from leidendb.cli import main
from tests.operations.fixtures.make import FIXTURES, NEWEST_RELEASED
from tests.release import surface
from tests.release.compatibility import breaks
from tests.release.surface import RELEASES, released

EVERY_RELEASE = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return surface.small_store(tmp_path_factory.mktemp("surface"))


@EVERY_RELEASE
def test_python_names(release):
    assert breaks(released(release, "python_names"), surface.python_names()) == []


@EVERY_RELEASE
def test_commands_and_flags(release):
    assert breaks(released(release, "commands"), surface.commands()) == []


@EVERY_RELEASE
def test_relations(store, release):
    assert breaks(released(release, "relations"), surface.relations(store)) == []


@EVERY_RELEASE
def test_macros(store, release):
    assert breaks(released(release, "macros"), surface.macros(store, released(release, "macros"))) == []


@pytest.mark.slow
def test_options_of_ingest(store, tmp_path):
    (file := tmp_path / "more.csv").write_text("src,dst,time\nx,y,2024-01-02\n")
    choices = set()
    for options in (released(release, "ingest_options") for release in RELEASES):
        defaults = {name: values[0] for name, values in options.items()}
        assert store.ingest(file, dry_run=True, **defaults).rows == 1
        choices |= {(name, value) for name, values in options.items() for value in values[1:]}
    for name, value in sorted(choices):
        assert not is_refused(store, file, **{name: value}), (name, value)
    assert is_refused(store, file, colour="red") and is_refused(store, file, time_unit="fortnight")


def is_refused(store, file, **option):
    """The option itself, that is. It need not suit the file."""
    try:
        store.ingest(file, dry_run=True, **option)
    except leidendb.LeidenDBError as error:
        return isinstance(error, leidendb.SettingsError)
    return False


def test_the_fixtures_of_released_formats_are_as_the_releases_wrote_them():
    recorded = {name: digest for one in RELEASES for name, digest in released(one, "checksums").items()}
    formats = [surface.checksums(FIXTURES, f"format_{number + 1}") for number in range(NEWEST_RELEASED)]
    assert {name: digest for files in formats for name, digest in files.items()} == recorded


def test_the_data_names_no_folder_of_a_machine():
    for path in filter(Path.is_file, surface.RELEASED.rglob("*")):
        assert not any(f"/{top}/".encode() in path.read_bytes() for top in ("tmp", "home", "root", "work"))


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        (lambda self, at=None, deep=False, *, quiet=True: None, None),
        (lambda self, time=None: None, "at cannot be given"),
        (lambda self, *, at=None: None, "at cannot be given"),
        (lambda self, deep=False, at=None: None, "is ['self', 'deep']"),
        (lambda self, at="now": None, "the default of at was None"),
        (lambda self, at=None, *, deep: None, "deep is new, and has no default"),
        (property(), "was function, is value"),
    ],
)
def test_the_guard_tells_a_broken_method_from_an_extended_one(monkeypatch, method, fault):
    monkeypatch.setattr(leidendb.Store, "to_igraph", method)
    found = breaks(released(RELEASES[0], "python_names"), surface.python_names())
    assert any(fault in one for one in found) if fault else found == []


def test_the_guard_sees_a_lost_name_and_a_lost_base(monkeypatch):
    monkeypatch.setattr(leidendb, "__all__", [name for name in leidendb.__all__ if name != "connect"])
    monkeypatch.setattr(leidendb, "InputError", type("InputError", (leidendb.LeidenDBError,), {}))
    assert breaks(released(RELEASES[0], "python_names"), surface.python_names()) == [
        "leidendb.InputError, bases: ValueError is gone",
        "leidendb.connect is gone",
    ]


def test_the_guard_sees_changed_flags(monkeypatch):
    ingest = main.commands["ingest"]
    kept = [one for one in ingest.params if not {"--src", "--dry-run", "--decimal"} & set(one.opts)]
    added = [
        click.Option(["--dry-run"]),
        click.Option(["--decimal"], type=click.Choice(["."])),
        click.Option(["--must"], required=True),
        click.Option(["--may"]),
    ]
    monkeypatch.setattr(ingest, "params", kept + added)
    assert [
        one.partition(": ")[2] for one in breaks(released(RELEASES[0], "commands"), surface.commands())
    ] == [
        "--src is gone",
        "--dry-run was 0, is 1",
        "--decimal , is gone",
        "--must is now required",
    ]


@pytest.mark.parametrize(
    ("columns", "broken"),
    [("name, value, 1 AS more", False), ("value, name", True), ("name, 1 AS value", True), ("name", True)],
)
def test_the_guard_sees_changed_columns(store, columns, broken):
    changed = store.sql(f"SELECT {columns} FROM settings")
    present = [[name, str(type)] for name, type in zip(changed.columns, changed.types, strict=True)]
    relations = released(RELEASES[0], "relations")
    assert bool(breaks(relations, relations | {"settings": {"columns": present}})) == broken
