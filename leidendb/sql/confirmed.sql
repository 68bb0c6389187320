-- Strength, and the events that have held. tracking/strength.py has the same formula, and its reasons.

CREATE OR REPLACE MACRO _leidendb.surprise(seen, expected) AS
CASE WHEN seen > 0 AND expected > 0 THEN seen * ln(seen / expected) ELSE 0 END;

CREATE OR REPLACE MACRO _leidendb.evidence(inner_pairs, crossing, inside, pairs) AS
CASE WHEN inner_pairs <= pairs * inside * inside THEN 0
     ELSE _leidendb.surprise(inner_pairs, pairs * inside * inside)
        + _leidendb.surprise(crossing, 2 * pairs * inside * (1 - inside))
        + _leidendb.surprise(pairs - inner_pairs - crossing, pairs * (1 - inside) * (1 - inside)) END;

CREATE OR REPLACE MACRO _leidendb.strength(size, inner_pairs, pair_ends, measured, nodes, pairs) AS
CASE WHEN pairs = 0 THEN 0 WHEN pairs > 0 THEN least(
    inner_pairs / (size + 1),
    greatest(coalesce(measured, 0),
        _leidendb.evidence(inner_pairs, pair_ends - 2 * inner_pairs, least(pair_ends / (2 * pairs), 1), pairs)
        / (1.3 * (ln(pairs + 1) / 2 - _leidendb.surprise(size, nodes) - _leidendb.surprise(nodes - size, nodes))))
) END;

-- Has a row while the history is as format 1 wrote it.
CREATE OR REPLACE VIEW _leidendb.unconfirmed AS
SELECT 'This store''s history is from an older release, and has no confirmed events yet. Run `leidendb migrate` on it: '
       'that adds them, and changes no stored version.' AS advice
FROM _leidendb.versions WHERE version = 1 AND pairs IS NULL;

-- Every column fails, so that no filter or projection can turn the advice into an empty table.
CREATE OR REPLACE VIEW _leidendb.confirmed AS
FROM _leidendb.confirmed_files
UNION ALL
SELECT failure::INTEGER, failure::TIMESTAMPTZ, failure::INTEGER, failure, failure::BIGINT, failure::BIGINT,
       failure::INTEGER, failure::DOUBLE
FROM (SELECT CASE WHEN length(advice) > 0 THEN error(advice) ELSE advice END AS failure FROM _leidendb.unconfirmed)
WHERE failure IS NOT NULL;

CREATE OR REPLACE VIEW main.confirmed_events AS
FROM _leidendb.confirmed;
COMMENT ON VIEW main.confirmed_events IS 'The starts and ends of established communities, once they have held.';
COMMENT ON COLUMN main.confirmed_events.version IS 'The version in which it happened.';
COMMENT ON COLUMN main.confirmed_events.as_of IS 'The end of that step.';
COMMENT ON COLUMN main.confirmed_events.confirmed_version IS 'The version in which that became known, using no later row.';
COMMENT ON COLUMN main.confirmed_events.event IS 'birth, split, merge, death or resurgence.';
COMMENT ON COLUMN main.confirmed_events.community IS 'The community that it happened to.';
COMMENT ON COLUMN main.confirmed_events.other IS 'The parent in a split, the survivor in a merge; otherwise NULL.';
COMMENT ON COLUMN main.confirmed_events.size IS 'Its members when confirmed; for a merge or a death, when it was last solid.';
COMMENT ON COLUMN main.confirmed_events.strength IS 'Its strength at that same time; 1 or more is solid.';
