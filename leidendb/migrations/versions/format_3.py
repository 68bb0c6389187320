"""Several timelines on one log."""

import numpy as np
from alembic import op

from leidendb.steps import Calendar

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
SELECT former.*
FROM (VALUES ('elastic', 'False'), ('evidence', 'pairs'),
             ('where', NULL), ('project', NULL), ('max_shared', '100')) former, _leidendb.settings
WHERE name = 'step'
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(TIMELINES)
    op.execute("ALTER TABLE _leidendb.files ADD COLUMN kept VARCHAR")
    op.get_bind().exec_driver_sql(CORRECTIONS)
    op.execute(FORMER_SETTINGS)
    _add_local_times()


def _add_local_times() -> None:
    run = op.get_bind().exec_driver_sql
    run("ALTER TABLE _leidendb.timeline_versions ADD COLUMN local_as_of TIMESTAMP")
    ends = np.array(
        run("SELECT epoch_us(as_of) FROM _leidendb.timeline_versions ORDER BY version").scalars().all()
    )
    if len(ends):
        zone = run("SELECT value FROM _leidendb.settings WHERE name = 'timezone'").scalar_one()
        offsets = Calendar(timezone=zone).on_the_clock(ends) - ends
        starts = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
        run(
            """UPDATE _leidendb.timeline_versions SET local_as_of = make_timestamp(
                epoch_us(as_of) + $1[len(list_filter($2, lambda start: start <= epoch_us(as_of)))])""",
            (offsets[starts].tolist(), ends[starts].tolist()),
        )
