import pyarrow as pa
import pyarrow.compute as pc
import pytest

from leidendb.errors import InputError
from leidendb.store.row_ops import CLEAR
from tests.reader.helpers import read

DATED = {"at": "2024-01-01"}


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "rows", "nodes", "options"),
    [
        ("CollegeMsg.txt.gz", 59_835, 1_899, {}),
        ("collegemsg-us-dates.csv.gz", 59_835, 1_899, {}),
        ("sx-mathoverflow.txt.gz", 506_550, 24_818, {}),
        ("email-Eu-core-temporal.txt.gz", 332_334, 986, {}),
        ("soc-sign-bitcoinotc.csv.gz", 35_592, 5_881, {"ignore": "weight"}),
        ("workplace_InVS15_tij.dat.gz", 78_249, 217, {}),
        ("workplace_InVS_tij.dat.zip", 9_827, 92, {}),
        ("primaryschool.csv.gz", 125_773, 242, {}),
        ("out.dnc-temporalGraph", 39_264, 1_891, {}),
        ("ia-contact.edges", 28_244, 274, {}),
        ("dblp.csv.gz", 1_049_866, 317_080, DATED),
        ("email-Enron.txt.gz", 367_662, 36_692, DATED),
    ],
)
def test_public_files_load_without_column_flags(shared_data, ledger, name, rows, nodes, options):
    table = ledger.table(shared_data / name, **options)
    assert len(table) == rows
    assert ledger.notes == []
    assert len(pc.unique(pa.chunked_array(table["src"].chunks + table["dst"].chunks))) == nodes


def test_the_us_dates_twin_has_the_same_pairs(shared_data):
    epochs, dates = (read(shared_data / name) for name in ("CollegeMsg.txt.gz", "collegemsg-us-dates.csv.gz"))
    assert [row[:2] for row in epochs] == [row[:2] for row in dates]
    assert all(0 <= epoch[2] - date[2] < 60 for epoch, date in zip(epochs, dates, strict=True))


def test_negative_ratings_name_the_ways_out(shared_data, ledger):
    path = shared_data / "soc-sign-bitcoinotc.csv.gz"
    with pytest.raises(
        InputError, match=r"line 597: weight -1 is negative.*--ignore weight.*--skip-bad-rows"
    ):
        read(path)
    ledger.table(path, skip_bad_rows=True)
    assert len(ledger.rejected) == 3_563


@pytest.mark.parametrize("name", ["greene-birth-death", "greene-merge-split"])
def test_snapshots_load(shared_data, ledger, name):
    for step in range(1, 11):
        path = shared_data / name / "edges" / str(step)
        ops = ledger.table(path, at=f"2024-01-{step:02}", snapshot=True)["op"].to_pylist()
        assert (len(ops), ops.count(CLEAR)) == (path.read_text().count("\n") + 1, 1)
