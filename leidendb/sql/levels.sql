-- Communities within communities. The rules for macros are at the top of macros.sql.
-- Only a store with max_size has files for these. Any other gives level 0, from membership.

CREATE OR REPLACE VIEW _leidendb.leaves AS
SELECT node, vertex, community, valid_from, coalesce(opened.valid_to, ended.valid_to) AS valid_to
FROM _leidendb.leaves_open_files opened
LEFT JOIN _leidendb.leaves_ends_files ended USING (vertex, valid_from)
UNION ALL
FROM _leidendb.leaves_sealed_files;

CREATE OR REPLACE VIEW _leidendb.tree AS
SELECT community, valid_from, coalesce(opened.valid_to, ended.valid_to) AS valid_to, level, parent, size, fingerprint
FROM _leidendb.tree_open_files opened
LEFT JOIN _leidendb.tree_ends_files ended USING (community, valid_from)
UNION ALL
FROM _leidendb.tree_sealed_files;

CREATE OR REPLACE MACRO _leidendb.stored_tree_in(wanted) AS TABLE
WITH given AS (SELECT wanted AS _version)
SELECT community, level, parent, size, fingerprint::BIT::UBIGINT AS fingerprint
FROM _leidendb.tree, given
WHERE valid_from <= _version AND coalesce(valid_to, 2147483647) > _version;

CREATE OR REPLACE MACRO _leidendb.hierarchy_in(wanted) AS TABLE
WITH RECURSIVE moment AS (SELECT wanted AS _moment), part AS MATERIALIZED (
    FROM _leidendb.stored_tree_in((FROM moment)) WHERE level > 0
), above AS (
    SELECT community AS leaf, community, level, parent FROM part
    UNION ALL
    SELECT leaf, part.community, part.level, part.parent
    FROM above JOIN part ON part.community = above.parent AND part.level = above.level - 1
)
SELECT node, 0 AS level, community FROM _leidendb.members_in((FROM moment))
UNION ALL
SELECT node, level, above.community
FROM _leidendb.leaves JOIN above ON leaf = leaves.community, moment
WHERE valid_from <= _moment AND coalesce(valid_to, 2147483647) > _moment;

-- The fingerprints of engine/hierarchy/tree_arrays.py, from the log: a sum of one hash for each member and inner edge.
CREATE OR REPLACE MACRO _leidendb.low_bits(number) AS (number & 18446744073709551615::UHUGEINT)::UBIGINT;

CREATE OR REPLACE MACRO _leidendb.stirred(bits, shift, factor) AS
    _leidendb.low_bits(xor(bits, bits >> shift::UBIGINT)::UHUGEINT * factor::UHUGEINT);

CREATE OR REPLACE MACRO _leidendb.fingerprints_in(wanted) AS TABLE
WITH hashed AS (SELECT wanted AS _hashed), member AS MATERIALIZED (
    SELECT node, community, ('0x' || left(md5(node), 16))::UBIGINT AS hash
    FROM _leidendb.hierarchy_in((FROM hashed))
), leaving AS MATERIALIZED (  -- apart, or DuckDB may first pair all the members of each community
    SELECT community, dst AS node, hash, weight
    FROM graph_at((SELECT as_of FROM _leidendb.versions WHERE version = (FROM hashed))) JOIN member ON node = src
), edge AS (
    SELECT community, _leidendb.low_bits(
        leaving.hash::UHUGEINT + member.hash::UHUGEINT + weight::DOUBLE::BIT::UBIGINT::UHUGEINT
        + 11400714819323198485::UHUGEINT) AS bits
    FROM leaving JOIN member USING (community, node)
), once AS (
    SELECT community, _leidendb.stirred(bits, 30, 13787848793156543929) AS bits FROM edge
), twice AS (
    SELECT community, _leidendb.stirred(bits, 27, 10723151780598845931) AS bits FROM once
), term AS (
    SELECT community, hash FROM member UNION ALL SELECT community, xor(bits, bits >> 31::UBIGINT) FROM twice
)
SELECT community, _leidendb.low_bits(sum(hash::HUGEINT)::UHUGEINT) AS fingerprint FROM term GROUP BY community;

CREATE OR REPLACE MACRO _leidendb.tree_in(wanted) AS TABLE
WITH shown AS (SELECT wanted AS _shown), branch AS MATERIALIZED (
    FROM _leidendb.stored_tree_in((FROM shown))
    UNION ALL
    SELECT community, 0, NULL, size, NULL FROM _leidendb.stats, shown
    WHERE valid_from <= _shown AND coalesce(valid_to, 2147483647) > _shown
      AND (SELECT value FROM _leidendb.settings WHERE name = 'max_size') IS NULL
), unhashed AS (
    -- NULL unless a fingerprint is missing, so that the log is read only then.
    SELECT max(_shown) AS _unhashed FROM shown, branch WHERE fingerprint IS NULL
)
SELECT community, level, parent, size,
       lpad(lower(hex(coalesce(branch.fingerprint, computed.fingerprint))), 16, '0') AS fingerprint
FROM branch LEFT JOIN _leidendb.fingerprints_in((FROM unhashed)) computed USING (community);

-- When each node was in this community below level 0. Intervals may adjoin.
CREATE OR REPLACE MACRO _leidendb.stays_below(id) AS TABLE
WITH RECURSIVE given AS (SELECT id AS _id), part AS MATERIALIZED (
    SELECT community, parent, valid_from, coalesce(valid_to, 2147483647) AS valid_to
    FROM _leidendb.tree WHERE level > 0
), below AS (
    SELECT community, valid_from, valid_to FROM part WHERE community = (FROM given)
    UNION ALL
    SELECT part.community, greatest(part.valid_from, below.valid_from), least(part.valid_to, below.valid_to)
    FROM below JOIN part ON part.parent = below.community
    WHERE part.valid_from < below.valid_to AND below.valid_from < part.valid_to
)
SELECT node, greatest(leaves.valid_from, below.valid_from) AS valid_from,
       least(leaves.valid_to, below.valid_to) AS valid_to  -- least skips NULLs
FROM _leidendb.leaves JOIN below USING (community)
WHERE leaves.valid_from < below.valid_to AND below.valid_from < coalesce(leaves.valid_to, 2147483647);

-- The rows of the tree whose fingerprints depend on any of these nodes. A row's members never change.
CREATE OR REPLACE MACRO _leidendb.tree_rows_holding(nodes) AS TABLE
WITH RECURSIVE given AS (SELECT unnest(nodes) AS _node), holding AS (
    SELECT NULL::BIGINT AS community, valid_from, valid_to, leaves.community AS parent
    FROM _leidendb.leaves WHERE node IN (FROM given)
    UNION
    SELECT tree.community, tree.valid_from, tree.valid_to, tree.parent
    FROM holding JOIN _leidendb.tree ON tree.community = holding.parent
    WHERE tree.valid_from < coalesce(holding.valid_to, 2147483647)
      AND holding.valid_from < coalesce(tree.valid_to, 2147483647)
)
SELECT community, valid_from FROM holding WHERE community IS NOT NULL;

CREATE OR REPLACE MACRO main.hierarchy_at(at_time) AS TABLE
FROM _leidendb.hierarchy_in(_leidendb.version_at(at_time));
COMMENT ON MACRO TABLE main.hierarchy_at IS
    'The communities of each live node, level by level, in the newest version with as_of <= the time.';

CREATE OR REPLACE MACRO main.tree_at(at_time) AS TABLE
FROM _leidendb.tree_in(_leidendb.version_at(at_time));
COMMENT ON MACRO TABLE main.tree_at IS
    'The communities of all levels, with their parents and fingerprints, in the newest version with as_of <= the time.';

CREATE OR REPLACE VIEW main.current_hierarchy AS
FROM _leidendb.hierarchy_in((SELECT max(version) FROM _leidendb.versions));
COMMENT ON VIEW main.current_hierarchy IS
    'The communities of each live node in the newest version: one for each level, down to its deepest.';
COMMENT ON COLUMN main.current_hierarchy.node IS 'The id of the node.';
COMMENT ON COLUMN main.current_hierarchy.level IS '0 is membership; each further level divides the one before.';
COMMENT ON COLUMN main.current_hierarchy.community IS 'The lasting id of its community at that level.';

CREATE OR REPLACE VIEW main.current_tree AS
FROM _leidendb.tree_in((SELECT max(version) FROM _leidendb.versions));
COMMENT ON VIEW main.current_tree IS 'The communities of all levels in the newest version; without max_size, of level 0.';
COMMENT ON COLUMN main.current_tree.community IS 'Its lasting id, which it keeps under another parent or at another level.';
COMMENT ON COLUMN main.current_tree.level IS '0 is membership; each further level divides the one before.';
COMMENT ON COLUMN main.current_tree.parent IS 'The community that it is a part of; NULL at level 0.';
COMMENT ON COLUMN main.current_tree.size IS 'Its members.';
COMMENT ON COLUMN main.current_tree.fingerprint IS
    '16 hexadecimal digits that depend only on its members, and on the edges and weights among them.';
