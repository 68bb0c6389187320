import subprocess
import sys

import pytest

from tests.reader.forms import CSV

RUN = """
import sys
from leidendb.cli import main
try:
    main()
finally:
    print(*sys.modules)
"""


@pytest.mark.slow
def test_the_command_line_imports_only_what_the_source_needs(write, tmp_path):
    command = [sys.executable, "-c", RUN, "ingest", tmp_path / "store", write(CSV), "--dry-run"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "60 rows would be added" in output
    unwanted = {"pandas", "openpyxl", "scipy", "pyspark", "leidendb.sources.formats.gexf"}
    assert unwanted.isdisjoint(output.split())
