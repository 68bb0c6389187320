-- The public table macros. A macro looks names up in its caller's scope, so these read only the
-- private schema: a caller's own table named `versions` or `edges` must not stand in for ours.
-- An argument is pasted in as text, so each macro reads it first, in `given`, where none of our columns
-- is in scope: otherwise `node_history(node)` would compare our column `node` with itself.

-- DuckDB has its own copy of the time zones. Where that disagrees with the one that cut the steps, a time that is given
-- without an offset, in the store's zone, is held against what the clock showed when each step ended.
CREATE OR REPLACE MACRO _leidendb.version_at(at_time) AS (
    WITH given AS (
        SELECT at_time::TIMESTAMPTZ AS _time, regexp_full_match(at_time::VARCHAR, ' *\d+-\d+-\d+[T\d:. ]*') AS _bare
    )
    SELECT max(version) FROM _leidendb.versions, given
    WHERE CASE WHEN NOT _bare OR NOT isfinite(_time) OR abs(epoch(as_of) - epoch(_time)) > 86400
                    OR as_of::TIMESTAMP = local_as_of
                    OR current_setting('TimeZone') <> (SELECT value FROM _leidendb.settings WHERE name = 'timezone')
               THEN as_of <= _time ELSE local_as_of <= _time::TIMESTAMP END
);

-- The number itself if the store has that version; otherwise NULL, which matches no row.
CREATE OR REPLACE MACRO _leidendb.known_version(wanted) AS (
    WITH given AS (SELECT wanted AS _version)
    SELECT max(version) FROM _leidendb.versions, given WHERE version = _version
);

CREATE OR REPLACE VIEW _leidendb.newest AS SELECT coalesce(max(version), 0) AS newest FROM _leidendb.versions;

-- The version, or an error: for macros whose empty answer would read as "nothing changed".
CREATE OR REPLACE MACRO _leidendb.reached(wanted, newest) AS
CASE WHEN wanted > newest
     THEN error(printf('The store has no version %d yet: its newest is %d. Ask for that, or an earlier one.', wanted, newest))
     ELSE wanted END;

CREATE OR REPLACE MACRO _leidendb.reached_version(wanted) AS (
    WITH given AS (SELECT wanted::BIGINT AS _version)
    SELECT _leidendb.reached(_version, newest) FROM given, _leidendb.newest
);

CREATE OR REPLACE MACRO _leidendb.members_in(wanted) AS TABLE
WITH given AS (SELECT coalesce(wanted, 0) AS _version)  -- a NULL would skip no row group
SELECT node, community
-- With a second filter here, DuckDB would expect few rows and hash this side.
FROM (FROM _leidendb.membership_open_files, given WHERE valid_from <= _version) opened
-- In a macro whose argument is a column, DuckDB 1.5 cannot run an ANTI JOIN, and gets NOT IN wrong.
LEFT JOIN (FROM _leidendb.membership_ends_files WHERE valid_to <= (FROM given)) ended USING (vertex, valid_from)
WHERE coalesce(opened.valid_to, ended.valid_to, 2147483647) > _version
UNION ALL
SELECT node, community FROM _leidendb.membership_sealed_files, given
WHERE valid_from <= _version AND valid_to > _version;

CREATE OR REPLACE MACRO main.membership_at_version(v) AS TABLE
FROM _leidendb.members_in(_leidendb.known_version(v));
COMMENT ON MACRO TABLE main.membership_at_version IS 'The community of each live node in a version.';

CREATE OR REPLACE MACRO main.membership_at(at_time) AS TABLE
FROM _leidendb.members_in(_leidendb.version_at(at_time));
COMMENT ON MACRO TABLE main.membership_at IS
    'The community of each live node in the newest version with as_of <= the time.';

CREATE OR REPLACE MACRO main.communities_at(at_time) AS TABLE
WITH given AS (SELECT _leidendb.version_at(at_time) AS _version)
SELECT community, size, internal_weight, volume,
       _leidendb.strength(size, inner_pairs, pair_ends, measured_strength, nodes, pairs) AS strength
FROM _leidendb.stats, given, _leidendb.versions
WHERE version = _version AND valid_from <= _version AND coalesce(valid_to, 2147483647) > _version;
COMMENT ON MACRO TABLE main.communities_at IS
    'The size, weight and strength of each community in the newest version with as_of <= the time.';

CREATE OR REPLACE MACRO main.node_history(node_id) AS TABLE
WITH given AS (SELECT node_id::VARCHAR AS _node), opened AS MATERIALIZED (
    FROM _leidendb.membership_files WHERE node = (FROM given)
), stay AS (
    -- Naming the vertex lets the scan of the ends skip nearly all of them.
    SELECT node, community, valid_from, coalesce(opened.valid_to, closing.valid_to) AS valid_to
    FROM opened
    LEFT JOIN (FROM _leidendb.membership_ends_files WHERE vertex = (SELECT max(vertex) FROM opened)) closing
    USING (valid_from)
)
SELECT stay.*, began.as_of AS from_time, ended.as_of AS to_time
FROM stay
JOIN _leidendb.versions began ON began.version = valid_from
LEFT JOIN _leidendb.versions ended ON ended.version = valid_to
ORDER BY valid_from;
COMMENT ON MACRO TABLE main.node_history IS 'The communities that a node has been in, oldest first.';

CREATE OR REPLACE MACRO main.community_history(id) AS TABLE
WITH given AS NOT MATERIALIZED (SELECT id::BIGINT AS _id)
SELECT community, valid_from, valid_to, as_of[valid_from] AS from_time, as_of[valid_to] AS to_time,
       size, internal_weight, volume
FROM _leidendb.stats, (SELECT list(as_of ORDER BY version) AS as_of FROM _leidendb.versions)
WHERE community = (FROM given)
ORDER BY valid_from;
COMMENT ON MACRO TABLE main.community_history IS 'The size and weight of a community over time, oldest first.';

-- A chain of links runs one way in time: whoever merged into a parent after the split is no ancestor.
CREATE OR REPLACE MACRO main.lineage(id) AS TABLE
WITH RECURSIVE given AS (SELECT id::BIGINT AS _id), link AS MATERIALIZED (
    SELECT version, as_of, event,
           CASE event WHEN 'split' THEN other ELSE community END AS parent,
           CASE event WHEN 'split' THEN community ELSE other END AS child
    FROM _leidendb.events_files WHERE event IN ('split', 'merge')
), ancestor AS (
    SELECT 1 AS depth, * FROM link WHERE child = (FROM given)
    UNION
    SELECT depth + 1, link.* FROM ancestor JOIN link ON link.child = ancestor.parent
    WHERE link.version < ancestor.version
), descendant AS (
    SELECT 1 AS depth, * FROM link WHERE parent = (FROM given)
    UNION
    SELECT depth + 1, link.* FROM descendant JOIN link ON link.parent = descendant.child
    WHERE link.version > descendant.version
)
SELECT community, relation, min(depth) AS depth, version, as_of, event, parent, child
FROM (
    SELECT parent AS community, 'ancestor' AS relation, * FROM ancestor
    UNION ALL
    SELECT child, 'descendant', * FROM descendant
)
GROUP BY ALL
ORDER BY relation, min(depth), version, community;
COMMENT ON MACRO TABLE main.lineage IS
    'The ancestors and descendants of a community through splits and merges, one row for each link.';

CREATE OR REPLACE MACRO main.changed_communities(from_version, to_version) AS TABLE
WITH given AS (
    SELECT from_version::BIGINT AS _from, to_version::BIGINT AS _to
), asked AS (
    SELECT least(_from, _to) AS early, greatest(_from, _to) AS late, sign(_to - _from) AS direction
    FROM given
), differing AS (
    -- A node that left and came back counts once on each side, and cancels out.
    SELECT community, sum(CASE WHEN valid_from > early THEN direction ELSE -direction END) AS change
    FROM _leidendb.membership, asked
    WHERE (valid_from > early AND valid_from <= late AND coalesce(valid_to, 2147483647) > late)
       OR (valid_from <= early AND valid_to > early AND valid_to <= late)
    GROUP BY node, community
), changed AS (
    SELECT community, count(*) FILTER (change > 0) AS nodes_joined, count(*) FILTER (change < 0) AS nodes_left
    FROM differing WHERE change <> 0
    GROUP BY community
), unanswered AS (
    -- Callers may give a large number for "until now", so a version beyond the newest fails only an empty answer.
    SELECT late, _leidendb.reached(CASE WHEN found = 0 THEN late END, newest) AS failure
    FROM asked, _leidendb.newest, (SELECT count(*) AS found FROM changed)
)
FROM changed
UNION ALL
SELECT failure, failure, failure FROM unanswered WHERE failure > late
ORDER BY community;
COMMENT ON MACRO TABLE main.changed_communities IS
    'The communities whose members differ between two versions. Version 0 is the empty graph.';

CREATE OR REPLACE MACRO main.together(node_a, node_b) AS TABLE
WITH given AS (SELECT node_a::VARCHAR AS _one, node_b::VARCHAR AS _other), shared AS (
    SELECT a.community, greatest(a.valid_from, b.valid_from) AS valid_from,
           least(a.valid_to, b.valid_to) AS valid_to  -- least skips NULLs
    FROM _leidendb.membership a JOIN _leidendb.membership b USING (community)
    WHERE a.node = (SELECT _one FROM given) AND b.node = (SELECT _other FROM given)
)
SELECT shared.*, began.as_of AS from_time, ended.as_of AS to_time
FROM shared
JOIN _leidendb.versions began ON began.version = valid_from
LEFT JOIN _leidendb.versions ended ON ended.version = valid_to
WHERE valid_to IS NULL OR valid_from < valid_to
ORDER BY valid_from;
COMMENT ON MACRO TABLE main.together IS 'When two nodes were in the same community, oldest first.';
