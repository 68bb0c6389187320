"""Formats that are not read. Each is refused by its name, before its lines can pass for rows."""

from __future__ import annotations

import re

from leidendb.sources.chunks import Origin

_BINARY = {
    rb".{257}ustar(\x00|  \x00)": "a tar archive. Unpack it, and give the file of edges",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive. Unpack it, and give the file of edges",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"SQLite format 3\x00|.{8}DUCK[\x00-\x7f]\x00": "a database. Give its URL and a table, or export the table",
    rb"\x80[\x04\x05]\x95|\x80[\x02\x03]c": "a Python pickle. Load it yourself, and pass the graph to ingest",
    rb"\x93NUMPY|\x89HDF\r|MATLAB \d\.\d MAT": "a NumPy, HDF5 or MATLAB file. Save the edges as Parquet or CSV",
    rb"Obj\x01|ORC[\x00-\x08\x11]": "an Avro or ORC file. Save the edges as Parquet or CSV",
    rb"\xe2\x9b\xbe gt": "a graph-tool file. Save it as GraphML",
}
_CONVERT = "Save it as GraphML, GEXF or a CSV of edges, as Gephi, igraph and NetworkX can"
_REMARKS = rb"(?:\s*+(?:[#%]|//)[^\n]*\n|\s*+/\*.*?\*/)*+\s*+"
_NODE_LINK = (
    rb'\{(?=\s*"(directed|multigraph|graph|data|nodes|links|edges|elements)")'
    rb'(?=.{0,2000}?"(nodes|links)"\s*:\s*\[\s*\{)'
)
_GRAPHS = {
    rb"(?i:\*(vertices\s+\d|network\b|arcs\s|edges\s))": "a Pajek file",
    rb"(?:(?:Creator|Version|Comment)\s[^\n]*\n\s*)*+graph\s*\[": "a GML file",
    rb'(?i:(strict\s+)?(di)?graph(\s+(\w+|"[^"\n]*"))?\s*\{)': "a Graphviz DOT file",
    rb"(?i:dl[\s,]+(n|nr|nm|format)\s*=)": "a UCINET DL file",
    rb"(?i:(node|edge)def>)": "a GDF file",
    rb"(?i:\*(node data|tie data|nodes)\s)": "a VNA or NWB file",
    rb"LEDA\.GRAPH": "a LEDA file",
    rb"\(tlp\s": "a Tulip file",
    rb"(?:c(?: [^\n]*)?\n)*+p +(edge|col|sp|max|min) +\d+ +\d+\s*\n\s*[acen]\s": "a DIMACS file",
    rb">>((di)?graph|sparse)6<<": "a graph6 file",
    _NODE_LINK: "a graph as JSON lists of nodes and links",
}
_TEXT = {_REMARKS + pattern: f"{name}. {_CONVERT}" for pattern, name in _GRAPHS.items()} | {
    rb"\s*<(\?xml|!--|(?i:!doctype|html))": "XML or a web page, but not GraphML or GEXF. Export the edges as CSV"
}
# By the relationships of an Office file, which name its main part.
_OFFICE = {
    rb'Target="/?(word|ppt)/': "a Word or PowerPoint file. Save the edges as .xlsx or CSV",
    rb"workbook\.bin": "a binary Excel workbook. Save it as .xlsx or CSV",
    rb"//purl\.oclc\.org/ooxml/": "a Strict Open XML workbook (Strict OOXML). Save it as an ordinary .xlsx, or CSV",
}


def refuse_office(relationships: bytes, origin: Origin) -> None:
    for pattern, what in _OFFICE.items():
        if re.search(pattern, relationships):
            raise origin.error(f"it is {what}.")


def refuse_foreign(head: bytes, origin: Origin, text: bool) -> None:
    for pattern, what in (_TEXT if text else _BINARY).items():
        if re.match(pattern, head, re.DOTALL):
            raise origin.error(f"it is {what}.")
