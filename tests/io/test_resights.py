import io

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from sslbayes import DataError, DataWarning, read_resights
from sslbayes.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")
NAN = np.nan
MEANING = {"B": (1, 1), "N": (1, 0), "U": (1, NAN), "0": (0, NAN), "K": (0, 1), ".": (NAN, NAN)}
CODES = {1: "birth", 2: "no birth"}
HEAD = "animal,year,seen,birth\n"
histories = st.lists(
    st.tuples(st.integers(0, 4), st.sampled_from("BNU"), st.text("BNU0K.", min_size=4, max_size=4)),
    max_size=5,
).map(lambda rows: ["BN0BN", *(("0" * wait + first + rest)[:5] for wait, first, rest in rows)])


@given(histories)
@settings(max_examples=12)
def test_every_layout_says_the_same(tmp_path_factory, rows):
    expected = np.array([[MEANING[code] for code in row] for row in rows], float)
    for i, row in enumerate(rows):
        expected[i, : len(row) - len(row.lstrip("0"))] = NAN
    names, years = [f"A{i}" for i in range(len(rows))], range(2001, 2006)
    wide = pd.DataFrame(map(list, rows), pd.Index(names, name="Brand"), [f"X{y}" for y in years])
    coded = (
        wide.set_axis(years, axis=1)
        .reset_index()
        .melt("Brand", var_name="year", value_name="state")
    )
    long = coded.assign(
        seen=[MEANING[x][0] for x in coded.state], birth=[MEANING[x][1] for x in coded.state]
    )
    path = tmp_path_factory.mktemp("mark") / "study.inp"
    path.write_text(
        "".join(f"/* {name} */ {row} 1;\n" for name, row in zip(names, rows, strict=True))
    )
    codes = {"K": "unseen birth"}
    found = [read_resights(each, codes=codes) for each in (wide, coded, long.drop(columns="state"))]
    found += [read_resights(path, codes=codes, first_year=2001), read_resights(found[0])]
    printed = CliRunner().invoke(app, ["read", "resights", str(path), "--code", "K=unseen birth"])
    found.append(
        read_resights(pd.read_csv(io.StringIO(printed.stdout))).assign_coords(year=list(years))
    )
    for data in found:
        assert (list(data["animal"]), list(data["year"])) == (names, list(years))
        np.testing.assert_array_equal(np.stack([data["seen"], data["birth"]], axis=-1), expected)


def test_a_list_of_sightings_is_filled_in(write):
    text = "Female,Year,Pup,Age,Region,Ice,Days\nA,2001,no,5,East,3,1\n"
    text += "A,2004,yes,,,4,3+\nB,2002,1,9,West,5,2\n"
    with pytest.warns(DataWarning, match="2003, with no record, as not surveyed"):
        data = read_resights(write(text + "B,2001,0,8,west,3,2\n"))
    np.testing.assert_array_equal(data["seen"], [[1, 0, NAN, 1], [1, 1, NAN, 0]])
    np.testing.assert_array_equal(data["age"], [[5, 6, 7, 8], [8, 9, 10, 11]])
    np.testing.assert_array_equal(data["ice"], [3, 5, NAN, 4])
    assert list(data["region"]) == ["East", "West"]
    assert list(data["days"][0]) == ["1", "", "", "3+"]


def test_a_blank_is_not_seen_only_if_nothing_else_says_so(write):
    text = "id,2001,2002,2003\nA,B,,N\nB,N,B,{}\n"
    assert read_resights(write(text.format("B")))["seen"][0, 1] == 0
    assert read_resights(write(text.format("0")))["seen"][0, 1].isnull()


def test_zeros_that_fill_unseen_years_are_not_known_births(write):
    rows = "".join(f"A,{2000 + t},0,0\n" for t in range(1, 7))
    data = read_resights(write(f"{HEAD}A,2000,1,1\n{rows}"))
    assert data["birth"].count() == 1
    assert "taken as unknown" in data.notes


def test_mark_frequencies_groups_comments_and_losses(write):
    text = "/* Two groups;\n one covariate */\n1020 2 1 3.5; 0120 0 -1 2; /* 1111 1 1 1; */"
    text += "\n2201 0 0 1 ;"
    data = read_resights(
        write(text, "a.INP"), codes=CODES, groups=["young", "old"], first_year=1990
    )
    assert list(data["group"]) == ["young", "young", "old", "old"]
    assert list(data["covariate_1"]) == [3.5, 3.5, 3.5, 2]
    np.testing.assert_array_equal(data["seen"][2:], [[1, 0, 1, 0], [NAN, 1, 1, NAN]])
    np.testing.assert_array_equal(data["birth"][2:], [[1, NAN, 0, NAN], [NAN, 1, 0, NAN]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "A,2001,1,0\nB,2001,0,1\nB,2002,1,0\n",
            "row 3, animal 'B', year 2001: a birth before",
        ),
        (HEAD + "A,2001,1,0\nA,2002,1,7\n", "row 3, animal 'A', year 2002: unknown code '7'"),
        ("id,2001,2002\nA,B,N\nC,0,Q\n", "row 3, animal 'C', year 2002: unknown code 'Q'"),
        (
            HEAD + "A,2001,1,0\na,2001,1,1\n",
            "row 3, animal 'A', year 2001: conflicts .* row 2, in birth",
        ),
        ("animal,year,seen\nA,2001,1\n", "animal 'A', year 2001: no breeding state"),
        (HEAD + "A,2001,1,\nA,2002,1,\n", "animal 'A', year 2001: no breeding state"),
        ("id,2001,2002\nA,0,1\n", "animal 'A', year 2002: no breeding state"),
        ("id,year,seen,state\nA,2001,0,B\n", "animal 'A', year 2001: .* contradicts"),
        ("id,2001,2002*\nA,B,N\n", "not plainly one year"),
        (HEAD + "A,1801,1,0\nA,2001,1,1\n", "over the limit"),
        ("id,year,there,birth\nA,2001,1,1\nA,2002,0,\n", "no 'seen' column"),
        (HEAD + "A,98,1,0\n", "four-digit year"),
        (HEAD + "A,2001,0,\n", "no animal is ever seen"),
        (HEAD + ",2001,1,1\n", "names no animal"),
    ],
)
def test_bad_tables(write, text, message):
    with pytest.raises(DataError, match=message):
        read_resights(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("120 1;\n/* Z9 */ 013 1;", "row 2, animal '.*', year 3: unknown code '3'"),
        ("120 1;\n12 1;", "row 2: 2 occasions"),
        ("120 1\n012 1;", "'012' is not a frequency"),
        ("120 1", "does not end with a semicolon"),
        ("120 1.5;", "whole number"),
        ("120 1 4;", "Name the groups"),
        ("120 99999999999;", "over the limit"),
        ("/* 120 1;", "never closed"),
        ("", "no histories"),
    ],
)
def test_bad_mark_files(write, text, message):
    with pytest.raises(DataError, match=message):
        read_resights(write(text, "bad.inp"), codes=CODES)


def test_real_files(shared):
    folder = shared / "data/resights"
    data, plain = read_resights(folder / "females.csv"), pd.read_csv(folder / "females.csv")
    assert (data.sizes["animal"], data["seen"].count()) == (411, len(plain))
    assert (data["birth"].sum(), data["region"].dims) == (plain["birth"].sum(), ("animal",))
    lines = [line.split() for line in (folder / "sooty.inp").read_text().splitlines()]
    data = read_resights(folder / "sooty.inp", codes=CODES)
    assert data["birth"].sum() == sum(row.count("1") * int(times) for row, times, _ in lines)
    with pytest.raises(DataError, match="unknown code '1'"):
        read_resights(folder / "sooty.inp")
    with pytest.raises(DataError, match=r"animal .*, year 1: no breeding state"):
        read_resights(folder / "dipper.inp")


@pytest.mark.parametrize(
    "text",
    [
        "id,ch\na,BN0\nb,0BB\nc,0BB",
        "ch,freq\nBN0,1\n0BB,2",
        "ch\nB N 0\n0 B B\n0 B B",
        "ch\n120\n11\n11",
        "V1,V2,V3\nB,N,0\n0,B,B\n0,B,B",
        "2011,2012,2013\nB,N,0\n0,B,B\n0,B,B",
        "Ring,2010/11,2011/12,2012/13\na,B,N,0\nb,0,B,B\nc,0,B,B",
    ],
)
def test_histories_as_strings_or_without_names(write, text):
    first = None if "2012" in text else 2011
    data = read_resights(write(text), first_year=first, codes={1: "birth", 2: "no birth"})
    assert data.year.values.tolist() == [2011, 2012, 2013]
    np.testing.assert_array_equal(data.seen, [[1, 1, 0], [np.nan, 1, 1], [np.nan, 1, 1]])
    np.testing.assert_array_equal(data.birth, [[1, 0, np.nan], [np.nan, 1, 1], [np.nan, 1, 1]])


def test_odd_history_strings(write):
    removed = read_resights(write("ch,freq\nB00,-1\nBNB,1"))
    np.testing.assert_array_equal(removed.seen, [[1, np.nan, np.nan], [1, 1, 1]])
    with pytest.raises(DataError, match=r"row 3, column 'ch'.*3 occasions"):
        read_resights(write("ch\nB00\nBN"))


def test_a_year_in_which_nobody_was_seen(write, read):
    path = write("B0N 3;\nN0B 2;", "females.inp")
    table, said = read("resights", path, "--first-year", 2019)
    assert "No marked animal at all was seen in 2020" in said
    assert "(--unsurveyed 2020)" in said
    assert (table["seen"][table["year"] == 2020] == 0).all()
    table, said = read("resights", path, "--first-year", 2019, "--unsurveyed", 2020)
    assert table["seen"][table["year"] == 2020].isna().all()
    assert "No marked" not in said
    with pytest.raises(DataError, match="2019 is not one of the years with no sighting"):
        read_resights(path, first_year=2019, unsurveyed=[2019])


def test_where_keeps_a_group_of_a_mark_file(write):
    path = write("BN 3 0;\nNB 0 2;", "females.inp")
    data = read_resights(path, groups=["east", "west"], where={"group": "west"})
    np.testing.assert_array_equal(data.birth, [[0, 1]] * 2)


def test_numbered_classes_stay_classes(tmp_path):
    table = pd.DataFrame({"animal": list("abc"), "year": 2001, "birth": 1}, dtype=object)
    table = table.astype({"year": int, "birth": int}).assign(colony=pd.Categorical(["1", "2", "3"]))
    rdata.write_rds(tmp_path / "females.rds", table)
    for source in (table.assign(colony=pd.Categorical([1, 2, 3])), tmp_path / "females.rds"):
        assert read_resights(source).colony.values.tolist() == ["1", "2", "3"]


@pytest.mark.parametrize("unseen", ["0", "0.0", "", "not seen"])
def test_negative_frequency_removes_her_however_unseen_years_are_written(write, unseen):
    text = f"2001,2002,2003,freq\nB,N,B,1\nB,{unseen},{unseen},-1\n"
    np.testing.assert_array_equal(read_resights(write(text))["seen"], [[1, 1, 1], [1, NAN, NAN]])
