"""Describes what programs can depend on, as plain data. It uses public names only, so it runs on any release."""

import dataclasses
import hashlib
import inspect
import json
from importlib import import_module
from pathlib import Path

import click

import leidendb
import leidendb.engine
from leidendb.cli import main

RELEASED = Path(__file__).parent / "released"  # has a folder for each release
RELEASES = ("06a80c0", "29a96a9")  # the oldest first
ROWS = "src,dst,time\na,b,2024-01-01\nb,c,2024-01-01\na,c,2024-01-02\n"
# Whoever has one of these got it from a function; their constructors take private objects.
_NOT_CONSTRUCTED = {"Graph"}
_SAMPLE_ARGUMENTS = {"at_time": "'2024-01-03'", "node_id": "'a'", "node_a": "'a'", "node_b": "'b'"}


def released(release, name):
    return json.loads((RELEASED / release / f"{name}.json").read_text())


def checksums(fixtures, name):
    files = [fixtures / f"{name}.json", *(path for path in (fixtures / name).rglob("*") if path.is_file())]
    return {
        path.relative_to(fixtures).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(files)
    }


def small_store(folder):
    (folder / "rows.csv").write_text(ROWS)
    store = leidendb.create(folder / "store", threads=1)
    store.ingest(folder / "rows.csv")
    return store


def python_names():
    found = {}
    for module in map(import_module, ("leidendb", "leidendb.engine")):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _member(thing)
            if inspect.isclass(thing):
                found[path] |= _class(thing)
                found |= {f"{path}.{own}": _member(getattr(thing, own)) for own in _own_names(thing)}
    return found


def commands():
    return {
        name: {"parameters": [*map(_flag, command.get_params(click.Context(command, parent=root)))]}
        for root in [click.Context(main, **main.context_settings)]
        for name, command in [("leidendb", main), *_subcommands(main)]
    }


def _subcommands(group, prefix=""):
    for name, command in getattr(group, "commands", {}).items():
        yield prefix + name, command
        yield from _subcommands(command, f"{prefix}{name} ")


def relations(store):
    query = "SELECT view_name FROM duckdb_views WHERE schema_name = 'main' AND NOT internal ORDER BY 1"
    return {name: {"columns": _columns(store, name)} for (name,) in store.sql(query).fetchall()}


def macros(store, only=None):
    """With `only`, each is called as it describes, so that a parameter added since must be optional."""
    query = """SELECT function_name, parameters FROM duckdb_functions()
        WHERE schema_name = 'main' AND NOT internal AND function_type = 'table_macro' ORDER BY 1"""
    found = {}
    for name, parameters in store.sql(query).fetchall():
        if only is None or name in only:
            given = only[name]["arguments"] if only else parameters
            call = f"{name}({', '.join(_SAMPLE_ARGUMENTS.get(one, '1') for one in given)})"
            found[name] = {"arguments": parameters, "columns": _columns(store, call)}
    return found


def spark_views(store, session, prefix):
    store.create_spark_views(session, prefix=prefix)
    names = sorted(table.name for table in session.catalog.listTables() if table.name.startswith(prefix))
    return {
        name.removeprefix(prefix): {"columns": [*map(list, session.table(name).dtypes)]} for name in names
    }


def _columns(store, source):
    relation = store.sql(f"FROM {source}")
    relation.fetchall()
    return [[name, str(type)] for name, type in zip(relation.columns, relation.types, strict=True)]


def _member(thing):
    if not callable(thing):
        return {"kind": "value"}
    described = {"kind": "class" if inspect.isclass(thing) else "function"}
    if not (inspect.isclass(thing) and (issubclass(thing, Exception) or thing.__name__ in _NOT_CONSTRUCTED)):
        described["signature"] = [
            [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
            for one in inspect.signature(thing).parameters.values()
        ]
    return described


def _class(thing):
    public = {*leidendb.__all__, *leidendb.engine.__all__}
    fields = getattr(thing, "_fields", ())
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing) if not field.kw_only]
    return {
        "bases": [
            base.__name__
            for base in thing.__mro__[1:]
            if base.__name__ in public or base.__module__ == "builtins"
        ],
        "fields": list(fields),
    }


def _own_names(thing):
    ours = [base for base in thing.__mro__ if base.__module__.startswith("leidendb")]
    protocols = ("__enter__", "__exit__", "__len__", "_repr_html_")
    return sorted({name for base in ours for name in vars(base) if name[0] != "_" or name in protocols})


def _flag(parameter):
    facts = parameter.to_info_dict()
    positional = isinstance(parameter, click.Argument)
    return {
        "names": [] if positional else sorted(parameter.opts + parameter.secondary_opts),
        "values": 0 if facts.get("is_flag") else parameter.nargs,
        "repeats": parameter.multiple,
        "required": parameter.required,
        "choices": list(facts["type"].get("choices", ())),
        "default": facts["default"] if isinstance(facts["default"], str | int | float) else None,
    }
