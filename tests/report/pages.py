"""Reads a report: the data inside the file, and the tables that a browser shows."""

import json
import re

AWKWARD_IDS = [
    "</script><script>console.error('ran')</script>",
    "<img src=x onerror=console.error(1)>",
    "<!--<script>",
    "O'Neil",
    "=1+1",
    '"a" & $paths ${b} \\',
    "__proto__",
    "007",
]


def embedded(path, name="history"):
    text = path.read_text("utf-8")
    return json.loads(re.search(f'<script id="{name}" type="application/json">(.*?)</script>', text)[1])


def cells(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"{table} tr:has(td)").evaluate_all(script)


def texts(store, query, *parameters):
    """Rows as the page writes them, if the query makes its dates and community labels."""
    return [
        ["" if value is None else f"{value:,}" if isinstance(value, int) else str(value) for value in row]
        for row in store.sql(query, parameters or None).fetchall()
    ]
