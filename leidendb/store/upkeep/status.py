"""A store's state at a glance."""

from __future__ import annotations

from datetime import UTC, datetime
from pathlib import Path

import duckdb

from leidendb.results import Status
from leidendb.sql.verdict import Verdict, stretch, verdict
from leidendb.steps import SECOND, Duration, load_zone, to_datetime, to_instant
from leidendb.store import catalog, damage
from leidendb.store.layout import KINDS

CLOCK_SKEW = 300 * SECOND  # a source's clock may be this far ahead of ours


def status(root: Path, database: catalog.Database, max_lag: str | None, max_rejected: int | None) -> Status:
    manifest = catalog.read_manifest(database)
    head, files, zone = manifest.head, manifest.files, load_zone(manifest.settings.timezone)
    (format_version,) = database.execute("SELECT format_version FROM _leidendb.store").fetchall()[0]
    query = "SELECT epoch_us(as_of), nodes, edges, communities FROM _leidendb.versions WHERE version = ?"
    as_of, nodes, edges, communities = database.execute(query, [head.versions]).fetchone() or (None, 0, 0, 0)
    rows, rejected = (sum(file.rows for file in files if file.kind == kind) for kind in ("log", "rejected"))

    def local(instant: int | None) -> datetime | None:
        return None if instant is None else to_datetime(instant).astimezone(zone)

    lost = damage.missing(root, files)
    problems = [f"{file.path} is missing or has the wrong size" for file in lost]
    try:
        found = verdict(database, manifest.settings)
    except duckdb.Error:
        found = Verdict(None, None, "The history cannot be read.")
        lost = lost or [file for file in files if file.kind in KINDS and not damage.is_whole(root, file)]
        if not lost:
            raise
    if lost:
        problems.append(f"the store is damaged. {catalog.DAMAGE_ADVICE.rstrip('.')}")
    stretched, note = stretch(database, manifest.settings)
    now = to_instant(datetime.now(UTC))
    # An advance is no sign of life from the sources, so lag counts from the newest row that is not in the future.
    newest_row = last_row = max((file.last for file in files if file.kind == "log"), default=None)
    if last_row is not None and last_row > now + CLOCK_SKEW and not lost:
        query = "SELECT epoch_us(max(ts)) FROM _leidendb.log_files WHERE ts <= ?"
        last_row = database.execute(query, [to_datetime(now + CLOCK_SKEW)]).fetchall()[0][0] or last_row
    lag = None if last_row is None else now - last_row
    if head.last_time is not None and head.last_time > now + CLOCK_SKEW:
        cause = "a row" if newest_row == head.last_time else "an advance"
        problems.append(
            f"the store's time is in the future: {cause} is dated {local(head.last_time):%Y-%m-%d %H:%M:%S %Z}. "
            "If that is a mistake, find it in `edges` or `commits`, and use `leidendb retract`"
        )
    if max_lag is not None and (lag is None or lag > Duration.parse(max_lag, "max_lag").length):
        problems.append("the store has no rows" if lag is None else f"the newest row is older than {max_lag}")
    if max_rejected is not None and rejected > max_rejected:
        problems.append(f"{rejected:,} rows were rejected, more than {max_rejected:,}")

    return Status(
        path=str(root),
        format_version=format_version,
        commit_id=head.commit_id,
        committed_at=local(head.committed_at or None),
        last_row_time=local(last_row),
        lag_seconds=None if lag is None else round(lag / SECOND, 3),
        versions=head.versions,
        as_of=local(as_of),
        nodes=nodes,
        edges=edges,
        communities=communities,
        rows=rows,
        rejected_rows=rejected,
        files=len(files),
        bytes=sum(map(damage.size, root.rglob("*.*"))),
        problems=problems,
        timelines=[*manifest.timelines],
        window_stretch=stretched,
        **found._replace(verdict=found.verdict + note)._asdict(),
    )
