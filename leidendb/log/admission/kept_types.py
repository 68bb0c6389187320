"""What sources are told about the columns that the store keeps already."""

from __future__ import annotations

from leidendb.sources.columns.keeping import is_large
from leidendb.sources.protocol import KeptTypes
from leidendb.store import kept_columns
from leidendb.store.files import FileAccess


def stored_types(files: FileAccess) -> KeptTypes:
    """Rejected rows count too, since they may yet be taken."""
    keeping = [file for file in files.transaction.files_of("log", "rejected") if file.kept]

    def has_large(name: str) -> bool:
        stored = kept_columns.stored_name(name)
        having = (file for file in keeping if stored in kept_columns.from_record(file.kept).names)
        return any(is_large(files.columns(file, stored)[stored]) for file in having)

    return KeptTypes(
        kept_columns.types_by_name(kept_columns.schema_of(keeping, "log", "rejected")), has_large
    )
