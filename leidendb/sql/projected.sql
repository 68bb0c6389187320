-- What a timeline with `project` has in place of the macros of these names in graph.sql. It is a template for
-- Python's `format`. The rules for macros are at the top of macros.sql.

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
