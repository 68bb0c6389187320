"""What the methods of a Store return. Later releases may add fields."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

    import duckdb
    import pyarrow as pa

    from leidendb.settings import Settings


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Commit:
    """The outcome of `ingest`, `advance` or `retract`."""

    commit_id: int | None  # None if there was nothing new
    versions: int
    rows: int = 0
    rejected_rows: int = 0
    repeated_rows: int = 0  # dropped because their key was known, or by on_overlap="skip"
    replayed_from: int | None = None  # the first closed version that was rewritten
    seconds: float = 0.0
    retracted_rows: int = 0  # taken out of the log
    choice: str = ""  # what `auto` chose in this commit, and why

    def __str__(self) -> str:
        if self.commit_id is None:
            return f"Nothing new; the store has {counted(self.versions, 'version')}."
        parts = [f"{counted(self.rows, 'row')} added"] if self.rows or not self.retracted_rows else []
        if self.retracted_rows:
            parts.append(f"{counted(self.retracted_rows, 'row')} retracted")
        if self.rejected_rows:
            parts.append(f"{self.rejected_rows:,} rejected (see rejected_rows)")
        if self.repeated_rows:
            parts.append(f"{self.repeated_rows:,} dropped as repeats")
        parts.append(f"{counted(self.versions, 'version')} in all")
        if self.replayed_from:
            parts.append(f"replayed from version {self.replayed_from}")
        return f"Commit {self.commit_id}: {', '.join(parts)} ({self.seconds:.2f} s)."


@dataclass(frozen=True)
class Preview:
    """The outcome of a dry run."""

    readings: list[str]  # how each source was understood
    first_rows: pa.Table
    rows: int
    rejected_rows: int
    first_time: datetime | None
    last_time: datetime | None
    versions: int  # that the store would have
    repeated_rows: int = 0
    retracted_rows: int = 0
    typical_degree: float | None = None  # the edges that a typical active node would have in a window
    warnings: list[str] = field(default_factory=list)  # about settings that do not suit the rows
    settings: Settings | None = None  # that the store would have
    choice: str = ""  # what `auto` would choose, and why


@dataclass(frozen=True)
class Analysis:
    """The outcome of `analyze`. A notebook shows its text and its report."""

    text: str
    settings: Settings
    report: Path
    store: Path | None  # None unless one was asked for

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        from html import escape

        page = getattr(self.report, "_repr_html_", lambda: None)() or ""
        return f'<pre style="white-space: pre-wrap">{escape(self.text)}</pre>{page}'


@dataclass(frozen=True)
class EventFeed:
    """Events, and the position from which to ask for the next ones."""

    events: duckdb.DuckDBPyRelation
    version: int  # the newest closed version: pass it as `since`
    commit_id: int  # pass it as `since_commit`
    rewritten_from: int | None  # set if a replay has changed versions up to `since`


@dataclass(frozen=True)
class ConfirmedEvent:
    """A row of `confirmed_events`, as a watch announces it."""

    version: int
    as_of: datetime
    confirmed_version: int
    event: str
    community: int
    other: int | None
    size: int
    strength: float

    def __str__(self) -> str:
        deed = {
            "birth": "was born",
            "split": f"split from community {self.other}",
            "merge": f"merged into community {self.other}",
            "death": "died",
            "resurgence": "came back",
        }[self.event]
        figures = f"{counted(self.size, 'member')}, strength {self.strength:.1f}"
        return f"Community {self.community} ({figures}) {deed} by {self.as_of:%F %T %Z}."


@dataclass(frozen=True)
class Status:
    path: str
    format_version: int
    commit_id: int  # 0 before the first commit
    committed_at: datetime | None
    last_row_time: datetime | None
    lag_seconds: float | None  # from the newest row to now
    versions: int
    as_of: datetime | None  # this and the next three describe the newest version
    nodes: int
    edges: int
    communities: int
    rows: int
    rejected_rows: int
    files: int
    bytes: int
    problems: list[str]
    established: int | None = (
        None  # communities in the newest version; None until a format 1 store is migrated
    )
    established_share: float | None = None  # of that version's nodes
    verdict: str = ""  # the same in words, with what to try if nothing is established
    timelines: list[str] = field(default_factory=list)  # the names of all that the store has
    window_stretch: int = 0  # the steps by which an elastic window is now longer than its setting


@dataclass(frozen=True)
class Check:
    files: int
    versions: int  # how many had their graph rebuilt and compared
    faults: list[str]
    notes: list[str]  # damage that mends itself


@dataclass(frozen=True)
class Compaction:
    files_before: int
    files_after: int


@dataclass(frozen=True)
class Publication:
    """The outcome of `publish`."""

    commit_id: int  # that the mirror now shows; 0 if the store has none yet
    rows: int  # that were sent

    def __str__(self) -> str:
        if not self.commit_id:
            return "The store has no commit yet, so nothing was published."
        return f"The mirror shows commit {self.commit_id}; {counted(self.rows, 'row')} sent."


@dataclass(frozen=True)
class Recovery:
    """The outcome of `recover`."""

    path: str  # of the new store
    rows: int
    rejected_rows: int
    versions: int
    lost_rows: int  # as far as the receipts tell
    losses: list[str]  # what could not be saved, and what to do about it

    def __str__(self) -> str:
        saved = (
            f"Recovered into {self.path}: {counted(self.rows, 'row')}, {counted(self.versions, 'version')}."
        )
        return "\n".join(
            [saved, *(self.losses or ["Every row was saved, with the settings and the receipts."])]
        )
