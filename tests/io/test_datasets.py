import shutil

import pandas as pd
import pytest

from sslbayes import DataError
from sslbayes.io import fetch, load_dataset


@pytest.mark.filterwarnings("error")
def test_table_a2():
    counts = load_dataset("table_a2")
    assert dict(counts.sizes) == {"site": 30, "year": 25}
    assert counts.nonpups.count() == 326
    assert "Winship" in counts.credit


def test_western_stock(shared, mirror, tmp_path):
    for path in (shared / "data/counts/agency").glob("*.rda"):
        shutil.copy(path, mirror)
    paths = fetch("western_stock", tmp_path / "out")
    assert list(paths) == ["sites46", "rookeries32"]
    for path in paths.values():
        expected = pd.read_csv(shared / "data/counts" / path.name)
        pd.testing.assert_frame_equal(pd.read_csv(path), expected, check_exact=True)
    shutil.rmtree(mirror)  # The cache now serves.
    assert load_dataset("western_stock").sizes["site"] == 46
    assert load_dataset("rookeries32").sizes["site"] == 32


def test_trawl(shared, mirror, tmp_path):
    for path in (shared / "data/trawl/agency").glob("*.rds"):
        shutil.copy(path, mirror)
    ours = pd.read_csv(fetch("trawl", tmp_path / "out")["hauls"])
    # The reference has two earlier surveys, and the lost records, from another source.
    theirs = pd.read_csv(shared / "data/trawl/hauls.csv").query("year >= 1990")
    place = list(theirs.columns[:5])
    ours, theirs = (each.set_index(place).sort_index() for each in (ours, theirs))
    assert ours.index.equals(theirs.index)
    lost = theirs["squid"].isna()
    assert lost.sum() == 70 and ours[lost].isna().all(axis=None)
    pd.testing.assert_frame_equal(ours[~lost], theirs[~lost], rtol=0, atol=0.0011)
    assert ((ours[~lost] == 0) == (theirs[~lost] == 0)).all(axis=None)


def test_a_wrong_file_is_neither_used_nor_kept(mirror, tmp_path):
    (mirror / "wdpsNonpups.rda").write_text("something else")
    with pytest.raises(DataError, match=r"wdpsNonpups\.rda.*checksum"):
        fetch("western_stock", tmp_path / "out")
    assert [each.parent for each in tmp_path.rglob("*") if each.is_file()] == [mirror]


def test_a_file_missing_from_the_mirror(mirror):
    with pytest.raises(OSError, match="SSLBAYES_MIRROR"):
        fetch("western_stock")


def test_unknown_name():
    with pytest.raises(DataError, match="Did you mean 'table_a2'"):
        load_dataset("table a2")
