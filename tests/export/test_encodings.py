"""Under a legacy locale or code page, data keeps its letters, and what people read shows their codes."""

import io
import json

import duckdb
import pytest
from click.testing import CliRunner

from leidendb.cli import main
from leidendb.export.query_results import write_csv

pytestmark = pytest.mark.xdist_group("encodings")
QUERY = 'SELECT node AS "węzeł" FROM current_membership ORDER BY node'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encodings")
    (folder / "Łódź.csv").write_text("src,dst,time\nŁukasz,Zoë,2024-01-01\n", "utf-8")
    run("cp1252", "ingest", folder / "store", folder / "Łódź.csv")
    return folder


def run(encoding, *arguments):
    result = CliRunner(encoding).invoke(main, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.slow_after_first
@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437", "shift_jis"])
def test_csv_and_json_are_the_same_bytes_everywhere(folder, encoding):
    def printed(*flags):
        return run(encoding, "sql", folder / "store", QUERY, *flags).stdout_bytes

    assert printed("--format", "csv") == "węzeł\nZoë\nŁukasz\n".encode()
    assert printed("--spreadsheet") == "węzeł\r\nZoë\r\nŁukasz\r\n".encode("utf-8-sig")
    assert json.loads(printed("--format", "json")) == [{"węzeł": "Zoë"}, {"węzeł": "Łukasz"}]


def test_a_table_shows_codes_stays_aligned_and_says_so(folder):
    result = run(
        "cp1252", "sql", folder / "store", "SELECT node, 1 AS n FROM current_membership ORDER BY node"
    )
    lines = result.stdout.splitlines()
    assert [line.split()[0] for line in lines[2:]] == ["Zoë", r"\u0141ukasz"]
    assert len(set(map(len, lines))) == 1
    assert result.stderr.count("cp1252, lacks are shown by their codes") == 1


def test_other_output_shows_codes(folder):
    printed = run("cp1252", "ingest", folder / "other", folder / "Łódź.csv", "--dry-run").stdout
    assert r"\u0141ód\u017a.csv" in printed and r"\u0141ukasz" in printed


def test_csv_on_a_terminal_is_in_its_encoding(caplog):
    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    stream = Terminal(io.BytesIO(), "latin-1", write_through=True)
    write_csv(duckdb.sql("SELECT 'Łukasz' AS a, ['Zoë', 'Ł'] AS b"), stream)
    assert stream.buffer.getvalue() == b'a,b\n\\u0141ukasz,"[""Zo\xeb"", ""\\u0141""]"\n'
    assert "shown by their codes" in caplog.text
