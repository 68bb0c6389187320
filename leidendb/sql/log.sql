-- The relations that say what was ingested, and when.

-- A user's own column is stored as `kept:NAME`. The pattern takes every column, and leaves that prefix off.
CREATE OR REPLACE VIEW main.edges AS
SELECT COLUMNS('(?s)^(?:kept:)?(.*)$') AS '\1' FROM (SELECT * EXCLUDE (residue, earliest) FROM _leidendb.log_files);
COMMENT ON VIEW main.edges IS 'The edge log: every row that was ingested, and not retracted.';
COMMENT ON COLUMN main.edges.ts IS 'When it happened.';
COMMENT ON COLUMN main.edges.src IS 'One node; NULL in a clear.';
COMMENT ON COLUMN main.edges.dst IS 'The other node; NULL in a clear.';
COMMENT ON COLUMN main.edges.weight IS 'The weight of an add; otherwise NULL.';
COMMENT ON COLUMN main.edges.op IS 'add, remove or clear.';
COMMENT ON COLUMN main.edges.key IS 'The value of the --key column, if one was named.';
COMMENT ON COLUMN main.edges.source_id IS 'Its row in sources.';
COMMENT ON COLUMN main.edges.line IS 'Its line or row in that source.';
COMMENT ON COLUMN main.edges.until IS 'When it ends, if --until named a column; infinity if it lasts.';

CREATE OR REPLACE VIEW main.nodes AS SELECT COLUMNS('(?s)^(?:kept:)?(.*)$') AS '\1' FROM _leidendb.nodes_files;
COMMENT ON VIEW main.nodes IS 'One row for each node that `leidendb nodes` gave attributes, and a column for each.';
COMMENT ON COLUMN main.nodes.node IS 'Its id, which need not be in edges.';

CREATE OR REPLACE VIEW main.sources AS
SELECT source_id, commit_id, source, kind, reading, rows, rejected_rows, reduced, repeated_rows, retracted_by,
       coalesce(lost_rows, 0) AS lost_rows
FROM _leidendb.sources;
COMMENT ON VIEW main.sources IS 'One row for each time that something new was read from a source.';
COMMENT ON COLUMN main.sources.source_id IS 'Counted from 1.';
COMMENT ON COLUMN main.sources.commit_id IS 'The commit that read it.';
COMMENT ON COLUMN main.sources.source IS 'Its name: a path, or a database without the password.';
COMMENT ON COLUMN main.sources.kind IS 'The sort of source, such as file, frame or database.';
COMMENT ON COLUMN main.sources.reading IS 'How it was understood.';
COMMENT ON COLUMN main.sources.rows IS 'Rows that it added to edges.';
COMMENT ON COLUMN main.sources.rejected_rows IS 'Rows that it added to rejected_rows.';
COMMENT ON COLUMN main.sources.reduced IS 'True if its rows were summed to one for each step and pair.';
COMMENT ON COLUMN main.sources.repeated_rows IS 'Rows that it left out as repeats.';
COMMENT ON COLUMN main.sources.retracted_by IS 'The commit that took its rows out again; NULL while they count.';
COMMENT ON COLUMN main.sources.lost_rows IS 'Rows that recover could not save, until the source is ingested again.';

CREATE OR REPLACE VIEW main.rejected_rows AS
SELECT commit_id, source_id, source, line, reason, content
FROM _leidendb.rejected_files JOIN _leidendb.sources USING (source_id);
COMMENT ON VIEW main.rejected_rows IS 'Rows that were set aside, and why.';
COMMENT ON COLUMN main.rejected_rows.commit_id IS 'The commit that refused it.';
COMMENT ON COLUMN main.rejected_rows.source_id IS 'Its row in sources.';
COMMENT ON COLUMN main.rejected_rows.source IS 'The name of that source.';
COMMENT ON COLUMN main.rejected_rows.line IS 'Its line or row in the source.';
COMMENT ON COLUMN main.rejected_rows.reason IS 'Why it was refused.';
COMMENT ON COLUMN main.rejected_rows.content IS 'What it said.';
