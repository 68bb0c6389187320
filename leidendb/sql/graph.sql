-- The graph of a version, from the log. The rules for macros are at the top of macros.sql.

-- Weights are summed as the loader sums them, in three integer limbs of 62 bits, so that they agree to the last
-- bit in any order of rows. This is the limb of a number whose unit is 2 ** power.
CREATE OR REPLACE MACRO _leidendb.limb(number, power) AS
    trunc((number - trunc(number * 2 ** -(power + 62)) * 2 ** (power + 62)) * 2 ** -power)::BIGINT;

-- The rows of the log that the timeline reads. With `where`, store/views.py replaces this.
CREATE OR REPLACE MACRO _leidendb.chosen_rows() AS TABLE FROM _leidendb.log_files;

-- A remove cancels the adds that have the same two ends. With `project`, projected.sql replaces these.
CREATE OR REPLACE MACRO _leidendb.first_end(src, dst) AS least(src, dst);
CREATE OR REPLACE MACRO _leidendb.second_end(src, dst) AS greatest(src, dst);

-- The adds that count in a version, with all columns of the log's files.
-- A row with an end covers [ts, until), or its one instant, and counts if that reaches the horizon.
CREATE OR REPLACE MACRO _leidendb.counted_rows(wanted) AS TABLE
WITH given AS (SELECT wanted AS _version), span AS (
    SELECT as_of, coalesce(window_start, '-infinity') AS window_start,
           coalesce(window_start, (SELECT as_of FROM _leidendb.versions, given WHERE version = _version - 1),
                    '-infinity') AS horizon
    FROM _leidendb.versions WHERE version = (FROM given)
), oldest AS (
    -- A row that outlives the window stays cancelled, so removes and clears count from its start on.
    -- The statistics of the files rule out nearly all rows here.
    SELECT coalesce(min(ts), (SELECT window_start FROM span)) AS ts
    FROM _leidendb.log_files
    WHERE until IS NOT NULL
      AND until > (SELECT window_start FROM span) AND ts < (SELECT window_start FROM span)
), inside AS NOT MATERIALIZED (
    SELECT *, _leidendb.first_end(src, dst) AS low, _leidendb.second_end(src, dst) AS high
    FROM _leidendb.chosen_rows()
    WHERE ts < (SELECT as_of FROM span) AND ts >= (FROM oldest)
), removed AS (
    SELECT low, high, max(ts) AS removed_at FROM inside WHERE op = 'remove' GROUP BY low, high
)
SELECT inside.* EXCLUDE (low, high)
FROM inside LEFT JOIN removed USING (low, high), span
WHERE op = 'add' AND ts >= coalesce(removed_at, ts)
  AND ts >= (SELECT coalesce(max(ts), '-infinity') FROM inside WHERE op = 'clear')
  AND CASE WHEN until IS NULL THEN ts >= window_start ELSE until > horizon OR ts >= horizon END;

-- What the weights of a version's edges are summed from. With `project`, projected.sql replaces this too.
CREATE OR REPLACE MACRO _leidendb.links(wanted) AS TABLE FROM _leidendb.counted_rows(wanted);

CREATE OR REPLACE MACRO main.graph_at(at_time) AS TABLE
WITH asked AS (SELECT _leidendb.version_at(at_time) AS _asked), summed AS (
    SELECT least(src, dst) AS low, greatest(src, dst) AS high,
           sum(_leidendb.limb(weight, -84) + coalesce(_leidendb.limb(residue, -84), 0)) AS fine,
           sum(_leidendb.limb(weight, -22) + coalesce(_leidendb.limb(residue, -22), 0)) + (fine >> 62) AS middle,
           sum(_leidendb.limb(weight, 40) + coalesce(_leidendb.limb(residue, 40), 0)) + (middle >> 62) AS coarse
    FROM _leidendb.links((FROM asked))
    GROUP BY low, high
)
SELECT low AS src, high AS dst,
       CASE WHEN (SELECT value FROM _leidendb.settings WHERE name = 'repeats') = 'once' THEN 1
            ELSE coarse::BIGINT * 2 ** 40
                 + ((middle & 4611686018427387903)::BIGINT * 2 ** -22
                    + (fine & 4611686018427387903)::BIGINT * 2 ** -84) END AS weight  -- masks of 62 bits
FROM summed;
COMMENT ON MACRO TABLE main.graph_at IS
    'Each edge, once, of the newest version with as_of <= the time.';
