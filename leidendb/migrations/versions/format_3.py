"""Several timelines on one log."""

from alembic import op

revision = "3"
down_revision = "2"

# The settings of main, and its figures for each commit, stay in the tables `settings` and `commits`.
TIMELINES = """
CREATE TABLE _leidendb.timeline_settings (timeline VARCHAR, name VARCHAR, value VARCHAR);
CREATE TABLE _leidendb.timeline_commits (timeline VARCHAR, commit_id BIGINT, versions INTEGER, replayed_from INTEGER);
CREATE TABLE _leidendb.timeline_versions AS SELECT 'main' AS timeline, * FROM _leidendb.versions;
DROP TABLE _leidendb.versions;
ALTER TABLE _leidendb.files ADD COLUMN timeline VARCHAR;
UPDATE _leidendb.files SET timeline = 'main' WHERE kind NOT IN ('log', 'rejected', 'journal', 'retired')
"""

CORRECTIONS = """
CREATE TABLE _leidendb.advances (
    commit_id BIGINT, made_at TIMESTAMPTZ, advanced_to TIMESTAMPTZ, in_commit BOOLEAN, retracted_by BIGINT);
ALTER TABLE _leidendb.sources ADD COLUMN lost_rows BIGINT
"""

# With these, an older store goes on as it was. A new store has no settings yet, and gets its own afterwards.
FORMER_SETTINGS = """
INSERT INTO _leidendb.settings
SELECT former.* FROM (VALUES ('elastic', 'False'), ('evidence', 'pairs')) former, _leidendb.settings WHERE name = 'step'
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(TIMELINES)
    op.execute("ALTER TABLE _leidendb.files ADD COLUMN kept VARCHAR")
    op.get_bind().exec_driver_sql(CORRECTIONS)
    op.execute(FORMER_SETTINGS)
