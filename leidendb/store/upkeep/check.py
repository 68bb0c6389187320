"""Verifies a store from its files up, using neither the loader nor the engine."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from leidendb.progress import progress
from leidendb.results import Check, counted
from leidendb.settings import MAIN
from leidendb.store import catalog, disk
from leidendb.store.layout import KINDS, File
from leidendb.store.reading import Address, connect_as_main
from leidendb.store.transaction import cleanup

_OVERLAPS = """
SELECT count(*) FROM (
    SELECT valid_from, valid_to, lead(valid_from) OVER (PARTITION BY {key} ORDER BY valid_from) AS next
    FROM _leidendb.{kind}
) WHERE next < coalesce(valid_to, 2147483647) OR valid_to <= valid_from
"""
_EDGES = """
WITH member AS (SELECT node, community, row_number() OVER () AS number FROM membership_at_version($version))
SELECT coalesce(one.number, 0) AS src, coalesce(other.number, 0) AS dst,
       coalesce(one.community = other.community, false) AS inside
FROM graph_at((SELECT as_of FROM versions WHERE version = $version))
LEFT JOIN member one ON one.node = src LEFT JOIN member other ON other.node = dst
"""
_LEVEL_FAULTS = """
WITH member AS MATERIALIZED (FROM _leidendb.hierarchy_in($version)),
tree AS MATERIALIZED (FROM _leidendb.stored_tree_in($version)),
family AS (SELECT parent AS community, count(*) AS parts, sum(size) AS shared_out FROM tree GROUP BY parent),
leaf AS (
    SELECT node, community FROM _leidendb.leaves
    WHERE valid_from <= $version AND coalesce(valid_to, 2147483647) > $version
), fault AS (
    SELECT 'communities do not have the level or the size that the tree gives them' AS text
    FROM tree FULL JOIN (SELECT community, level, count(*) AS size FROM member GROUP BY ALL) counted
    USING (community, level) WHERE tree.size IS DISTINCT FROM counted.size
    UNION ALL
    SELECT 'nodes are in a part, but not in its parent'
    FROM member JOIN tree USING (community, level)
    LEFT JOIN member above ON above.node = member.node AND above.level = member.level - 1
    WHERE above.community IS DISTINCT FROM parent
    UNION ALL
    SELECT 'communities are not shared out among two or more parts'
    FROM tree JOIN family USING (community) WHERE parts < 2 OR shared_out <> size
    UNION ALL
    SELECT 'nodes do not have their deepest community as their leaf'
    FROM leaf FULL JOIN (SELECT node, arg_max(community, level) AS community FROM member GROUP BY node) deepest
    USING (node) WHERE leaf.community IS DISTINCT FROM deepest.community
    UNION ALL
    SELECT 'fingerprints are not those of the members and edges'
    FROM tree JOIN _leidendb.fingerprints_in($version) computed USING (community)
    WHERE tree.fingerprint <> computed.fingerprint
)
SELECT count(*), text FROM fault GROUP BY text ORDER BY text
"""
_PART_EDGES = """
WITH member AS MATERIALIZED (
    SELECT node, community, row_number() OVER () - 1 AS number FROM _leidendb.hierarchy_in($version) WHERE level > 0
), leaving AS MATERIALIZED (  -- apart, or DuckDB may first pair all the members of each community
    SELECT community, dst AS node, number
    FROM graph_at((SELECT as_of FROM versions WHERE version = $version)) JOIN member ON node = src
)
SELECT leaving.number AS src, member.number AS dst FROM leaving JOIN member USING (community, node)
"""


def check(address: Address, samples: int | None) -> Check:
    """Checks every file, and promise 2 and the levels in `samples` evenly spaced versions (None for all).

    Main stands for the whole store, with all its timelines.
    """
    with connect_as_main(Address(address.root)) as main:
        names = catalog.timeline_names(main)
        catalog.require_timeline(*address, names)
        found = _check_files(address.root, main)
        if found.faults:
            return found
        versions, faults = 0, []
        for name in names if address.timeline == MAIN else [address.timeline]:
            connection = nullcontext(main) if name == MAIN else connect_as_main(Address(address.root, name))
            with connection as database:
                checked, own = _check_history(database, samples)
            versions += checked
            faults += own if name == MAIN else [f"timeline {name}: {fault}" for fault in own]
    return replace(found, versions=versions, faults=faults)


def _check_files(root: Path, database: catalog.Database) -> Check:
    with catalog.opening(root):
        catalog.verify(database)
    manifest = catalog.read_manifest(database)
    faults: list[str] = []
    notes: list[str] = []
    with progress("Checking files", "files", len(manifest.files)) as count:
        for file in manifest.files:
            if (damage := _damage(root, file)) and file.kind == "journal":
                faults.append(f"{damage}; `leidendb compact` writes it again")
            elif damage and file.kind in KINDS:
                faults.append(f"{damage}; restore a backup, or save what is left with `leidendb recover`")
            elif damage:
                notes.append(f"{damage}; it is only a cache, and is rebuilt when needed")
            count(1)
    query = "SELECT count(*) - count(DISTINCT node) FROM nodes"
    if not faults and (repeats := database.execute(query).fetchall()[0][0]):
        faults.append(f"{repeats:,} rows of nodes have no id of their own")
    if strays := cleanup.strays(root, database):
        notes.append(
            f"data/ has {counted(len(strays), 'file')} that the catalog does not list; unless a writer is at work, "
            "they may hold rows of later commits, which `leidendb recover` reads"
        )
    return Check(len(manifest.files), 0, faults, notes)


def _check_history(database: catalog.Database, samples: int | None) -> tuple[int, list[str]]:
    """How many versions were rebuilt, and the faults."""
    manifest, faults = catalog.read_manifest(database), []
    newest = manifest.head.versions
    numbering = "SELECT count(*), count(DISTINCT version), coalesce(max(version), 0) FROM versions"
    if database.execute(numbering).fetchone() != (newest,) * 3:
        return 0, [f"the versions are not numbered 1 to {newest}"]
    for kind, key in (("membership", "node"), ("leaves", "node"), ("tree", "community")):
        if overlaps := database.execute(_OVERLAPS.format(kind=kind, key=key)).fetchall()[0][0]:
            faults.append(f"{overlaps:,} rows of {kind} overlap another row of their {key}")
    chosen = np.unique(np.linspace(newest, 1, min(samples or newest, newest)).round().astype(int)).tolist()
    with progress("Checking communities", "versions", len(chosen)) as count:
        for version in chosen:
            found = _version_faults(database, version)
            if manifest.settings.max_size and not found:
                found = _level_faults(database, version)
            faults += [f"version {version}: {fault}" for fault in found]
            count(1)
    return len(chosen), faults


def _damage(root: Path, file: File) -> str | None:
    try:
        return None if disk.checksum(root / file.path) == file.sha256 else f"{file.path} has a wrong checksum"
    except OSError as error:
        return f"{file.path} cannot be read ({error.strerror})"


def _version_faults(database: catalog.Database, version: int) -> list[str]:
    query = "SELECT count(*), count(DISTINCT community) FROM membership_at_version(?)"
    members, communities = database.execute(query, [version]).fetchall()[0]
    src, dst, inside = map(np.asarray, database.execute(_EDGES, {"version": version}).fetchnumpy().values())
    degrees = np.bincount(np.r_[src, dst], minlength=members + 1)
    if degrees[0]:
        return ["a live node has no community"]
    if not degrees[1:].all():
        return ["a node without edges has a community"]
    faults = []
    if (pieces := _count_components(src[inside] - 1, dst[inside] - 1, members)) != communities:
        faults.append(f"{communities:,} communities fall into {pieces:,} pieces")
    query = "SELECT nodes, edges, communities FROM versions WHERE version = ?"
    if (stored := database.execute(query, [version]).fetchone()) != (
        actual := (members, len(src), communities)
    ):
        faults.append(f"nodes, edges and communities are stored as {stored}, but are {actual}")
    return faults


def _level_faults(database: catalog.Database, version: int) -> list[str]:
    asked = {"version": version}
    faults = [f"{count:,} {text}" for count, text in database.execute(_LEVEL_FAULTS, asked).fetchall()]
    query = "SELECT count(*), count(DISTINCT community) FROM _leidendb.hierarchy_in($version) WHERE level > 0"
    members, parts = database.execute(query, asked).fetchall()[0]
    src, dst = map(np.asarray, database.execute(_PART_EDGES, asked).fetchnumpy().values())
    if (pieces := _count_components(src, dst, members)) != parts:
        faults.append(f"{parts:,} communities below level 0 fall into {pieces:,} pieces")
    return faults


def _count_components(src: np.ndarray, dst: np.ndarray, vertices: int) -> int:
    """Hooks each root under its lowest neighbouring root, and flattens, until no edge joins two roots."""
    root = np.arange(vertices)
    while len(src):
        np.minimum.at(root, np.maximum(src, dst), np.minimum(src, dst))
        while not np.array_equal(root, higher := root[root]):
            root = higher
        apart = root[src] != root[dst]
        src, dst = root[src[apart]], root[dst[apart]]
    return int((root == np.arange(vertices)).sum())
