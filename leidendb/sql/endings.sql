-- Where the members of ended communities went. The rules for macros are at the top of macros.sql.

-- For each confirmed end of these communities: its last solid members, by their community when it was confirmed.
CREATE OR REPLACE MACRO _leidendb.scattering(ids) AS TABLE
WITH listed AS (SELECT ids::BIGINT[] AS _ids), told AS (
    SELECT community, event, version, confirmed_version, size,
           lag(confirmed_version) OVER (PARTITION BY community ORDER BY confirmed_version) AS proven
    FROM _leidendb.confirmed, listed WHERE list_contains(_ids, community)
), last_solid AS (
    -- A community is judged when it is established, and then whenever its figures change.
    SELECT community, confirmed_version, arg_max(least(valid_to, told.version) - 1, (
               stats.size = told.size,
               _leidendb.strength(stats.size, inner_pairs, pair_ends, measured_strength, nodes, pairs) >= 1, valid_from
           )) AS held
    FROM told JOIN _leidendb.stats stats USING (community)
    JOIN _leidendb.versions judged ON judged.version = greatest(valid_from, proven)
    WHERE event IN ('merge', 'death') AND valid_from < told.version AND valid_to > proven
    GROUP BY community, confirmed_version
), member AS (
    SELECT community, confirmed_version, node
    FROM last_solid JOIN _leidendb.membership USING (community)
    WHERE valid_from <= held AND coalesce(valid_to, 2147483647) > held
), placed AS (
    SELECT member.community, confirmed_version, node,
           max(stay.community) FILTER (
               valid_from <= confirmed_version AND coalesce(valid_to, 2147483647) > confirmed_version
           ) AS to_community
    FROM member JOIN _leidendb.membership stay USING (node)
    GROUP BY member.community, confirmed_version, node
)
SELECT community, confirmed_version, to_community, count(*) AS nodes
FROM placed GROUP BY community, confirmed_version, to_community;

CREATE OR REPLACE MACRO main.destinations(community_id) AS TABLE
WITH given AS (SELECT community_id::BIGINT AS _community)
SELECT to_community, nodes, nodes / sum(nodes) OVER () AS share, confirmed_version AS version
FROM _leidendb.scattering([(SELECT _community FROM given)])
WHERE confirmed_version = (SELECT max(confirmed_version) FROM _leidendb.confirmed, given WHERE community = _community)
ORDER BY nodes DESC, to_community;
COMMENT ON MACRO TABLE main.destinations IS
    'Where the last solid members of an ended community were when its end was confirmed; NULL is outside the graph.';
