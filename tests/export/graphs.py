"""A stream with awkward ids and weights, and the graph that any export of it must hold."""

import networkx as nx

from tests.report.pages import AWKWARD_IDS
from tests.streams import add, clique, day, random_rows

IDS = [*AWKWARD_IDS, "7", "a,b", "tab\there", "two\nlines", "carriage\rreturn", "{0} ]]>", "日本 🙂", "NULL"]
ROWS = [
    *random_rows(5),
    *clique(day(7, 23.5), IDS),
    add(day(7, 23.5), "O'Neil", "O'Neil", 1e-9 / 3),
    add(day(7, 23.5), "big", "O'Neil", 1e20 / 3),
]
AT = day(8, 5)


def expected(store, at=AT):
    graph = nx.Graph()
    for node, community in store.sql("FROM membership_at(?)", [at]).fetchall():
        graph.add_node(node, community=community)
    graph.add_weighted_edges_from(store.sql("FROM graph_at(?)", [at]).fetchall())
    return graph


def essence(graph):
    edges = {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}
    return type(graph), dict(graph.nodes(data="community")), edges
