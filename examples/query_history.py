"""Builds a small history, and asks it who was where, and where a community came from."""

import tempfile
from itertools import combinations

import pyarrow as pa

import leidendb

# Who met on each day. Everyone in a group talked to everyone else.
MEETINGS = {
    "2024-03-01": ["ann bob cy dee eve fay gil", "xia yan zed"],
    "2024-03-02": ["ann bob cy dee", "eve fay gil", "xia yan zed"],
    "2024-03-03": ["ann bob cy dee", "eve fay gil wes xia yan zed"],
}
rows = [
    {"src": one, "dst": other, "time": day}
    for day, groups in MEETINGS.items()
    for group in groups
    for one, other in combinations(group.split(), 2)
]

with tempfile.TemporaryDirectory() as folder, leidendb.create(folder, step="1d", window="1d") as store:
    store.ingest(pa.Table.from_pylist(rows))

    print("The communities at the end of 2 March:")
    print(
        store.sql(
            "SELECT community, list(node ORDER BY node) FROM membership_at('2024-03-03') GROUP BY 1 ORDER BY 1"
        )
    )

    print("Eve's path:")
    path = store.sql("SELECT community, valid_from, valid_to FROM node_history(?)", ["eve"])
    print(path)

    print("Where her present community came from:")
    community = path.fetchall()[-1][0]
    print(store.sql("SELECT community, relation, event, version FROM lineage(?)", [community]))
