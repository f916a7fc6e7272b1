"""Every way of saving a table gives the clean file's result, or an error that names the place."""

import gzip
import io
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sslbayes import DataError
from sslbayes._core import limits
from sslbayes.io import read_counts, read_covariates, read_hauls, write_csv

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")
reuses_file = settings(suppress_health_check=list(HealthCheck))

CLEAN = """site,latitude,longitude,year,nonpups,pups
Île Verte,60.25,-146.5,1978,2463,0
Île Verte,60.25,-146.5,1980,310.5,
Gull Rock,52.5,178.25,1979,,12
"""
FRAME = pd.read_csv(io.StringIO(CLEAN))
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("2463", '"2,463"'),
        CLEAN.replace("2463", "2\u202f463"),
        CLEAN.replace("2463", "２４６３"),
        CLEAN.replace(",,", ",NA,"),
        CLEAN.replace("-146.5", "213.5"),
        CLEAN.replace("-146.5", "146.5 W").replace("178.25", "E178.25"),
        CLEAN.replace("-146.5", "146°30'W").replace("60.25", "60 15 00 N"),
        CLEAN.replace("Île", "I\u0302le"),
        CLEAN.replace("site,lat", "Rookery Name,LAT").replace("nonpups", "Non-Pup count"),
        CLEAN.replace("pups\n", "pups\n,(deg),(deg),,(animals),(animals)\n"),
        f"Counts by site, year\n\n{CLEAN},,,,,\nTotal,,,,2773.5,12\nSource: our survey\n",
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("2463", "2.463"),
    ],
    ids=lambda content: "",
)
def test_text_forms(write, content):
    xr.testing.assert_equal(read_counts(write(content)), read_counts(FRAME))


@pytest.mark.parametrize(
    ("header", "east"), [("Longitude (°W)", -150), ("LongW", -150), ("Longitude (E/W)", 150)]
)
def test_side_in_header(write, header, east):
    assert read_counts(write(f"site,{header},year,pups\nA,150,2000,1")).longitude == east


@pytest.mark.parametrize(
    ("headers", "sign"),
    [
        ("Latitude (N-S),Longitude (E-W)", 1),
        ("Latitude..N.S.,Longitude..E.W.", 1),
        ("Latitudes,Longitudes", 1),
        ("LatitudeSouth,LongitudeDegreesWest", -1),
    ],
)
def test_a_header_gives_a_side_only_if_it_names_one(write, headers, sign):
    columns = dict(zip(("latitude", "longitude"), headers.split(","), strict=True))
    counts = read_counts(write(f"site,{headers},year,pups\nA,50,150,2000,1"), columns=columns)
    assert (counts.latitude.item(), counts.longitude.item()) == (50 * sign, 150 * sign)


def test_r_files(tmp_path):
    frame = FRAME.astype({"site": object})
    rdata.write_rds(tmp_path / "a.rds", frame)
    rdata.write_rda(tmp_path / "a.rda", {"counts": frame})
    for name in ("a.rds", "a.rda"):
        xr.testing.assert_equal(read_counts(tmp_path / name), read_counts(FRAME))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path = tmp_path / "a.xlsx"
    pups = [["Our survey"], [], ["Site", 2000, 2001], ["A", 0, None], ["B", 3, 4]]
    dated = [["site", "date", "nonpups"], ["A", date(2000, 6, 7), 5]]
    counts = read_counts(workbook(path, About=[["Read me"]], Pups=pups))
    np.testing.assert_array_equal(counts.pups, [[0, np.nan], [3, 4]])
    with pytest.raises(DataError, match=r"several tables.*--sheet"):
        read_counts(workbook(path, Pups=pups, Dated=dated))
    assert read_counts(path, sheet="dated").nonpups.sel(year=2000) == 5
    with pytest.raises(DataError, match="cell B2: a formula"):
        read_counts(workbook(path, Pups=[["site", 2000, 2001], ["A", "=1+2", 3]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("site,year,pups\n", "no rows"),
        ("site,year,pups\nA,2000,", "every count is empty"),
        ("site,pups\nA,1", "no 'year' column.*--column"),
        ("site,year,wind\nA,2000,1", "no 'count' column"),
        ("beach,region,year,pups\nA,E,2000,1\nB,E,2000,9", "no 'site' column"),
        ("site,year,pups,Pups\nA,2000,1,2", "more than one 'pups'"),
        ("Title\nsite,year,pups\n\nA,2000,-4", "row 4, column 'pups': -4 is negative"),
        ("site,year,pups\nA,2000,many", "row 2, column 'pups': 'many'"),
        ("site,year,pups\nA,2000,-", "--missing"),
        ("site,year,pups\nA,2000,1e999", "not a number"),
        ("site,year,pups\nA,2000,1e9", "over the limit"),
        ("site,year,pups\nA,78,1", "row 2, column 'year'"),
        ("site,year,pups\nA,2000.5,1", "row 2, column 'year'"),
        ("site,year,pups\n,2000,1", "row 2, column 'site'"),
        ("site,year,pups,\nA,2000,2,463", "row 2, column 4"),
        ("site,year,pups\nA,2000,2.463", "--decimal"),
        ("site;year;pups\nA;2000;2,463", "--decimal"),
        ("site;year;pups\nA;2000;2,5\nA;2001;2.5", "row 3.*--decimal"),
        ('site,year,pups\n"A,2000,1\nB,2000,2', "row 2.*quotation"),
        ("site,lat,year,pups\nA,95,2000,1", "not a latitude"),
        ("site,lon,year,pups\nA,-150 E,2000,1", "not a longitude"),
        ("site,2000,2001*\nA,1,2", r"column '2001\*'"),
        ("site,year,pups\nМыс,2000,1".encode("cp1251"), "row 2.*--encoding"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"RDX2\nX\n cut short", "not a readable R"),
        (b"\x1f\x8b cut short", "damaged"),
    ],
)
def test_bad_tables_name_the_place(write, content, message):
    with pytest.raises(DataError, match=rf"survey\.csv.*{message}"):
        read_counts(write(content))


def test_options_settle_what_the_file_does_not(write):
    path = write("Beach;year;pups\nМыс;2000;2,463\nМыс;2001;-\nМыс;2002;0".encode("cp1251"))
    options = {"encoding": "cp1251", "missing": ["-"], "columns": {"site": "beach"}}
    for decimal, first in ((".", 2463), (",", 2.463)):
        counts = read_counts(path, decimal=decimal, **options)
        np.testing.assert_array_equal(counts.pups.sel(site="Мыс"), [first, np.nan, 0])


def test_limits(write):
    with pytest.raises(DataError, match="50 MB"):
        read_counts(write(bytes(limits.FILE_BYTES + 1)))
    with pytest.raises(DataError, match="1,000,000 rows"):
        read_counts(write("site,year,pups\n" + "A,2000,1\n" * (limits.ROWS + 1)))
    with pytest.raises(DataError, match="site-years"):
        read_counts(pd.DataFrame({"site": range(4000), "year": [1700, 2200] * 2000, "pups": 1}))


@reuses_file
@given(
    cells=st.dictionaries(
        st.tuples(
            st.sampled_from(["A", "NA", "=1+1", "'-x", "Bay; N, S", 'The "Rock"', "007"]),
            st.integers(1990, 1995),
        ),
        st.integers(0, 4 * 10**6).map(lambda quarters: quarters / 4),
        min_size=1,
    ),
    wide=st.booleans(),
)
def test_what_is_written_is_read(tmp_path, cells, wide):
    frame = pd.Series(cells, name="pups").rename_axis(["site", "year"])
    write_csv(frame.unstack() if wide else frame.to_frame(), tmp_path / "pups.csv")
    assert read_counts(tmp_path / "pups.csv").pups.to_series().dropna().to_dict() == cells


@reuses_file
@given(
    header=st.sampled_from(
        ["site,year,pups", "site,date,pups", "site,2000,lon", "year,lat,lon,depth,cod", ""]
    ),
    rows=st.lists(
        st.lists(st.sampled_from(["2000", "1", "", "A", "6/7/2000"]) | st.text(max_size=4)),
        max_size=3,
    ),
    reader=st.sampled_from([read_counts, read_hauls, read_covariates]),
)
def test_any_text_is_read_or_refused(write, header, rows, reader):
    width = header.count(",") + 1
    path = write("\n".join([header, *(",".join(row[:width]) for row in rows)]), "pups.csv")
    try:
        assert isinstance(reader(path), xr.Dataset)
    except DataError as error:
        assert "pups.csv" in str(error)
