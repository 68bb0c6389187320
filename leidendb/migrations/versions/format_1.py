"""The first format. There are no keys or indexes: they would make the catalog many times larger."""

from alembic import op

revision = "1"
down_revision = None

TABLES = {
    "store": "format_version INTEGER, root VARCHAR, interface VARCHAR",
    "settings": "name VARCHAR, value VARCHAR",
    "files": """path VARCHAR, kind VARCHAR, first BIGINT, last BIGINT, rows BIGINT, bytes BIGINT,
        sha256 VARCHAR""",
    "retired": "path VARCHAR, retired_at TIMESTAMPTZ",
    "commits": """commit_id BIGINT, committed_at TIMESTAMPTZ, action VARCHAR, rows BIGINT,
        rejected_rows BIGINT, repeated_rows BIGINT, versions INTEGER, replayed_from INTEGER,
        first_time TIMESTAMPTZ, last_time TIMESTAMPTZ, release VARCHAR""",
    "sources": """source_id BIGINT, commit_id BIGINT, source VARCHAR, kind VARCHAR, reading VARCHAR,
        rows BIGINT, rejected_rows BIGINT, reduced BOOLEAN, identity VARCHAR, position VARCHAR,
        stamp VARCHAR""",
    "versions": """version INTEGER, as_of TIMESTAMPTZ, window_start TIMESTAMPTZ, nodes BIGINT, edges BIGINT,
        communities BIGINT, modularity DOUBLE, moved BIGINT, commit_id BIGINT, digest BIGINT""",
}


def upgrade() -> None:
    for name, columns in TABLES.items():
        op.execute(f"CREATE TABLE _leidendb.{name} ({columns})")
    op.execute("INSERT INTO _leidendb.store VALUES (1, '', '')")
