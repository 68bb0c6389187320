"""Writes the report as one HTML file that needs nothing else, or its timeline as SVG."""

from __future__ import annotations

import base64
import hashlib
import html
import os
from collections.abc import Mapping
from datetime import date
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from leidendb._version import __version__
from leidendb.errors import SettingsError
from leidendb.export.query_results import printable
from leidendb.export.target import reading, reading_into
from leidendb.report.content import Request, as_json, gather
from leidendb.report.notebook import Report, ReportPath
from leidendb.settings import MAIN, as_text, whole_number
from leidendb.store import catalog
from leidendb.store.reading import Address

_SCRIPTS = ("model", "timeline", "trends", "news", "network", "community", "search", "events", "main")


def write_report(
    address: Address,
    path: str | os.PathLike[str] | None,
    start: date | str | None,
    end: date | str | None,
    title: str | None,
    names: Mapping[int, str] | None,
    max_communities: int,
    nodes: Any,
    label_by: str | int | None,
) -> Report | ReportPath:
    at_once = whole_number("max_communities", max_communities, 1, 100)
    if not isinstance(names, Mapping | None):
        raise SettingsError("names must map community ids to text, as in {3: 'Sales'}.")
    labels = {
        whole_number("community", community, 1, 2**53): printable(str(name))
        for community, name in (names or {}).items()
    }
    subject = address.root.name + ("" if address.timeline == MAIN else f", timeline {address.timeline}")
    request = Request(title or f"Communities of {subject}", start, end, at_once, labels, nodes, label_by)
    if path is None:
        with reading(address) as database:
            return Report(_page(database, request))
    with reading_into(address, path) as (database, draft):
        draft.write_bytes((_figure if is_figure(path) else _page)(database, request).encode())
    return ReportPath.of(Path(path).expanduser())


def is_figure(path: str | os.PathLike[str]) -> bool:
    """Raises for a name that suits neither the figure nor the page."""
    if (extension := Path(path).suffix.lower()) not in (".html", ".htm", "", ".svg"):
        raise SettingsError(
            f"A report cannot be written as {extension}. Name a file that ends in .html for the page, or in .svg "
            "for the timeline alone, which a browser or Inkscape turns into PDF or PNG."
        )
    return extension == ".svg"


def _figure(database: catalog.Database, request: Request) -> str:
    if (content := gather(database, request)) is None:
        raise SettingsError(
            "The store has no rows yet, so there is no timeline. Add some with `leidendb ingest`."
        )
    return content.figure()


def _page(database: catalog.Database, request: Request) -> str:
    if content := gather(database, request):
        history, paths = content.for_page()
    else:
        history, paths = {"settings": as_text(catalog.read_settings(database)), "newest": 0}, "[[],[]]"
    library = f"/*\n{_asset('vendor/d3.LICENSE')}*/\n{_asset('vendor/d3.min.js')}"
    script = "\n".join(['"use strict";{', *(_asset(f"assets/{name}.js") for name in _SCRIPTS), "}"])
    return Template(_asset("assets/page.html")).substitute(
        title=html.escape(printable(request.title)),
        release=__version__,
        style=_asset("assets/page.css"),
        script_hashes=" ".join(map(_policy_hash, (library, script))),
        history=_inert(as_json(history)),
        paths=_inert(paths),
        library=library,
        script=script,
    )


def _asset(name: str) -> str:
    return resources.files("leidendb.report").joinpath(name).read_text("utf-8")


def _inert(json_text: str) -> str:
    """Without a `<`, no text can close the script element that holds it."""
    return json_text.replace("<", "\\u003c")


def _policy_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
