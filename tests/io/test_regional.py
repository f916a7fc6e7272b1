import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sslbayes import DataError
from sslbayes.io import read_age_samples, read_tagging, read_totals, write_csv
from sslbayes.io._tidy import long_table

TOTALS = {"region": ["B", "A"], "year": [1990, 1992], "pups": [0, 5], "pups_sd": [1, 2]}
TAGGING = {"region": ["A"], "cohort": 1987, "from_age": 0, "to_age": 5, "survival": 0.7, "sd": 0.1}
AGES = {"region": "A", "year": 1985, "age": [3, 4], "females": [0, 7]}


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["Île", "=West", "7"]), st.integers(1970, 1980)),
        st.tuples(st.integers(0, 10**6), st.integers(1, 999).map(lambda x: x + 0.5), st.booleans()),
        min_size=1,
    )
)
def test_totals_survive_a_file(tmp_path_factory, cells):
    rows = [
        {"Region": region, "Year": year}
        | dict(
            zip(("Pups", "Pups SD") if pups else ("Non-pups", "Non-pups SE"), (n, sd), strict=True)
        )
        for (region, year), (n, sd, pups) in cells.items()
    ]
    data, path = read_totals(pd.DataFrame(rows)), tmp_path_factory.mktemp("totals") / "totals.csv"
    for (region, year), (n, sd, pups) in cells.items():
        stage, cell = "pups" if pups else "nonpups", data.sel(region=region, year=year)
        assert (cell[stage], cell[f"{stage}_sd"]) == (n, sd)
    assert data["pups"].count() + data["nonpups"].count() == len(cells)
    write_csv(long_table(data), path)
    assert read_totals(path).equals(data)


def test_stages_may_come_in_separate_tables():
    pups = pd.DataFrame(TOTALS)
    data = read_totals(pups, pups.rename(columns={"pups": "nonpups", "pups_sd": "nonpups_sd"}))
    assert data["region"].values.tolist() == ["B", "A"]
    np.testing.assert_array_equal(data["nonpups"], [[0, np.nan, np.nan], [np.nan, np.nan, 5]])
    np.testing.assert_array_equal(data["nonpups"], data["pups"])


def test_tagging_and_ages_pass_through():
    for reader, columns in ((read_tagging, TAGGING), (read_age_samples, AGES)):
        data = reader(pd.DataFrame(columns))
        assert long_table(reader(data)).values.tolist() == pd.DataFrame(columns).values.tolist()


@pytest.mark.parametrize(
    ("reader", "columns", "message"),
    [
        (read_totals, TOTALS | {"pups_sd": [1, 0]}, "column 'pups_sd'.*not an SD above zero"),
        (read_totals, TOTALS | {"pups_sd": [1, None]}, "not an SD above zero"),
        (read_totals, TOTALS | {"nonpups": 3}, "no 'nonpups_sd' column"),
        (read_totals, TOTALS | {"region": "A", "year": 1990}, "more than one row for region A"),
        (read_totals, TOTALS | {"region": ["A", None]}, "names no region"),
        (read_tagging, TAGGING | {"survival": 70}, "over the limit of 1"),
        (read_tagging, TAGGING | {"from_age": 5}, "must be above `from_age`"),
        (read_tagging, TAGGING | {"sd": 0}, "not an SD above zero"),
        (read_age_samples, AGES | {"females": [0.25, 0.75]}, "not a whole number"),
        (read_age_samples, AGES | {"age": [0, 1]}, "below 1"),
    ],
)
def test_bad_tables(reader, columns, message):
    with pytest.raises(DataError, match=message):
        reader(pd.DataFrame(columns))
