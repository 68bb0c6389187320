-- The relations of the history. Each `_leidendb.*_files` view scans the Parquet files of one kind.
-- Those of intervals are `open` or `sealed`; the rows of a sealed file have all ended, and need no join to the ends.

CREATE OR REPLACE VIEW _leidendb.versions AS
SELECT * EXCLUDE timeline FROM _leidendb.timeline_versions WHERE timeline = 'main';

CREATE OR REPLACE VIEW _leidendb.membership AS
SELECT node, community, valid_from, coalesce(opened.valid_to, ended.valid_to) AS valid_to, vertex
FROM _leidendb.membership_open_files opened
LEFT JOIN _leidendb.membership_ends_files ended USING (vertex, valid_from)
UNION ALL
SELECT node, community, valid_from, valid_to, vertex FROM _leidendb.membership_sealed_files;

CREATE OR REPLACE VIEW _leidendb.stats AS
SELECT community, valid_from, coalesce(opened.valid_to, ended.valid_to) AS valid_to,
       size, internal_weight, volume, inner_pairs, pair_ends, measured_strength
FROM _leidendb.stats_open_files opened
LEFT JOIN _leidendb.stats_ends_files ended USING (community, valid_from)
UNION ALL
FROM _leidendb.stats_sealed_files;

CREATE OR REPLACE VIEW main.settings AS
SELECT name, value FROM _leidendb.settings;
COMMENT ON VIEW main.settings IS 'The settings that the timeline was created with.';
COMMENT ON COLUMN main.settings.name IS 'The name of the setting.';
COMMENT ON COLUMN main.settings.value IS 'Its value as text; NULL for none.';

CREATE OR REPLACE VIEW main.commits AS
FROM _leidendb.commits;
COMMENT ON VIEW main.commits IS 'One row for each change to the log, to time or to the timelines.';
COMMENT ON COLUMN main.commits.commit_id IS 'Counted from 1.';
COMMENT ON COLUMN main.commits.committed_at IS 'When it was written.';
COMMENT ON COLUMN main.commits.action IS 'ingest, advance, retract, forget, nodes, rebuild, recover, add timeline or drop timeline.';
COMMENT ON COLUMN main.commits.rows IS 'Rows that it added to edges.';
COMMENT ON COLUMN main.commits.rejected_rows IS 'Rows that it added to rejected_rows.';
COMMENT ON COLUMN main.commits.repeated_rows IS 'Rows that it dropped because their key was known, or by --on-overlap skip.';
COMMENT ON COLUMN main.commits.versions IS 'The number of versions after it; NULL before the timeline was added.';
COMMENT ON COLUMN main.commits.replayed_from IS 'The first closed version that it rewrote; NULL if it rewrote none.';
COMMENT ON COLUMN main.commits.first_time IS 'The time of the earliest row in the store after it.';
COMMENT ON COLUMN main.commits.last_time IS 'The latest time in the store after it: of a row, or of an advance.';
COMMENT ON COLUMN main.commits.release IS 'The release of leidendb that wrote it.';
COMMENT ON COLUMN main.commits.retracted_rows IS 'Rows that it took out of edges.';
COMMENT ON COLUMN main.commits.advanced_to IS 'The time that it advanced to; NULL if it made no advance.';
COMMENT ON COLUMN main.commits.retracted_by IS 'The commit that took its advance back; for its rows, see sources.';

CREATE OR REPLACE VIEW main.versions AS
SELECT version, as_of, window_start, version < (SELECT max(version) FROM _leidendb.versions) AS closed,
       nodes, edges, communities, modularity, moved, commit_id
FROM _leidendb.versions;
COMMENT ON VIEW main.versions IS 'One row for each step, empty or not.';
COMMENT ON COLUMN main.versions.version IS 'Counted from 1, the step of the earliest row.';
COMMENT ON COLUMN main.versions.as_of IS 'The end of the step, exclusive.';
COMMENT ON COLUMN main.versions.window_start IS 'The start of the window, inclusive; NULL without a window.';
COMMENT ON COLUMN main.versions.closed IS 'False for the newest version, which is recomputed as its rows arrive.';
COMMENT ON COLUMN main.versions.nodes IS 'Nodes that have an edge.';
COMMENT ON COLUMN main.versions.edges IS 'Distinct pairs.';
COMMENT ON COLUMN main.versions.communities IS 'Communities of any size.';
COMMENT ON COLUMN main.versions.modularity IS 'Modularity of the membership; NULL for an empty graph.';
COMMENT ON COLUMN main.versions.moved IS 'Nodes live in this version and the one before, under different ids.';
COMMENT ON COLUMN main.versions.commit_id IS 'The commit that last computed it.';

CREATE OR REPLACE VIEW main.membership AS
SELECT node, community, valid_from, valid_to FROM _leidendb.membership;
COMMENT ON VIEW main.membership IS 'Who was in which community, and when. A row is written only when a node changes.';
COMMENT ON COLUMN main.membership.node IS 'The id of the node.';
COMMENT ON COLUMN main.membership.community IS 'The lasting id of its community.';
COMMENT ON COLUMN main.membership.valid_from IS 'The first version in which this holds.';
COMMENT ON COLUMN main.membership.valid_to IS 'The first version in which it no longer holds; NULL while current.';

CREATE OR REPLACE VIEW main.current_membership AS
SELECT node, community FROM _leidendb.membership WHERE valid_to IS NULL;
COMMENT ON VIEW main.current_membership IS 'The community of each live node in the newest version, which is open.';
COMMENT ON COLUMN main.current_membership.node IS 'The id of the node.';
COMMENT ON COLUMN main.current_membership.community IS 'The lasting id of its community.';

CREATE OR REPLACE VIEW main.communities AS
FROM (
    SELECT community,
           min(valid_from) AS born,
           CASE WHEN count(valid_to) = count(*) THEN max(valid_to) END AS died,
           coalesce(max(size) FILTER (valid_to IS NULL), 0) AS size,
           max(size) AS peak_size
    FROM _leidendb.stats
    GROUP BY community
) LEFT JOIN (
    SELECT community, confirmed_version AS established FROM _leidendb.confirmed_files WHERE event IN ('birth', 'split')
) USING (community);
COMMENT ON VIEW main.communities IS 'One row for each community id ever used, of any size.';
COMMENT ON COLUMN main.communities.community IS 'Its lasting id.';
COMMENT ON COLUMN main.communities.born IS 'The first version in which it had members.';
COMMENT ON COLUMN main.communities.died IS 'The version from which it has had no members; NULL while it has some.';
COMMENT ON COLUMN main.communities.size IS 'Its members in the newest version; 0 once it has died.';
COMMENT ON COLUMN main.communities.peak_size IS 'The most members that it ever had.';
COMMENT ON COLUMN main.communities.established IS 'The version by which it had been solid in settle versions; NULL if never.';

CREATE OR REPLACE VIEW main.current_communities AS
SELECT community, stats.size, internal_weight, volume, born, established
FROM _leidendb.stats JOIN main.communities USING (community) WHERE valid_to IS NULL;
COMMENT ON VIEW main.current_communities IS 'The communities that have members in the newest version, which is open.';
COMMENT ON COLUMN main.current_communities.community IS 'Its lasting id.';
COMMENT ON COLUMN main.current_communities.size IS 'Its members.';
COMMENT ON COLUMN main.current_communities.internal_weight IS 'The weight of the edges inside it, each counted once.';
COMMENT ON COLUMN main.current_communities.volume IS 'The sum of the weighted degrees of its members.';
COMMENT ON COLUMN main.current_communities.born IS 'The first version in which it had members.';
COMMENT ON COLUMN main.current_communities.established IS 'As in communities; NULL if it is not established.';

CREATE OR REPLACE VIEW main.community_stats AS
SELECT community, valid_from, valid_to, size, internal_weight, volume FROM _leidendb.stats;
COMMENT ON VIEW main.community_stats IS 'The size and weight of each community. A row is written only when one of them changes.';
COMMENT ON COLUMN main.community_stats.community IS 'Its lasting id.';
COMMENT ON COLUMN main.community_stats.valid_from IS 'The first version in which this holds.';
COMMENT ON COLUMN main.community_stats.valid_to IS 'The first version in which it no longer holds; NULL while current.';
COMMENT ON COLUMN main.community_stats.size IS 'Its members.';
COMMENT ON COLUMN main.community_stats.internal_weight IS 'The weight of the edges inside it, each counted once.';
COMMENT ON COLUMN main.community_stats.volume IS 'The sum of the weighted degrees of its members.';

CREATE OR REPLACE VIEW main.flows AS
FROM _leidendb.flows_files;
COMMENT ON VIEW main.flows IS 'Where nodes went, for the communities whose members changed. Those who stayed have a row too.';
COMMENT ON COLUMN main.flows.version IS 'The version at which they arrived.';
COMMENT ON COLUMN main.flows.from_community IS 'Their community in the version before; NULL if they entered the graph.';
COMMENT ON COLUMN main.flows.to_community IS 'Their community in this version; NULL if they left the graph.';
COMMENT ON COLUMN main.flows.nodes IS 'How many they are.';

CREATE OR REPLACE VIEW main.events AS
FROM _leidendb.events_files;
COMMENT ON VIEW main.events IS 'What happened to communities of min_size or more.';
COMMENT ON COLUMN main.events.version IS 'The version in which it happened.';
COMMENT ON COLUMN main.events.as_of IS 'The end of that step.';
COMMENT ON COLUMN main.events.event IS 'birth, split, merge, death, resurgence, grow or shrink.';
COMMENT ON COLUMN main.events.community IS 'The community that it happened to.';
COMMENT ON COLUMN main.events.other IS 'The parent in a split, the survivor in a merge; otherwise NULL.';
COMMENT ON COLUMN main.events.size_before IS 'Its size in the version before; for grow and shrink, at its last event.';
COMMENT ON COLUMN main.events.size_after IS 'Its size in this version.';
