-- What a timeline with `project` has in place of the macros of these names in graph.sql and members.sql.
-- It is a template for Python's `format`. The rules for macros are at the top of macros.sql.

-- A node and a thing may have the same id, so a row's direction matters.
CREATE OR REPLACE MACRO _leidendb.first_end(src, dst) AS {node};
CREATE OR REPLACE MACRO _leidendb.second_end(src, dst) AS {thing};

CREATE OR REPLACE MACRO _leidendb.links(wanted) AS TABLE
WITH tie AS MATERIALIZED (
    SELECT node, thing, count(*) OVER (PARTITION BY thing) AS sharers
    FROM (SELECT DISTINCT {node} AS node, {thing} AS thing FROM _leidendb.counted_rows(wanted))
    QUALIFY sharers BETWEEN 2 AND {max_shared:d}
)
SELECT one.node AS src, other.node AS dst, 1 / (one.sharers - 1)::DOUBLE AS weight, NULL::DOUBLE AS residue
FROM tie one JOIN tie other USING (thing)
WHERE one.node < other.node;

CREATE OR REPLACE MACRO _leidendb.is_node(is_src) AS is_src = ('{node}' = 'src');

-- A thing is inside a community while it links two of its members.
CREATE OR REPLACE MACRO _leidendb.touching_rows(id, wanted) AS TABLE
WITH touched AS (SELECT id AS _id, wanted AS _in), member AS MATERIALIZED (
    SELECT node FROM _leidendb.members_of((SELECT _id FROM touched), (SELECT _in FROM touched))
), tying AS (
    SELECT {thing} AS thing
    FROM (SELECT DISTINCT src, dst FROM _leidendb.counted_rows((SELECT _in FROM touched)))
    LEFT JOIN member ON node = {node}
    GROUP BY {thing} HAVING count(node) >= 2 AND count(*) <= {max_shared:d}
)
SELECT counted.*, CASE WHEN thing IS NOT NULL THEN 'inside' WHEN '{node}' = 'src' THEN 'out' ELSE 'in' END AS side
FROM _leidendb.counted_rows((SELECT _in FROM touched)) counted
JOIN member ON node = {node} LEFT JOIN tying ON thing = {thing};
