"""The definitions of docs/concepts.md, written plainly with sets. Shares no code with the tracker."""

from collections import Counter


def related(old, new):
    shared = len(old & new)
    return 2 * shared >= len(old) or 2 * shared >= len(new)


def pass_ids(holders, groups, allowed):
    """{group: id}, one to one along the related pairs that are allowed, most shared nodes first."""
    pairs = [
        (-len(members & group), community, -len(group), min(group), group)
        for community, members in holders.items()
        for group in groups
        if related(members, group) and allowed(community, group)
    ]
    heirs = {}
    for _, community, _, _, group in sorted(pairs):
        if group not in heirs and community not in heirs.values():
            heirs[group] = community
    return heirs


def holder_of_half(nodes, communities):
    return min(
        (id_ for id_, members in communities.items() if 2 * len(members & nodes) >= len(nodes)), default=0
    )


def community_of(communities):
    return {node: community for community, members in communities.items() for node in members}


class Reference:
    def __init__(self, min_size=3, revive=3):
        self.min_size, self.revive = min_size, revive
        self.communities = {}
        self.deaths = {}  # id: (version, last members)
        self.size_at_event = {}
        self.last_id = 0

    def step(self, version, groups):
        """Takes the new partition. Returns the flows and the events, as sorted lists of tuples."""
        groups = sorted(map(frozenset, groups), key=lambda group: (-len(group), min(group)))
        old = self.communities
        reported = {community: members for community, members in old.items() if len(members) >= self.min_size}
        late = {community for community, (died, _) in self.deaths.items() if version - died > self.revive}

        ids = pass_ids(
            old, groups, lambda community, group: community not in late or len(group) < self.min_size
        )
        starting = [
            group for group in groups if len(group) >= self.min_size and ids.get(group) not in reported
        ]
        parents = {group: 0 if group in ids else holder_of_half(group, reported) for group in starting}
        vanished = {
            community: members
            for community, (_, members) in self.deaths.items()
            if community not in late and community not in ids.values()
        }
        revived = pass_ids(
            vanished,
            [group for group in starting if ids.get(group) not in self.deaths],
            lambda community, group: (
                len(group & vanished[community]) >= len(group & old.get(parents[group], set()))
            ),
        )
        ids |= revived
        for group in groups:
            if group not in ids:
                ids[group] = self.last_id = self.last_id + 1
        new = self.communities = {community: group for group, community in ids.items()}

        events = []
        for group in starting:
            community = ids[group]
            size_before = 0 if group in revived else len(old.get(community, ()))
            if self.deaths.pop(community, None):
                events.append(("resurgence", community, 0, size_before, len(group)))
            else:
                event = "split" if parents[group] else "birth"
                events.append((event, community, parents[group], size_before, len(group)))
        for community, members in reported.items():
            size, former = len(new.get(community, ())), self.size_at_event[community]
            if size == 0 and (survivor := holder_of_half(members, new)):
                events.append(("merge", community, survivor, len(members), 0))
            elif size < self.min_size:
                events.append(("death", community, 0, len(members), size))
                self.deaths[community] = (version, members)
            elif abs(size - former) / former >= 0.1:
                events.append(("grow" if size > former else "shrink", community, 0, former, size))
        self.size_at_event |= {event[1]: event[4] for event in events}
        return self._flows(old, new), sorted(events)

    @staticmethod
    def _flows(old, new):
        before, after = community_of(old), community_of(new)
        changed = {community for community in old | new if old.get(community) != new.get(community)}
        counts = Counter((before.get(node, 0), after.get(node, 0)) for node in before | after)
        return sorted((*pair, nodes) for pair, nodes in counts.items() if changed & set(pair))
