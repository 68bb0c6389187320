"""Verifies a store from its files up, using neither the loader nor the engine."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from leidendb.progress import progress
from leidendb.results import Check
from leidendb.store import catalog, disk
from leidendb.store.layout import KINDS, File

_OVERLAPS = """
SELECT count(*) FROM (
    SELECT valid_from, valid_to, lead(valid_from) OVER (PARTITION BY node ORDER BY valid_from) AS next
    FROM membership
) WHERE next < coalesce(valid_to, 2147483647) OR valid_to <= valid_from
"""
_EDGES = """
WITH member AS (SELECT node, community, row_number() OVER () AS number FROM membership_at_version($version))
SELECT coalesce(one.number, 0) AS src, coalesce(other.number, 0) AS dst,
       coalesce(one.community = other.community, false) AS inside
FROM graph_at((SELECT as_of FROM versions WHERE version = $version))
LEFT JOIN member one ON one.node = src LEFT JOIN member other ON other.node = dst
"""


def check(root: Path, database: catalog.Database, samples: int | None) -> Check:
    """Checks every file, and promise 2 in `samples` evenly spaced versions (None for all)."""
    manifest = catalog.read_manifest(database)
    faults: list[str] = []
    notes: list[str] = []
    with progress("Checking files", "files", len(manifest.files)) as count:
        for file in manifest.files:
            if (damage := _damage(root, file)) and file.kind in KINDS:
                faults.append(f"{damage}; restore it from a backup")
            elif damage:
                notes.append(f"{damage}; it is only a cache, and is rebuilt when needed")
            count(1)
    if faults:
        return Check(len(manifest.files), 0, faults, notes)

    newest = manifest.head.versions
    numbering = "SELECT count(*), count(DISTINCT version), coalesce(max(version), 0) FROM versions"
    if database.execute(numbering).fetchone() != (newest,) * 3:
        return Check(len(manifest.files), 0, [f"the versions are not numbered 1 to {newest}"], notes)
    if overlaps := database.execute(_OVERLAPS).fetchall()[0][0]:
        faults.append(f"{overlaps:,} rows of membership overlap another row of their node")
    chosen = np.unique(np.linspace(newest, 1, min(samples or newest, newest)).round().astype(int)).tolist()
    with progress("Checking communities", "versions", len(chosen)) as count:
        for version in chosen:
            faults += [f"version {version}: {fault}" for fault in _version_faults(database, version)]
            count(1)
    return Check(len(manifest.files), len(chosen), faults, notes)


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
