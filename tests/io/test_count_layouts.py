"""Counts as people keep them. Every name and number here is made up."""

import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from sslbayes import DataError
from sslbayes.io import MixedRows, read_counts, stages_in, values_in

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")


def lines(text):
    return text.replace("|", "\n")


def brief(table):
    """A table or Dataset of counts as "A 2001 5|A 2002 7", with a value for each stage."""
    if isinstance(table, xr.Dataset):
        table = table[stages_in(table)].to_dataframe(["site", "year"]).reset_index()
    stages = [x for x in ("nonpups", "pups", "count") if x in table and table[x].notna().any()]
    rows = table.dropna(how="all", subset=stages)[["site", "year", *stages]].to_numpy().tolist()
    return "|".join(f"{site} " + " ".join(f"{x:g}" for x in rest) for site, *rest in rows)


LONE, TWO = "Site 2001 50|Site 2002 70", "A 2001 50|A 2002 70|B 2001 9"
PLANET = (
    "ID,Binomial,Common_name,Location,Country,Units,Method,2000,2001,2002|"
    "7,Aus_bus,Gull,A,Fiji,breeding pairs,census,NULL,50,70|"
    "8,Aus_bus,Gull,B,Fiji,breeding pairs,census,NULL,9,NULL"
)


@pytest.mark.parametrize(
    ("text", "word", "right"),
    [
        ("Year,Count|2001,50|2002,70", "count", LONE),
        ("Year,Total_count,Calves|2001,50,5|2002,70,6", "total count", LONE),
        ("Year,Wildebeest,Rainfall (mm)|2001,50,600|2002,70,810", "wildebeest", LONE),
        ("Year,Low,Best estimate,High|2001,40,50,60|2002,60,70,80", "best estimate", LONE),
        ("Season,Nests|2000/01,50|2001/02,70", "nests", LONE),
        ("Année;Effectif|2001;50|2002;70", "effectif", LONE),
        ("Start date,Count,Unit|2001-01-05,50,AON|2002-11-07,70,AON", "aon", LONE),
        ("Year,2001,2002|Nests,50,70|SE,4,6", "nests", LONE),
        ("Year,Count|-,-|2001,50|2002,70", "count", LONE),
        ("yr,N|1,50|2,70", "count", "Site 1 50|Site 2 70"),
        ("Year,A,B|2001,50,9|2002,70,", "count", TWO),
        ("Year,A,B,Total|2001,50,9,59|2002,70,,70", "count", TWO),
        ("Colony,2001,2002|A,50,70|B,9,|North total,59,70", "count", TWO),
        ("lek,year,visit1,visit2|A,2001,40,60|A,2002,70,|B,2001,9,9", "count", TWO),
        ("site,year,observer,n|A,2001,x,40|A,2001,y,60|A,2002,x,70|B,2001,x,9", "count", TWO),
        (PLANET, "breeding pairs", TWO),
        (
            "site_id,date,year,season,type,count,vantage|A,2001-12-20,2001,2001,nests,40,ground|"
            "A,2002-01-06,2002,2001,nests,60,aerial|A,NA,NA,2002,nests,70,ground|"
            "B,2002-01-09,2002,2001,nests,9,ground",
            "nests",
            TWO,
        ),
    ],
)
def test_counts_of_anything(write, text, word, right):
    counts = read_counts(write(lines(text)))
    assert (counts.counted, brief(counts)) == (word, right)


STAGED = "A 2001 50 20|A 2002 70 30"


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("site,year,what,n|A,2001,adult,50|A,2001,pups,20|A,2002,adults,70|A,2002,pups,30", STAGED),
        ("site,year,age,count|A,2001,adult,50|A,2001,pup,20|A,2002,adult,70|A,2002,pup,30", STAGED),
        ("site,year,day,adults|A,2001,165,50|A,2002,190,70|B,2001,166,9|B,2002,20,400", TWO),
        ("site,year,day,adults|A,2001,2001-06-14,50|A,2002,2002-07-09,70|B,2001,2001-06-15,9", TWO),
        ("site,YEAR,adults,year|A,2001,50,2001|A,2002,70,2002|B,2001,9,2001", TWO),
        ("site,year,pups|A,2000/01,50|A,2001/02,70|B,2000/01,9", TWO),
        ("year,pups|2001,50|2002,70", LONE),
        (
            "recordID,locality,eventDate,lifeStage,individualCount,remarks|k1,A,2001-06-14,pup,50,|"
            "k2,A,2002-07-09,pup,70,|k3,B,2001-06-15,pup,9,",
            TWO,
        ),
    ],
)  # fmt: skip
def test_pups_and_nonpups(write, text, right):
    counts = read_counts(write(lines(text)))
    assert "count" not in counts
    assert brief(counts) == right


def test_sites_headed_like_other_things(write):
    states = ["WY", "MT", "MO", "ID", "IN", "SE", "CO", "UT"]
    counts = read_counts(write(f"Year,{','.join(states)}\n2001,11,23,70,8,9,4,3,1"))
    assert counts.site.values.tolist() == states
    text = "Year,Tarn,Wren,Coast|2001,5,6,11|2002,7,9,16|2003,8,9,17"
    assert read_counts(write(lines(text))).site.values.tolist() == ["Tarn", "Wren"]


ISLANDS = (
    "island,colony,date,adults|Big,N,2001-06-14,30|Big,S,2001-06-14,20|Wee,N,2001-06-15,9|"
    "Big,N,2002-06-20,45|Big,S,2002-06-20,25"
)
COLONIES = "Big N 2001 30|Big N 2002 45|Big S 2001 20|Big S 2002 25|Wee N 2001 9"
SPECIES = "site,species_code,year,adults|A,GU,2001,50|A,TE,2001,3|A,GU,2002,70|B,GU,2001,9"
TWICE = "year,count|2001,20|2001,30|2002,70"


@pytest.mark.parametrize(
    ("text", "flags", "way", "right"),
    [
        (ISLANDS, [], "--column", COLONIES),
        (ISLANDS, ["--column", "site=island"], "--sum-over", "Big 2001 50|Big 2002 70|Wee 2001 9"),
        (ISLANDS, ["--column", "site=island"], "--where", "Big 2001 30|Big 2002 45|Wee 2001 9"),
        (SPECIES, [], "--where", TWO),
        (SPECIES, [], "--sum-over", "A 2001 53|A 2002 70|B 2001 9"),
        ("site,year,unit,n|A,2001,nests,50|A,2002,birds,160", [], "--where", "A 2001 50"),
        ("site,year,source,n|A,2001,wild,40|A,2001,hatchery,10", [], "--sum-over", "A 2001 50"),
        ("site,year,sheet,pups|A,2001,k,40|A,2001,m,60", [], "--ignore", "A 2001 50"),
        ("Name,Year,n|A,2001,5|A,2002,7|B,2003,9", [], "--column", "A 2001 5|A 2002 7|B 2003 9"),
        ("A|Year,Count|2001,50|2002,70||B|Year,Count|2001,9", [], "--column", TWO),
        ("year,males,females|2001,20,30|2002,30,40", [], "--column count=males+", LONE),
        ("year,wolves,moose|2001,50,900|2002,70,800", [], "--column", LONE),
        ("year,Elk,Wolves|2001,5,9", [], "--site", "Elk 2001 5|Wolves 2001 9"),
        (TWICE, [], "--sum-over", LONE),
        (TWICE, [], "--repeats mean", "Site 2001 25|Site 2002 70"),
        (TWICE, [], "--repeats max", "Site 2001 30|Site 2002 70"),
        ("site,2001,2002,2003 (partial)|A,50,70,4|B,9,,1", [], "--ignore", TWO),
        ("year,day,pups|2001,early,50|2002,late,70", [], "--ignore", LONE),
        ("date,nests|2000-12-20,50|2001-01-04,50|2001-12-19,70", [], "--season", LONE),
        ("site,region,year,pups|A,E,2001,5|A,W,2001,7", [], "--column", "A E 2001 5|A W 2001 7"),
        (
            "gbifID,species,locality,individualCount,eventDate|1,Aus bus,A,20,2001-03-02|"
            "2,Aus bus,A,30,2001-03-02|3,Aus bus,A,70,2002-03-04",
            [], "--sum-over", "A 2001 50|A 2002 70",
        ),
    ],
)  # fmt: skip
def test_advice_leads_to_the_right_counts(write, advised, text, flags, way, right):
    assert brief(advised("counts", write(lines(text)), *flags, way=way)) == right


def test_stage_words_are_mapped_or_dropped(write, read):
    text = "site,year,stage,n|A,2001,Ad.,50|A,2001,pup,20|A,2001,dead,2|A,2002,Ad.,70|A,2002,pup,30"
    path = write(lines(text))
    assert "--stage Ad.=nonpups" in read("counts", path)[1]
    assert "--stage dead=drop" in read("counts", path, "--stage", "Ad.=nonpups")[1]
    table, said = read("counts", path, "--stage", "Ad.=nonpups", "--stage", "dead=drop")
    assert brief(table) == STAGED
    assert "dropped the counts of 'dead': row 4" in said


def test_the_summer_season_is_for_sea_lions_only(write):
    path = write(lines("date,adults|2001-03-05,50|2002-06-07,70"))
    assert brief(counts := read_counts(path)) == "Site 2002 70"
    assert "--stage count" in counts.notes
    assert brief(counts := read_counts(path, stage="count")) == LONE
    assert counts.counted == "adults"


def test_a_southern_season_keeps_undated_rows_in_step(write):
    season = "11-01", "02-28"
    text = "year,month,day,pups|2000,12,9,1|2001,,,2|2002,12,20,3|2003,,,4"
    counts = read_counts(write(lines(text)), season=season)
    assert brief(counts) == "Site 2001 1|Site 2002 2|Site 2003 3|Site 2004 4"
    with pytest.raises(DataError, match=r"row 3.*write every year as a season"):
        read_counts(write(lines(text + "|2005,1,4,5")), season=season)
    text = "year,month,day,pups|2000/01,12,9,1|2001/02,,,2|2002/03,1,4,3"
    assert (
        brief(read_counts(write(lines(text)), season=season))
        == "Site 2001 1|Site 2002 2|Site 2003 3"
    )


def test_days_can_be_added_up(write):
    text = "date,sockeye|2001-06-01,20|2001-08-02,30|2002-06-01,70"
    assert brief(read_counts(write(lines(text)), sum_over="date")) == LONE
    text = "date,hour,sockeye|2001-06-01,8,20|2001-06-01,9,30|2002-06-01,8,70"
    assert brief(read_counts(write(lines(text)), sum_over="date")) == LONE


@pytest.mark.parametrize("summed", ["date", "rows"])
def test_a_sum_that_lacks_a_count_is_noted(write, summed):
    text = "date,sockeye|2001-06-01,50|2001-06-01,|2002-06-01,70|2003-06-01,"
    counts = read_counts(write(lines(text)), sum_over=summed)
    assert brief(counts) == LONE and "too low unless it was zero: Site 2001." in counts.notes
    whole = read_counts(write(lines(text.replace("01,|", "02,0|"))), sum_over=summed)
    assert "too low" not in whole.notes


def test_two_observers_counts_of_one_day_are_not_added_unasked(write):
    text = "date,observer,sockeye|2001-06-01,A,16|2001-06-01,B,24|2001-08-02,A,30|2002-06-01,A,70"
    path = write(lines(text))
    with pytest.raises(DataError, match=r"row 3.*another count of that date"):
        read_counts(path, sum_over="date")
    for options, total in [
        ({"sum_over": "date", "repeats": "mean"}, 50),
        ({"sum_over": "date", "repeats": "max"}, 54),
        ({"sum_over": ["date", "rows"]}, 70),
        ({"sum_over": ["date", "observer"]}, 70),
    ]:
        assert read_counts(path, **options)["count"].values.tolist() == [[total, 70]]


def test_numbered_and_future_years(write):
    assert brief(read_counts(write("t,n\n1,50\n2,70"), first_year=2001)) == LONE
    assert "2192 (row 3) is in the future" in read_counts(write("year,n\n2011,5\n2192,7")).notes


def test_each_species_can_be_found_and_read(write):
    path = write(lines(SPECIES))
    with pytest.raises(MixedRows) as refusal:
        read_counts(path)
    assert (refusal.value.column, refusal.value.values) == ("species_code", ["GU", "TE"])
    assert values_in(path, "Species code") == ["GU", "TE"]
    assert brief(read_counts(path, where={"Species code": "te"})) == "A 2001 3"
    with pytest.raises(DataError, match="Did you mean 'GU'"):
        read_counts(path, where={"species_code": "GUL"})


def test_darwin_core_tables_are_joined(write, tmp_path):
    events = (
        "eventID,eventDate,locality|e1,2001-03-02,A|e2,2002-03-05,A|e3,2001-03-05,B|e4,2002-04-01,B"
    )
    finds = (
        "occurrenceID,eventID,scientificName,individualCount,sex,occurrenceStatus|"
        "o1,e1,Aus bus,20,male,present|o2,e1,Aus bus,30,female,present|"
        "o3,e2,Aus bus,70,male,present|o4,e3,Aus bus,,,absent"
    )
    with zipfile.ZipFile(archive := tmp_path / "dwca.zip", "w") as packed:
        for name, text in (("event.txt", events), ("occurrence.txt", finds), ("meta.xml", "")):
            packed.writestr(name, lines(text).replace(",", "\t"))
    for source in (archive, [write(lines(finds), "a.csv"), write(lines(events), "b.csv")]):
        assert brief(read_counts(source, sum_over="sex")) == "A 2001 50|A 2002 70|B 2001 0"


def test_errors_in_a_matching_table(write, read):
    counts = write("Year,A,B\n2001,5000,900\n2002,7000,", "index.csv")
    table, _ = read("counts", counts, "--se", write("Year,B,A\n2002,,350\n2001,90,400"))
    assert table["se"].tolist() == [400, 350, 90]
    logs = write("Year,A,B\n2001,0.2,0.1\n2002,0.25,1e-04", "index_SE.csv")
    for found in (
        read_counts(counts, se=logs),
        read_counts(counts, cv=logs),
        read_counts(counts, logs),
    ):
        np.testing.assert_array_equal(found.cv, [[0.2, 0.25], [0.1, np.nan]])
        np.testing.assert_allclose(found.se, [[1000, 1750], [90, np.nan]])
    with pytest.raises(DataError, match="no site and year of the counts"):
        read_counts(counts, se=write("Year,C,D\n2001,1,2"))


def test_errors_follow_means_and_sums(write):
    path = write("year,observer,n,se\n2001,x,400,30\n2001,y,600,40")
    assert (read_counts(path).se, read_counts(path, sum_over="observer").se) == (25, 50)
    assert read_counts(path, repeats="max").se == 40


ROWS = [
    ("site", "year", "pups"),
    ("Gull Rock", 2001, 41),
    ("Gull Rock", 2002, 38),
    ("Low Reef", 2001, 7),
]
PUPS = "Gull Rock 2001 41|Gull Rock 2002 38|Low Reef 2001 7"


def test_a_margin_note_and_a_stray_format_do_not_stop_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["E3"] = "fog"
    book.active["C1048576"].number_format = "0.0"
    book.save(tmp_path / "book.xlsx")
    counts = read_counts(tmp_path / "book.xlsx")
    assert brief(counts) == PUPS
    assert "cell E3" in counts.notes


def test_xls_ods_and_zip(tmp_path):
    def cell(value):
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        text = f"<text:p>{value}</text:p>"
        return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="Survey">{rows}</table:table>')
    text = "\n".join(",".join(map(str, row)) for row in ROWS)
    with zipfile.ZipFile(packed := tmp_path / "survey.zip", "w") as archive:
        archive.writestr("data/north.csv", text)
        archive.writestr("README.txt", "Made up.")
    for path in (Path(__file__).with_name("simulated-pups.xls"), tmp_path / "book.ods", packed):
        assert brief(read_counts(path)) == PUPS
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("south.csv", "site,year,pups\nFar,2001,3")
    with pytest.raises(DataError, match=r"'data/north.csv', 'south.csv'.*--sheet"):
        read_counts(packed)
    assert brief(read_counts(packed, sheet="south.csv")) == "Far 2001 3"


def r_matrix(values, rows, columns):
    """A matrix with names, as R's saveRDS(ascii = TRUE) writes it."""

    def names(labels):
        return [16, len(labels), *(x for each in labels for x in (262153, len(each), each))]

    shape = [1026, 1, 262153, 3, "dim", 13, 2, len(rows), len(columns)]
    named = [1026, 1, 262153, 8, "dimnames", 19, 2, *names(rows), *names(columns), 254]
    return "\n".join(
        map(str, ["A", 2, 262912, 131840, 526, len(values), *values, *shape, *named, ""])
    )


def test_r_matrices(write):
    years, sites = ["2001", "2002"], ["A", "B"]
    by_year = write(r_matrix([50, 70, 9, "NA"], years, sites), "pups.rds")
    by_site = write(r_matrix([50, 9, 70, "NA"], sites, years), "b.rds")
    logged = write(r_matrix([2001, 2002, 50, 70, 9, "NA"], ["1", "2"], ["Year", *sites]), "c.rds")
    assert stages_in(read_counts(by_year)) == ["pups"]
    assert {brief(read_counts(each)) for each in (by_year, by_site, logged)} == {TWO}


def test_logarithms_of_whole_numbers_are_undone():
    truth = [120, 340, 95, 410, 388, 77]
    counts = read_counts(pd.DataFrame({"year": range(2001, 2007), "seals": np.log(truth)}))
    assert counts["count"].values.tolist() == [truth]
    assert "natural logarithms" in counts.notes


PARTS = {
    "sex": ["F", "M"], "species": ["GU", "TE"], "sector": ["north", "south"], "plot": [1, 2],
    "Age class": ["old", "young"], "kind": ["k1", "k2"], "Gruppe": [1, 2], "count_type": [1, 2],
}  # fmt: skip


@settings(max_examples=80)
@given(st.data())
def test_any_table_gives_the_true_counts_or_is_refused(data):
    """The true count is a site's whole, whose parts may be in different rows, columns or files."""

    def pick(*options):
        return data.draw(st.sampled_from(options))

    rng = np.random.default_rng(data.draw(st.integers(0, 10**6)))
    sites = ["Tarn", "Wren Rock", "Île Sud"][: pick(1, 2, 3)]
    site, year = pick("site", "Colony", "island", "Name", "Ort"), pick("year", "yr", "Season")
    count = pick("count", "Nests", "Total_count", "puffins")
    truth = pd.Series(
        rng.integers(500, 3000, 4 * len(sites)),
        pd.MultiIndex.from_product([sites, [2001, 2002, 2004, 2005]], names=[site, year]),
    )
    truth = truth.drop(truth.index[rng.integers(len(truth))])
    table, part = truth.rename(count).reset_index(), pick(None, None, "", *PARTS)
    if part is not None:
        piece = rng.integers(1, 200, len(table))
        halves = table.assign(**{count: piece}), table.assign(**{count: table[count] - piece})
        if part:
            halves = [x.assign(**{part: y}) for x, y in zip(halves, PARTS[part], strict=True)]
        table = pd.concat(halves, ignore_index=True)
    layout = pick("long", "dated", "a column a year", "a column a site")
    if layout == "dated":
        table["date"] = [f"{each}-06-20" for each in table.pop(year)]
    elif layout != "long" and part != "":
        across, down = (year, site) if layout == "a column a year" else (site, year)
        table = table.pivot(index=[down, *[part] * bool(part)], columns=across, values=count)
        table = table.reset_index()
    table = table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]
    cut = pick(0, 1, len(table) // 2)
    files = [each for each in (table[:cut], table[cut:]) if len(each)]
    try:
        counts = read_counts(files)
    except DataError:
        assert part is not None or site in ("Name", "Ort"), table
        return
    found = counts["count"].to_series().dropna()
    if len(sites) == 1:
        # One island's plots may be read as the sites, and must then add up to it.
        found, truth = found.groupby("year").sum(), truth.droplevel(0)
    assert found.to_dict() == truth.to_dict(), table


def test_the_panels_and_status_examples_are_read_as_they_stand(shared):
    for path in sorted((shared / "data/panels").glob("*.csv")):
        counts, table = read_counts(path), pd.read_csv(path, dtype={"site": str})
        found = counts[stages_in(counts)[0]].to_series().dropna().to_dict()
        assert found == pytest.approx(table.set_index(["site", "year"])["count"].to_dict()), path
    for path in sorted((shared / "data/status").glob("*.csv")):
        table = pd.read_csv(path, index_col="Year").dropna(how="all")
        found = read_counts(path)["count"].to_pandas().T.dropna(how="all")
        np.testing.assert_allclose(found[table.columns], table)


def test_every_flag_that_a_reader_names_exists():
    from sslbayes import io
    from sslbayes.cli import _flags

    source = "".join(x.read_text("utf-8") for x in Path(io.__file__).parent.rglob("*.py"))
    named = re.findall(r"--([a-z][a-z-]+)|(?:option|flag)\(['\"]([a-z_-]+)", source)
    assert {"".join(x).replace("-", "_") for x in named} <= {*_flags.ALL, "month_first"}


@pytest.mark.parametrize("base", [np.e, 10])
def test_errors_of_logarithms_are_undone_with_them(base):
    counts = np.array([5, 8, 6, 9, 7, 11])
    logs = {"count": np.log(counts) / np.log(base), "se": 0.3 / np.log(base)}
    table = pd.DataFrame({"year": range(2001, 2007)} | logs)
    apart = read_counts(table[["year", "count"]], se=table[["year", "se"]])
    for data in (read_counts(table), apart):
        np.testing.assert_allclose(data["se"][0], 0.3 * counts)


def test_only_a_leap_year_has_day_366(write):
    table = "year,doy,count\n2003,200,4\n{},366,5\n"
    assert (
        read_counts(write(table.format(2004)), season=("12-01", "12-31"))["year"].values[-1] == 2004
    )
    with pytest.raises(DataError, match="not a day of the year"):
        read_counts(write(table.format(2005)), season=("12-01", "12-31"))
