import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sslbayes as sb
from sslbayes.io import read_catch_at_age
from sslbayes.io._tidy import long_table


@settings(max_examples=12)
@given(
    arrays(int, st.tuples(st.integers(1, 3), st.integers(2, 6)), elements=st.integers(0, 5000)),
    st.integers(0, 4),
    st.booleans(),
)
def test_every_layout_reads_alike(counts, youngest, plus):
    ages = [str(youngest + k) for k in range(counts.shape[1])]
    ages[-1] += "+" * plus
    wide = pd.DataFrame(counts, pd.Index(2000 + np.arange(len(counts)), name="Year"), ages)
    long = wide.rename_axis(columns="Age").stack().rename("N").reset_index()[::-1]
    by_year = [each for _, each in long.groupby("Year")]
    for source in (wide.reset_index(), wide.T.reset_index(names="age"), long, by_year):
        data = read_catch_at_age(source)
        np.testing.assert_array_equal(data["catch"], counts)
        assert (data["age"][0], data["year"][0], data.attrs["plus_group"]) == (youngest, 2000, plus)
    text = io.StringIO()
    sb.io.write_csv(long_table(data), text)
    assert read_catch_at_age(pd.read_csv(io.StringIO(text.getvalue()))).identical(data)


def test_an_age_not_listed_is_reported(write):
    with pytest.warns(sb.DataWarning, match="age 2"):
        assert list(read_catch_at_age(write("age,catch\n1,5\n3,2\n"))["catch"]) == [5, 0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,catch\n1,5\n2,\n", "row 3, column 'catch'"),
        ("age,catch\n1,5\n2,-1\n", "row 3, column 'catch'"),
        ("age,catch\n1.5,5\n", "row 2, column 'age'"),
        ("age,catch\n,5\n", "row 2, column 'age'"),
        ("age,catch\n1,5\n1,6\n", "listed twice"),
        ("age,catch\n1+,5\n2+,6\n", "not the oldest"),
        ("age,trout\n1,5\n", "no 'catch' column"),
    ],
)
def test_bad_files(write, text, message):
    with pytest.raises(sb.DataError, match=message):
        read_catch_at_age(write(text))


def test_files_must_agree_on_the_plus_group(write):
    files = write("year,1,2+\n2000,5,3\n"), write("year,1,2\n2001,5,3\n", "more.csv")
    with pytest.raises(sb.DataError, match="differ in their plus group"):
        read_catch_at_age(*files)
