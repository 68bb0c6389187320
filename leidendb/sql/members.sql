-- Who is in a community, and who moved. The rules for macros are at the top of macros.sql.

CREATE OR REPLACE MACRO _leidendb.members_of(id, wanted) AS TABLE
WITH sought AS (SELECT id AS _sought, wanted AS _version), stay AS (
    SELECT node, valid_from, coalesce(valid_to, 2147483647) AS valid_to
    FROM _leidendb.membership WHERE community = (SELECT _sought FROM sought)
    UNION ALL
    FROM _leidendb.stays_below((SELECT _sought FROM sought))
), begun AS (
    -- A stay goes on when the node moves to another part of the community, or the community to another level.
    SELECT *, lag(valid_to, 1, 0) OVER (PARTITION BY node ORDER BY valid_from) < valid_from AS is_arrival
    FROM stay, sought WHERE valid_from <= _version
)
SELECT node, max(valid_from) FILTER (is_arrival) AS joined
FROM begun GROUP BY node HAVING bool_or(valid_to > _version);

-- Whether that end of a row is a node. With `project`, projected.sql replaces this.
CREATE OR REPLACE MACRO _leidendb.is_node(is_src) AS true;

CREATE OR REPLACE MACRO main.members(id, v) AS TABLE
WITH asked AS (SELECT id::BIGINT AS _community, _leidendb.reached_version(v) AS _at), member AS MATERIALIZED (
    FROM _leidendb.members_of((SELECT _community FROM asked), (SELECT _at FROM asked))
), tie AS (
    SELECT unnest([src, dst]) AS node, unnest([dst, src]) AS other, weight
    FROM graph_at((SELECT as_of FROM _leidendb.versions WHERE version = (SELECT _at FROM asked)))
    WHERE src <> dst
), weighed AS (
    SELECT member.node, member.joined, coalesce(fsum(weight) FILTER (fellow.node IS NOT NULL), 0) AS inner_weight,
           fsum(weight) AS whole_weight
    FROM member LEFT JOIN tie USING (node) LEFT JOIN member fellow ON fellow.node = tie.other
    GROUP BY member.node, member.joined
), directed AS (
    SELECT node, fsum(weight) FILTER (is_src) AS sent, fsum(weight) FILTER (NOT is_src) AS received
    FROM (SELECT unnest([src, dst]) AS node, unnest([true, false]) AS is_src, weight
          FROM _leidendb.counted_rows((SELECT _at FROM asked)))
    JOIN member USING (node) WHERE _leidendb.is_node(is_src) GROUP BY node
)
SELECT node, joined, inner_weight, coalesce(inner_weight / whole_weight, 0) AS inner_share,
       row_number() OVER (ORDER BY inner_weight DESC, whole_weight, node) AS rank,
       coalesce(sent, 0) AS out_weight, coalesce(received, 0) AS in_weight
FROM weighed LEFT JOIN directed USING (node)
ORDER BY rank;
COMMENT ON MACRO TABLE main.members IS
    'The members of a community in a version, ranked by the weight of their edges to the others.';

-- With `project`, projected.sql replaces this too.
CREATE OR REPLACE MACRO _leidendb.touching_rows(id, wanted) AS TABLE
WITH touched AS (SELECT id AS _id, wanted AS _in), member AS MATERIALIZED (
    SELECT node FROM _leidendb.members_of((SELECT _id FROM touched), (SELECT _in FROM touched))
)
SELECT counted.*, CASE WHEN one.node IS NULL THEN 'in' WHEN other.node IS NULL THEN 'out' ELSE 'inside' END AS side
FROM _leidendb.counted_rows((SELECT _in FROM touched)) counted
LEFT JOIN member one ON one.node = src LEFT JOIN member other ON other.node = dst
WHERE one.node IS NOT NULL OR other.node IS NOT NULL;

-- The pattern names the kept columns as `edges` does.
CREATE OR REPLACE MACRO main.community_edges(id, v) AS TABLE
WITH asked AS (SELECT id::BIGINT AS _community, _leidendb.reached_version(v) AS _at), touching AS (
    SELECT * EXCLUDE (residue, earliest)
    FROM _leidendb.touching_rows((SELECT _community FROM asked), (SELECT _at FROM asked))
    ORDER BY ts, source_id, line, dst
)
SELECT COLUMNS('(?s)^(?:kept:)?(.*)$') AS '\1' FROM touching;
COMMENT ON MACRO TABLE main.community_edges IS
    'The rows of edges that count in a version and touch a member, with their side: inside, out or in.';

CREATE OR REPLACE MACRO main.member_changes(from_version, to_version) AS TABLE
WITH given AS (
    SELECT _leidendb.reached_version(from_version) AS _from, _leidendb.reached_version(to_version) AS _to
), stay AS (
    SELECT node, community,
           valid_from <= _from AND coalesce(valid_to, 2147483647) > _from AS before,
           valid_from <= _to AND coalesce(valid_to, 2147483647) > _to AS after
    FROM _leidendb.membership, given
)
SELECT node, max(community) FILTER (before) AS from_community, max(community) FILTER (after) AS to_community
FROM stay WHERE before <> after
GROUP BY node
HAVING from_community IS DISTINCT FROM to_community
ORDER BY node;
COMMENT ON MACRO TABLE main.member_changes IS
    'The nodes whose community differs between two versions; NULL is outside the graph. Version 0 is the empty graph.';
