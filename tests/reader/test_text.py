import pytest

from leidendb.errors import InputError
from tests.reader.helpers import T, read

AB, CD = ("a", "b", T, 1), ("c", "d", T + 1, 1)
ROWS = f"a,b,{T}\nc,d,{T + 1}\n"


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.rstrip(),
        "src,dst,time\n" + ROWS,
        "one party,other party,when\n" + ROWS,
        "Calls from March to May\n\nsrc,dst,time\n" + ROWS,
        "Report,,\nExported,2024-03-01,\n,,\nFrom,To,Date\n" + ROWS + ",,\n,,\n",
        "ends,,when\nsrc,dst,time\n" + ROWS,
        "A title\nwho,whom,when\n" + ROWS,
        "0,1,2\n" + ROWS,
        "# a, b, c\n%x\n#\n" + ROWS + "  # done, at, 5\n",
        f"#ts,source,target\n{T},a,b\n{T + 1},c,d\n",
        f"sep=;\nsrc;dst;time\na;b;{T}\nc;d;{T + 1}\n",
        f",src,dst,time\n0,a,b,{T}\n1,c,d,{T + 1}\n",
        f",who,whom,when\n0,a,b,{T}\n1,c,d,{T + 1}\n",
        f'"src" "dst" "time"\n"1" "a" "b" {T}\n"2" "c" "d" {T + 1}\n',
        f"src,dst,time,\na,b,{T},\nc,d,{T + 1}\n",
        f"a,b,{T},\nc,d,{T + 1},\n",
        f'src, dst, time\n "a" , "b", {T}\nc , d , {T + 1}\n',
        f"src,dst,time\na,b,{T}\n\ufeffsrc,dst,time\nc,d,{T + 1}\n",
        f"  a \t b   {T}  \n\n \t \nc\td {T + 1}\n",
        f"a b\t{T}\nc d\t{T + 1}\n",
        f"{T}|a|b\r{T + 1}|c|d\r\n",
        "a b 2024-03-01 11:00:00\nc d 2024-03-01 12:00:01 +01:00\n",
        "src dst time\na b 2024-03-01 11:00:00 AM\nc d 2024-03-01 11:00:01 AM\n",
        "src dst date time\na b 2024-03-01 11:00:00\nc d 2024-03-01 11:00:01\n",
        "time,src,dst,date\n11:00,a,b,2024-03-01\n11:00:01,c,d,2024-03-01\n",
        "src,dst,date,time\na,b,20240301,11:00\nc,d,20240301,11:00:01\n",
        "src;dst;Date (local);Time\na;b;1 Mar 2024;11:00\nc;d;1 Mar 2024;11:00:01\n",
        "a,b,2024-03-01,11:00\nc,d,2024-03-01,11:00:01\n",
        f'src,dst,time,note\na,b,{T},"one\n# two, ""three""\n\nfour"\nc,d,{T + 1},5" disk\n',
        f"Source,Target,Type,Id,Label,timeset,Weight\na,b,Directed,0,,<[{T}.0]>,1.0\nc,d,Directed,1,,<[{T + 1}.0]>,1\n",
        f",u,i,ts,label,idx\n0,a,b,{T}.0,0,1\n1,c,d,{T + 1}.0,0,2\n",
        f"user_id,item_id,timestamp,state,features\na,b,{T},0,1,2,3,4,5,6\nc,d,{T + 1},0,1,2,3,4,5,6\n",
    ],
)
def test_layouts_need_no_flags(write, text):
    assert read(write(text)) == [AB, CD]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_recognised(write, encoding):
    assert read(write(f"src,dst,time\r\nZoë,東京,{T}\r\n".encode(encoding))) == [("Zoë", "東京", T, 1)]


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "José"), ("cp1251", "Иван"), ("shift_jis", "表")])
def test_a_code_page_is_asked_for(write, encoding, name):
    path = write(f"src,dst,time\na,b,{T}\n{name},b,{T}\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 3: it is not UTF-8 text.*--encoding"):
        read(path)
    assert read(path, encoding=encoding)[1][0] == name


def test_ids_stay_as_written(write):
    ids = [
        "007",
        "7",
        "18446744073709551616",
        "NA",
        "null",
        "C#",
        "50%",
        "1.6",
        "1.0",
        "1e3",
        "Ann Lee",
        "é",
        "u",
    ]
    for delimiter in ",;\t|":
        text = "".join(f"{name}{delimiter} {name} {delimiter}{T}\n" for name in ids)
        assert read(write(text)) == [(name, name, T, 1) for name in ids]


def test_separators_inside_quotes_have_no_say(write):
    assert read(write(f'"a,\n#" "b," "{T}"\n')) == [("a,\n#", "b,", T, 1)]
    assert read(write('"a%;" "a,-#" "Mar 1, 2024 11:00"\n')) == [("a%;", "a,-#", T, 1)]


def test_a_late_odd_id_does_not_change_with_the_ids_before_it(write):
    rows = read(write(f"7 8 {T}\n" * 60_000 + f"007 1.6 {T}\n"))
    assert (len(rows), rows[-1]) == (60_001, ("007", "1.6", T, 1))


def test_a_float_column_names_whole_nodes(write):
    path = write(f"src,dst,time\n7.0,8,{T}\n10.0,7,{T}\n")
    assert [row[:2] for row in read(path)] == [("7", "8"), ("10", "7")]
    assert read(path, exact_ids=True)[0][0] == "7.0"
    assert read(write(f"1.0,1.5,{T}\n"))[0][:2] == ("1.0", "1.5")
    assert read(write(f"src,dst,time\n7.0,8.0,{T}\nx,y,z\n"), skip_bad_rows=True) == [("7", "8", T, 1)]


@pytest.mark.parametrize("first", ["u v", "i j", "from to"])
def test_an_edge_between_nodes_named_like_columns_is_kept(write, first):
    assert len(read(write(f"{first} {T}\nx y {T}\n"))) == 2
    assert len(read(write(f"{first}\nx {first.split()[0]}\n"), at="2024-03-01")) == 2
    assert len(read(write(f"x y\n{first}\n"), at="2024-03-01")) == 2


def test_a_first_row_that_may_be_a_header_is_asked_about(write):
    path = write("who,whom\n" + "ann,bob\nbob,cy\n" * 15)
    with pytest.raises(InputError, match="--header or --no-header"):
        read(path, at="2024-03-01")
    assert [len(read(path, at="2024-03-01", header=header)) for header in (True, False)] == [30, 31]


def test_hashtags_are_not_dropped_as_comments(write):
    path = write(f"src,dst,time\n#python,#java,{T}\nc,#d,{T}\n")
    with pytest.raises(InputError, match=r"line 2: .*--comments or --no-comments"):
        read(path)
    assert [row[0] for row in read(path, comments=False)] == ["#python", "c"]
    assert [row[0] for row in read(path, comments=True)] == ["c"]
    with pytest.raises(InputError, match="--no-comments"):
        read(write(f"#python #java {T}\n#go #c {T}\n"))


@pytest.mark.parametrize(
    "text", ["", "\n\n", "src,dst,time\n", "src dst ts", "# nothing today\n", "who;whom;when\n"]
)
def test_a_file_without_rows_is_no_error(write, ledger, text):
    assert ledger.read(write(text)) == []
    assert ledger.source.receipt is None
    assert "no rows" in ledger.notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f",b,{T},1", "the src id is empty"),
        (f"a, ,{T},1", "the dst id is empty"),
        (f"a\0,b,{T},1", "holds a NUL"),
        (f"{'a' * 4_097},b,{T},1", "over 4,096 bytes"),
        ("a,b,soon,1", "time 'soon' is not in seconds"),
        ("a,b,,1", "the time is empty"),
        (f"a,b,{T}000,1", "outside the years"),
        (f"a,b,{T},-3", "weight -3 is negative.*--ignore weight"),
        (f"a,b,{T},0", "is zero"),
        (f"a,b,{T},NaN", "is not a number"),
        (f"a,b,{T},inf", "infinite|not a number"),
        (f"a,b,{T},1e30", "out of range"),
        (f"a,b,{T},", "the weight is empty"),
        (f"a,b,{T}", "3 fields where 4"),
        (f"a,b,{T},1,5", "5 fields where 4"),
        (f'"a,b,{T},1', "a quote is not closed"),
        (f'"a"x,b,{T},1', "a quote is not closed"),
    ],
)
def test_a_bad_row_is_named_or_set_aside(write, ledger, row, cause):
    path = write(f'src,dst,time,weight\n\n"a\nb",c,{T},1\n# note\n{row}\nc,d,{T},2\nc,d,{T},3\n', "calls.csv")
    with pytest.raises(InputError, match=f"calls.csv, line 6: .*({cause}).*--skip-bad-rows"):
        read(path)
    assert ledger.lines(path, skip_bad_rows=True) == [3, 7, 8]
    assert [(bad["line"], bad["content"][:1]) for bad in ledger.rejected] == [(6, row[:1])]


@pytest.mark.parametrize("first", ["1,2,oops", "c,b,oops", "x,y,", "x,y,n/a", "1,2", "1"])
def test_a_bad_first_row_is_not_taken_for_a_header(write, first):
    with pytest.raises(InputError, match="line 1:"):
        read(write(f"{first}\n{ROWS}{ROWS}"))


def test_the_earliest_bad_row_is_the_one_reported(write):
    with pytest.raises(InputError, match="line 2: time"):
        read(write(f"src,dst,time\na,b,x\n,b,{T}\na,b\na,b,{T}\n"))


def test_messages_hold_nothing_that_a_terminal_acts_on(write):
    with pytest.raises(InputError, match=r"\\x1b\[2J") as error:
        read(write(f"src,dst,time\na,b,{T}\na,b,\x1b[2J\n"))
    assert str(error.value).isprintable()


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (["1,5", "1.200", "1 234,5"], [1.5, 1200, 1234.5]),
        (["1.5", "1,200", "1,234.5", "2e-3"], [1.5, 1200, 1234.5, 0.002]),
        (["1,250"] * 30 + ["0,5"], [1.25] * 30 + [0.5]),
    ],
)
def test_the_decimal_mark_is_decided_over_the_file(write, small_blocks, weights, expected):
    path = write("src;dst;time;weight\n" + "".join(f"a;b;{T};{weight}\n" for weight in weights))
    assert [row[3] for row in read(path)] == expected


@pytest.mark.parametrize(("weight", "point", "comma"), [("1,200", 1200, 1.2), ("1.200", 1.2, 1200)])
def test_a_doubtful_decimal_mark_is_asked_for(write, weight, point, comma):
    path = write(f"src;dst;time;weight\na;b;{T};{weight}\n")
    with pytest.raises(InputError, match=r"line 2: .*--decimal"):
        read(path)
    assert [read(path, decimal=mark)[0][3] for mark in ".,"] == [point, comma]


def test_a_line_that_is_too_long_is_refused(write):
    with pytest.raises(InputError, match="line 3: it is over 4 MiB long"):
        read(write(ROWS + "x" * (5 << 20) + "\n"), skip_bad_rows=True)
    with pytest.raises(InputError, match="line 1: it is over 4 MiB long"):
        read(write("x," * (5 << 20)))
