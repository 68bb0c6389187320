"""The keywords of the public functions, for editors and type checkers. A test holds them to what is accepted."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any, TypedDict


class SettingKeywords(TypedDict, total=False):
    step: str
    window: str | None
    timezone: str
    method: str
    objective: str
    resolution: float
    repeats: str
    min_size: int
    revive: int
    max_lateness: str | None
    seed: int
    steady: bool
    settle: int
    recall: str | None
    max_size: int | None
    elastic: bool | None
    evidence: str
    where: str | None
    project: str | None
    max_shared: int


class _TableKeywords(TypedDict, total=False):
    """How a table is read, be it of edges or of nodes."""

    keep: str | int | Sequence[str | int] | None
    ignore: str | int | Sequence[str | int] | None
    null_id: str | int | Sequence[str | int] | None
    exact_ids: bool
    format: str | None
    encoding: str | None
    delimiter: str | None
    header: bool | None
    comments: bool | None
    decimal: str | None
    sheet: str | None
    member: str | None
    table: str | None
    query: str | None


class ReadKeywords(SettingKeywords, _TableKeywords, total=False):
    src: str | int | None
    dst: str | int | Sequence[str | int] | None
    time: str | int | None
    weight: str | int | None
    op: str | int | None
    key: str | int | None
    until: str | int | None
    time_format: str | None
    time_unit: str | None
    date_order: str | None
    at: datetime | date | str | None
    snapshot: bool
    skip_bad_rows: bool
    src_prefix: str | None
    dst_prefix: str | Sequence[str] | None
    dst_separator: str | Sequence[str] | None
    on_overlap: str | None
    cursor: str | None
    overlap: str | int | None


class SourceKeywords(ReadKeywords, total=False):
    spark: Any
    spark_staging: str | os.PathLike[str] | None


class IngestKeywords(SourceKeywords, total=False):
    allow_gaps: bool
    threads: int | None


class NodeKeywords(_TableKeywords, total=False):
    id_prefix: str | None


class ReportKeywords(TypedDict, total=False):
    start: datetime | date | str | None
    end: datetime | date | str | None
    title: str | None
    names: Mapping[int, str] | None
    max_communities: int
    nodes: Any
    label_by: str | int | None
