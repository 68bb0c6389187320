"""The methods that show a timeline, or hand it to other tools."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from leidendb.api.handle import ReadHandle, StrPath
from leidendb.api.keywords import ReportKeywords
from leidendb.results import Publication

if TYPE_CHECKING:
    from leidendb.report.notebook import Report
    from leidendb.sources.graph_objects import AdjacencyMatrix


class ExportMethods(ReadHandle):
    @overload
    def report(self, path: StrPath, **options: Unpack[ReportKeywords]) -> Path: ...

    @overload
    def report(self, path: None = None, **options: Unpack[ReportKeywords]) -> Report: ...

    def report(
        self,
        path: StrPath | None = None,
        *,
        start: datetime | date | str | None = None,
        end: datetime | date | str | None = None,
        title: str | None = None,
        names: Mapping[int, str] | None = None,
        max_communities: int = 20,
        nodes: Any = None,
        label_by: str | int | None = None,
    ) -> Path | Report:
        """Draws the versions with `start < as_of <= end` as one HTML file, or their timeline as an SVG file.

        A notebook shows the result, with or without a `path`. `names` labels community ids. `nodes` is a file or a
        data frame whose column `label_by` names and colours the communities, or a dict from node to such a value.
        """
        from leidendb.report.page import write_report

        return write_report(self._address, path, start, end, title, names, max_communities, nodes, label_by)

    def export(
        self,
        path: StrPath,
        *,
        at: datetime | date | str | None = None,
        format: str | None = None,
        spreadsheet: bool = False,
        entities: StrPath | None = None,
        relationships: StrPath | None = None,
        history: bool = False,
    ) -> Path:
        """Writes the graph as of `at`, or the newest, with its communities: graphml, gexf, csv or parquet.

        The format graphrag writes GraphRAG's `communities.parquet`, from its `entities` and `relationships`.
        They are looked for beside `path` unless they are named. With `history`, it writes every version up to `at`
        as a dynamic GEXF, which Gephi can play.
        """
        from leidendb.export.dynamic_gexf import export_history
        from leidendb.export.graph_files import export

        if history:
            return export_history(
                self._address, path, at, format, bool(spreadsheet or entities or relationships)
            )
        return export(self._address, path, at, format, spreadsheet, entities, relationships)

    def publish(self, url: Any, *, schema: str | None = None, replace: bool = False) -> Publication:
        """Brings a mirror of the relations in another database up to the newest commit, in one transaction.

        `url` is SQLAlchemy's, or an Engine. With `replace`, it takes over a mirror of another store or timeline.
        """
        from leidendb.export.mirror import publish

        return publish(self._address, url, schema, bool(replace))

    def to_networkx(self, at: datetime | date | str | None = None) -> Any:
        """The graph as of `at`, or the newest, with the attributes `community` and `weight`."""
        from leidendb.export import peer_objects, snapshot

        return peer_objects.build_networkx(*snapshot.read_snapshot(self._address, at))

    def to_igraph(self, at: datetime | date | str | None = None) -> Any:
        """The graph as of `at`, or the newest, with the attributes `name`, `community` and `weight`."""
        from leidendb.export import peer_objects, snapshot

        return peer_objects.build_igraph(*snapshot.read_snapshot(self._address, at))

    def to_scipy(self, at: datetime | date | str | None = None) -> AdjacencyMatrix:
        """The graph as of `at`, or the newest, as a sparse matrix with the id and community of each row."""
        from leidendb.export import peer_objects, snapshot
        from leidendb.sources.graph_objects import AdjacencyMatrix

        nodes, communities, *edges, _ = snapshot.read_snapshot(self._address, at)
        return AdjacencyMatrix(peer_objects.build_matrix(len(nodes), *edges), nodes, communities)

    def create_spark_views(self, spark: Any, *, prefix: str = "") -> int:
        """Gives a SparkSession temporary views of the newest commit's history, and returns that commit's id."""
        from leidendb.sources.spark import require_spark

        require_spark()
        from leidendb.export.spark_views import create_views

        return create_views(self._address, spark, prefix)
