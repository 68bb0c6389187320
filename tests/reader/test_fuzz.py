"""Damaged files and odd options end in sound rows or a clear error. Set LEIDENDB_FUZZ to a factor for a longer run."""

import os
import random
import re

import numpy as np
import pyarrow as pa
import pytest

from leidendb.errors import InputError, SettingsError
from leidendb.sources.options import CHOICES, ROLES
from leidendb.sources.protocol import LASTS, MAX_WEIGHT, MIN_WEIGHT
from leidendb.steps import EARLIEST, LATEST
from leidendb.store.row_ops import ADD
from tests.reader.forms import FORMS, NAMES, STREAM, TABLE, text, workbook
from tests.reader.helpers import Ledger, T, age

FACTOR = int(os.environ.get("LEIDENDB_FUZZ", "1"))
SEEDS = [
    *FORMS.values(),
    f"user_id,item_id,t,end,features\n,,ms,,\n1,1,{T},,0.5,1\n2,1,{T},{T + 9},1,2\nTotal,,,,3\n".encode(),
    b'from_a,to_a,date,time,end_date,end_time,op\r\n"a\rb",c,1/2/2024,3:04,13/2/2024,5:06,add\r\n',
    f'source,target,cc,time\na,"b@x.y, c@x.y",7.0,{T}\n1,"[\'b\', \'c\\x41\']",NA,{T}\n2,"{{1e+05;3}}",,{T}\n'.encode(),
    b'{"source":1,"target":[2,"a",null,[3],true],"time":2460000.5}\n{"source":2,"target":[],"time":2460001}\n',
    b"source,target,year,month,day,hour\na,b,2024,3,1,5\nb,c,2024,Mar,2,6\n",
    b"a;b;Sun Nov 3 01:30:00 PST 2024\nb;c;2024-11-03 01:30 PDT\n",
    b"%MatrixMarket matrix coordinate real general\n3 4 2\n1 2 0.5\n3 4 1\n",
    text("{0} {1} -1 {2}\n", "% asym dynamic\n", STREAM[:5]).encode(),
    b"a b {'weight': np.float64(2.0), 'time': datetime.date(2024, 3, 1), 'x': [1]}\nb c {}\n",
    b"""<gexf><graph mode="dynamic" timezone="Asia/Tokyo"><attributes class="edge">
    <attribute id="0" title="weight"><default>2</default></attribute></attributes>
    <nodes><node id="a" start="2024-01-01" end="2025-01-01"/></nodes><edges><edge source="a" target="b"/>
    <edge source="a" target="c" intervals="[2024-02-01, 2024-03-01)"><attvalues>
    <attvalue for="0" value="3" start="2024-02-02"/></attvalues></edge></edges></graph></gexf>""",
    b"""<graphml><key id="n" for="node" attr.name="name"/><key id="t" attr.name="year"><default>2001</default></key>
    <graph><node id="n0"><data key="n">a</data></node><edge source="n0" target="n1"/><hyperedge/></graph></graphml>""",
]
WORDS = [
    *(
        "",
        " ",
        "0",
        "-1",
        "1e400",
        "9" * 25,
        "1.5",
        "1,5",
        "nan",
        "inf",
        "-0",
        "\\N",
        "#N/A",
        "Total",
        "ms",
        "é\0",
    ),
    *(
        "2024-02-30",
        "9999-12-31",
        "0001-01-01",
        "12:00",
        "01/02/03",
        "2024-03-01T00:00+23:59",
        "٣",
        "²",
        "{}",
    ),
    *(
        "source",
        "time",
        "day",
        "weight",
        "op",
        "clear",
        "end",
        "endopen",
        "start",
        "id",
        "edge",
        "graph",
        "column 1",
    ),
]
COLUMNS = [*NAMES, 1, 2, 3, 4, 5, "end", "start", "id", "end_date"]
OPTIONS = {
    **dict.fromkeys((*ROLES, "ignore"), COLUMNS),
    **{name: CHOICES[name] for name in ("time_unit", "date_order", "decimal", "format")},
    **dict.fromkeys(("snapshot", "exact_ids", "header", "comments"), (True, False)),
    "at": ["2024-01-01", "0200-01-02"],
    "src_prefix": ["", "u:", "{}\\1"],
    "dst": [*COLUMNS, [2, 3], ["target", 1]],
    "dst_prefix": ["x", ["a", "b"]],
    "dst_separator": ["", ",", [";", " "], "\\", "é|"],
    "null_id": ["", "NA", [0, "b"]],
    "time_format": ["%Y", "%d/%m/%Y %H:%M", "%y%m%d", "%Y %Z", "%Y{}"],
    "encoding": ["cp1252", "utf-16", "shift_jis", "utf-7", "cp037"],
    "delimiter": ["tab", "space", ";", "\\", "^", "\x1f", "{"],
}
TYPES = [
    pa.null(),
    pa.bool_(),
    pa.int8(),
    pa.uint64(),
    pa.float32(),
    pa.date32(),
    pa.time64("us"),
    pa.binary(),
]
TYPES += [pa.timestamp("s"), pa.timestamp("ns", "Asia/Tokyo"), pa.decimal128(30, 10), pa.large_string()]


def damaged(content, rng):
    for _ in range(rng.choice([0, 1, 1, 2, 3, 20])):
        place = rng.randrange(min(len(content), rng.choice([40, 200, 10**6])) + 1)
        start = content.rfind(b"\n", 0, place) + 1
        word = re.compile(rb"[\w.:/-]*").match(content, place).end()
        line = content[start : content.find(b"\n", place) + 1]
        mark = bytes([rng.choice(b"\"'\n\r,;\t #%[]{}<>&:-/.\\\0\xff")])
        begin, end, junk = rng.choice(
            [
                (place, place + rng.choice([0, 1, 30]), rng.choice([rng.randbytes(2), b"", mark, mark * 70])),
                (len(re.sub(rb"[\w.:/-]{1,30}\Z", b"", content[:place])), word, rng.choice(WORDS).encode()),
                (start, start + len(line), line * rng.choice([0, 2])),
            ]
        )
        content = content[:begin] + junk + content[end:]
    return content[: rng.choice([None] * 7 + [rng.randrange(200)])]


def odd_table(rng):
    table = TABLE[: rng.choice([0, 1, 3, 60])]
    for _ in range(rng.randrange(4)):
        kind, numbers = rng.choice(TYPES), rng.choices([0, 1, -1, 2**31 - 1, 2**63 - 1, None], k=len(table))
        try:
            column = pa.array(numbers, pa.int64()).cast(kind, safe=False)
        except pa.ArrowException:
            column = pa.array(rng.choices([*WORDS, None], k=len(table)), pa.string())
        if rng.random() < 0.2:
            column = pa.ListArray.from_arrays(
                sorted(rng.choices(range(len(table) + 1), k=len(table) + 1)), column
            )
        place = rng.randrange(table.num_columns)
        name = rng.choice([table.column_names[place], *WORDS[-13:]])
        table = rng.choice([table.set_column, table.add_column])(place, name, column)
    return table


def random_source(rng, path):
    kind = rng.random()
    if kind < 0.15:
        return odd_table(rng)
    if kind < 0.18:
        cells = [*WORDS[:15], 1e300, 2**60, -1.5, True, None, T, TABLE["time"][0].as_py()]
        content = workbook(Edges=[NAMES] + [rng.choices(cells, k=rng.randrange(6)) for _ in range(4)])
    else:
        content = damaged(rng.choice(SEEDS + SEEDS[len(FORMS) :]), rng)
    path.write_bytes(content)
    return age(path)


def check_one(seed, path):
    """Whether rows were read."""
    rng = random.Random(seed)
    source = random_source(rng, path)
    options = {
        name: rng.choice(OPTIONS[name])
        for name in rng.sample(list(OPTIONS), rng.choice([0, 0, 0, 1, 1, 2, 4]))
    }
    ledger = Ledger(rng.choice(["1d", "1y"]), rng.choice(["UTC", "America/Los_Angeles"]))
    try:
        rows = ledger.table(source, skip_bad_rows=rng.random() < 0.7, **options)
    except (InputError, SettingsError) as error:
        assert str(error).isprintable(), seed
        return False
    rows.validate(full=True)
    adds = rows.filter(np.asarray(rows["op"]) == ADD)
    times, weights = np.asarray(adds["ts"].cast(pa.int64())), np.asarray(adds["weight"])
    ends = np.asarray(adds["until"].cast(pa.int64()).fill_null(LASTS))
    assert ((times >= EARLIEST) & (times < LATEST) & (ends >= times)).all(), seed
    assert ((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)).all(), seed
    assert all(adds["src"].to_pylist() + adds["dst"].to_pylist()), seed
    return bool(len(rows))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("part", range(3))
def test_any_input_gives_sound_rows_or_a_clear_error(tmp_path, part):
    outcomes = [check_one(f"{part} {seed}", tmp_path / "edges") for seed in range(100 * FACTOR)]
    assert 0.1 < np.mean(outcomes) < 0.8
