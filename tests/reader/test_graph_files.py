"""GraphML, GEXF, NetworkX's edge lists and Matrix Market, and the graph formats that are refused."""

import json
import pickle
from datetime import UTC, date, datetime

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from leidendb.errors import InputError
from leidendb.sources.protocol import LASTS
from leidendb.steps import DAY
from tests.reader.helpers import Ledger, T, read

AT = {"at": "1970-01-01"}


def gexf(edges, graph='mode="dynamic"', before=""):
    return f'<gexf xmlns="http://gexf.net/1.3"><graph {graph}>{before}<edges>{edges}</edges></graph></gexf>'


def spells(path):
    """(ends, first day, last day, weight). A closed end reaches just into its day, and an open one stops short."""
    rows = Ledger().table(path, time_unit="step")
    starts, ends = (rows[name].cast(pa.int64()).to_pylist() for name in ("ts", "until"))
    return [
        (
            row["src"] + row["dst"],
            start // DAY,
            end if end in (None, LASTS) else max(start, end - 1) // DAY,
            row["weight"],
        )
        for row, start, end in zip(
            rows.select(["src", "dst", "weight"]).to_pylist(), starts, ends, strict=True
        )
    ]


@pytest.mark.parametrize("save", [nx.write_graphml, nx.write_gexf, nx.write_edgelist])
def test_what_networkx_writes(tmp_path, save):
    graph = nx.MultiGraph()
    graph.add_edge("<Zoë&\\", '"b"', weight=2, time=T, note="it's")
    graph.add_edge("<Zoë&\\", '"b"', weight=0.5, time=T + 1)
    graph.add_edge('"b"', 7, time=T + 2)
    save(graph, path := tmp_path / "graph")
    assert read(path) == [("<Zoë&\\", '"b"', T, 2), ("<Zoë&\\", '"b"', T + 1, 0.5), ('"b"', "7", T + 2, 1)]
    save(nx.path_graph(3), path)
    assert read(path, **AT) == [("0", "1", 0, 1), ("1", "2", 0, 1)]
    with pytest.raises(InputError, match="--at"):
        read(path)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize(
    "time", [np.int64(0), datetime(1970, 1, 1, tzinfo=UTC), date(1970, 1, 1), pd.Timestamp("1970-01-01")]
)
def test_edge_lists_with_values_as_python_prints_them(tmp_path, delimiter, time):
    graph = nx.Graph([("a", "#b", {"weight": np.float64(2), "time": time, "tags": {1}, "seen": True})])
    nx.write_edgelist(graph, path := tmp_path / "graph", delimiter=delimiter)
    assert read(path, time_unit="s" if time == 0 else None) == [("a", "#b", 0, 2)]


def test_the_nodes_of_a_grid_are_tuples(tmp_path):
    nx.write_edgelist(nx.grid_2d_graph(1, 2), path := tmp_path / "graph")
    assert read(path, **AT) == [("(0, 0)", "(0, 1)", 0, 1)]


def test_an_edge_list_is_never_evaluated(write, tmp_path, ledger):
    path = write(f"a b {{'x': open({str(tmp_path / 'made')!r}, 'w')}}\nb c {{'weight': 1 +}}\nc d\n")
    assert ledger.read(path, skip_bad_rows=True, **AT) == [("a", "b", 0, 1)]
    assert [row["line"] for row in ledger.rejected] == [2, 3]
    assert not (tmp_path / "made").exists()


def test_igraphs_nodes_go_by_their_names(tmp_path):
    igraph.Graph.TupleList([("ann", "bob", 2)], weights=True).write_graphml(path := str(tmp_path / "graph"))
    assert read(path, **AT) == [("ann", "bob", 0, 2)]
    assert read(path, exact_ids=True, **AT) == [("n0", "n1", 0, 2)]


def test_graphml_defaults_prefixes_and_hyperedges(write, ledger):
    content = """<?xml version="1.0" encoding="shift_jis"?><!-- made by hand -->
        <!DOCTYPE graphml SYSTEM "graphml.dtd"><g:graphml xmlns:g="http://graphml.graphdrawing.org/xmlns">
        <g:key id="w" for="edge" attr.name="weight"><g:default>3</g:default></g:key><g:graph>
        <g:edge source="東" target="a&#13;b"/><g:edge source="a" target="b"><g:data key="w"> 2 </g:data></g:edge>
        <g:hyperedge><g:endpoint node="a"/><g:endpoint node="b"/></g:hyperedge></g:graph></g:graphml>"""
    rows = ledger.read(write(content.encode("shift_jis")), skip_bad_rows=True, **AT)
    assert rows == [("東", "a\rb", 0, 3), ("a", "b", 0, 2)]
    assert "hyperedge" in ledger.rejected[0]["reason"]


def test_a_graph_without_edges_is_an_empty_snapshot(write):
    assert read(write("<graphml><graph/></graphml>"), snapshot=True, **AT) == [(None, None, 0, None)]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE graphml [<!ENTITY a "aa">]><graphml>&a;</graphml>', "defines entities"),
        ('<!DOCTYPE gexf [<!ENTITY a SYSTEM "other.txt">]><gexf>&a;</gexf>', "defines entities"),
        ("<graphml>" + "<a>" * 100, "nested over 64 deep"),
        ("<graphml>\n<graph></graphml>", "not well-formed.*line 2"),
        ("<graphml>\n" + "\n" * 300 + '<edge source="' + "a" * (1 << 20), "too long|MiB long"),
        ("<graphml>\n" + "\n" * 300 + "<edge>" + "<a/>" * (1 << 18), "MiB long"),
    ],
    ids=range(6),
)
def test_unsafe_or_broken_xml_is_refused(write, monkeypatch, content, cause):
    monkeypatch.setattr("leidendb.sources.formats.xml_edges.MAX_ELEMENT_BYTES", 1 << 19)
    with pytest.raises(InputError, match=cause):
        read(write(content), **AT)


def test_gexf_spells_and_bounds(write):
    edges = """<edge source="a" target="b" start="2" end="4" weight="2"/><edge source="b" target="c" start="3"/>
        <edge source="c" target="d"><spells><spell end="1.0"/><spell start="5" endopen="7"/></spells></edge>
        <edge source="d" target="e" intervals="&lt;[2, 3]; [6, Infinity]&gt;"/><edge source="e" target="f"/>"""
    assert spells(write(gexf(edges))) == [
        *(("ab", 2, 4, 2), ("bc", 3, LASTS, 1), ("cd", 1, 1, 1), ("cd", 5, 6, 1)),
        *(("de", 2, 3, 1), ("de", 6, LASTS, 1), ("ef", 1, LASTS, 1)),
    ]
    assert len(read(write(gexf(edges)), **AT)) == 5


def test_gexf_edges_without_times_follow_their_nodes_or_their_slice(write):
    nodes = '<nodes><node id="a" start="1" end="6"/><node id="b" start="3"/></nodes>'
    edge = '<edge source="a" target="b"/>'
    assert spells(write(gexf(edge, before=nodes))) == [("ab", 3, 6, 1)]
    assert spells(write(gexf(edge, 'mode="slice" timestamp="4"'))) == [("ab", 4, None, 1)]


def test_gexf_nodes_may_have_many_spells(write):
    def node(name, days):
        listed = "".join(f'<spell start="{day}" end="{day + 1}"/>' for day in days)
        return f'<node id="{name}"><spells>{listed}</spells></node>'

    nodes = f"<nodes>{node('a', range(0, 9_000, 3))}{node('b', range(1, 9_000, 6))}</nodes>"
    path = write(gexf('<edge source="a" target="b"/>', before=nodes))
    assert spells(path) == [("ab", day, day, 1) for day in range(1, 9_000, 6)]


def test_gexf_weights_that_change(write):
    declared = '<attributes class="edge" mode="dynamic"><attribute id="0" title="Weight"/></attributes>'
    edge = """<edge source="a" target="b" start="2" end="8"><attvalues>
        <attvalue for="0" value="5" start="1" end="3"/><attvalue for="0" value="7" start="4"/></attvalues></edge>"""
    assert spells(write(gexf(edge, before=declared))) == [("ab", 2, 3, 5), ("ab", 4, 8, 7)]


def test_gexf_timestamps_in_the_files_zone(write):
    edge = '<edge source="a" target="b" timestamps="&lt;[2024-03-01T12:00:00, 2024-03-01T12:00:01Z]&gt;"/>'
    path = write(gexf(edge, 'mode="dynamic" timerepresentation="timestamp" timezone="Europe/Paris"'))
    assert [row[2] for row in read(path)] == [T, T + 3_601]


def test_spells_that_networkx_writes(tmp_path):
    nx.write_gexf(nx.Graph([("a", "b", {"spells": [(1, 2), (4, None)]})]), path := tmp_path / "graph")
    assert spells(path) == [("ab", 1, 2, 1), ("ab", 4, LASTS, 1)]


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("%MatrixMarket matrix coordinate real symmetric\n4 4 2\n", "edges"),
        ("% made by hand\n%% matrixmarket matrix coordinate\n%\n 4 4 2\n", "edges"),
        ("%%MatrixMarket matrix coordinate real general\n% 4 4 2\n", "edges"),
        ("%MatrixMarket matrix coordinate\n%weights 1 2\n% 4 4 2\n", "edges"),
        ("4 4 2\n", "edges.mtx"),
        ("", "edges.mtx"),
    ],
)
def test_the_size_of_a_matrix_is_no_edge(write, head, name):
    assert read(write(f"{head}2 1 5\n4 3 1\n", name), **AT) == [("2", "1", 0, 5), ("4", "3", 0, 1)]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("\n".join(nx.generate_pajek(nx.path_graph(3))), "Pajek"),
        ("% a remark\r\n*Vertices 2\r\n*Edges\r\n1 2\r\n".encode("utf-16"), "Pajek"),
        ("\n".join(nx.generate_gml(nx.path_graph(3))), "GML"),
        ('Creator "igraph"\nVersion 1\ngraph\n[\n', "GML"),
        ("/* dot */\ndigraph G {\n a -> b\n}", "DOT"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "GDF"),
        ("c remark\np edge 2 1\ne 1 2\n", "DIMACS"),
        (json.dumps(nx.node_link_data(nx.path_graph(3))), "nodes and links"),
        (json.dumps(nx.cytoscape_data(nx.path_graph(3)), indent=1), "nodes and links"),
        (pickle.dumps(nx.path_graph(3)), "pickle"),
        ('<?xml version="1.0"?>\n<graph label="xgmml"/>', "not GraphML or GEXF"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n", "Matrix Market"),
    ],
    ids=range(13),
)
def test_other_formats_are_refused_by_name(write, content, name):
    with pytest.raises(InputError, match=name) as error:
        read(write(content), skip_bad_rows=True, **AT)
    assert "--skip-bad-rows" not in str(error.value)


def test_a_directed_network_with_removals_brings_a_warning(write):
    for kind, weight, count in (("asym", -1, 1), ("sym", -1, 0), ("asym", 1, 0)):
        ledger = Ledger()
        ledger.read(write(f"% {kind} dynamic\n1 2 1 {T}\n2 1 1 {T}\n1 2 {weight} {T + 1}\n"))
        assert ["also removes a live b -> a" in note for note in ledger.notes] == [True] * count


def weighted(*values, default="", edge='start="0" end="9"', graph='mode="dynamic"'):
    declared = (
        f'<attributes class="edge"><attribute id="weight" title="Weight">{default}</attribute></attributes>'
    )
    listed = "".join(f'<attvalue for="weight" {value}/>' for value in values)
    return gexf(f'<edge source="a" target="b" {edge}><attvalues>{listed}</attvalues></edge>', graph, declared)


@pytest.mark.parametrize(
    ("bounds", "default", "found"),
    [
        (('start="0" end="4"', 'start="4" end="9"'), "", [(0, 3, 5), (4, 9, 7)]),
        (('start="0"', 'start="4"'), "", [(0, 3, 5), (4, 9, 7)]),
        (
            ('start="2" end="3"', 'start="6" endopen="8"'),
            "",
            [(0, 1, 1), (2, 3, 5), (4, 5, 1), (6, 7, 7), (8, 9, 1)],
        ),
        (('start="0" end="3"', 'start="6"'), "<default>2</default>", [(0, 3, 5), (4, 5, 2), (6, 9, 7)]),
        (('start="0" end="3"', 'start="6"'), "<default>0</default>", [(0, 3, 5), (6, 9, 7)]),
        (('start="20" end="30"', ""), "<default>2</default>", [(0, 9, 7)]),
    ],
)
def test_a_gexf_edge_has_one_weight_at_each_of_its_times(write, bounds, default, found):
    values = (f'value="{weight}" {times}' for weight, times in zip((5, 7), bounds, strict=True))
    assert [spell[1:] for spell in spells(write(weighted(*values, default=default)))] == found


def test_gexf_weights_by_date_by_timestamp_and_nested(write):
    values = 'value="5" end="1970-01-02"', 'value="7" start="1970-01-03" end="1970-01-04"'
    rows = read(write(weighted(*values, edge='start="1970-01-01" end="1970-01-09"')))
    assert [(row[2] / 86_400, row[3]) for row in rows] == [(0, 5), (2, 7), (4, 1)]
    graph = 'mode="dynamic" timerepresentation="timestamp"'
    path = write(weighted('value="5" timestamp="2.0"', edge='timestamps="[1, 2]"', graph=graph))
    assert sorted(spells(path)) == [("ab", 1, None, 1), ("ab", 2, None, 5)]
    with pytest.raises(InputError, match="within the time of another"):
        spells(write(weighted('value="5" start="0" end="9"', 'value="7" start="2" end="3"')))


def test_gexf_spells_that_meet_are_one(write):
    edge = '<edge source="a" target="b" intervals="[1, 3]; [3, 5]; [2, 4]; [7, 8]"/>'
    assert spells(write(gexf(edge))) == [("ab", 1, 5, 1), ("ab", 7, 8, 1)]


@pytest.mark.parametrize(
    ("zone", "start", "time"),
    [
        ('timezone="Z"', "2024-03-01T11:00:00", T),
        ('timezone="+02:00"', "2024-03-01T13:00:00", T),
        ('timezone="-05:00"', "2024-03-01", T - 6 * 3_600),
        ("", "2024-03-01+02:00", T - 13 * 3_600),
        ('timezone="+02:00"', "2024-03-01Z", T - 11 * 3_600),
    ],
)
def test_gexf_zones_as_offsets(write, zone, start, time):
    path = write(gexf(f'<edge source="a" target="b" start="{start}"/>', f'mode="dynamic" {zone}'))
    assert Ledger(timezone="Asia/Tokyo").read(path) == [("a", "b", time, 1)]


@pytest.mark.parametrize("banner", ["%MatrixMarket", "%%MatrixMarket"])
def test_the_columns_of_a_matrix_are_not_guessed(write, banner):
    entries = "".join(f"{node + 2} {node + 1} {node}\n" for node in range(20))
    path = write(f"{banner} matrix coordinate integer symmetric\n30 30 20\n{entries}")
    assert read(path, **AT) == [(str(node + 2), str(node + 1), 0, node) for node in range(1, 20)]
    assert {row[3] for row in read(path, ignore="weight", **AT)} == {1}


def test_a_graphrag_relationship_of_weight_0_is_no_edge(ledger):
    table = pa.table(
        {"human_readable_id": [0, 1], "source": ["A", "B"], "target": ["B", "C"], "weight": [0.0, 2]}
    )
    assert ledger.read(table, **AT) == [("B", "C", 0, 2)]
    assert "such as row 1: they have no known id at one end, or a weight of 0" in ledger.notes[0]


def test_igraph_and_networkx_objects_keep_their_names_and_weights(tmp_path):
    graph = nx.Graph([("ann", "bob", {"Weight": 2.5})])
    nx.write_graphml(graph, path := str(tmp_path / "graph.graphml"))
    for given in (graph, igraph.Graph.from_networkx(graph), igraph.Graph.Read_GraphML(path)):
        assert read(given, **AT) == [("ann", "bob", 0, 2.5)]
    assert read(igraph.Graph([(0, 1)], vertex_attrs={"id": [7.0, 9.0]}), **AT) == [("7", "9", 0, 1)]
    assert read(igraph.Graph([(0, 1)], vertex_attrs={"id": ["x", "x"]}), **AT) == [("0", "1", 0, 1)]


@pytest.mark.parametrize("node", [object(), (1, object()), read])
def test_an_address_in_memory_is_no_id(node):
    with pytest.raises(InputError, match=r"address in memory.*relabel_nodes"):
        read(nx.Graph([("a", node)]), **AT)
