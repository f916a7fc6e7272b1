import hashlib
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rdata

from sslbayes import DataError
from sslbayes.io import fetch, load_dataset
from sslbayes.io._data_sets.catalogue import REGISTRY


@pytest.mark.filterwarnings("error")
def test_table_a2():
    counts = load_dataset("table_a2")
    assert dict(counts.sizes) == {"site": 30, "year": 25}
    assert counts.nonpups.count() == 326
    assert "Winship" in counts.credit


def test_western_stock(shared, mirror, tmp_path):
    for path in (shared / "data/counts/agency").glob("*.rda"):
        shutil.copyfile(path, mirror / path.name)  # Windows cannot delete a read-only copy.
    paths = fetch("western_stock", tmp_path / "out")
    assert list(paths) == ["sites46", "rookeries32"]
    for path in paths.values():
        expected = pd.read_csv(shared / "data/counts" / path.name)
        pd.testing.assert_frame_equal(pd.read_csv(path), expected, check_exact=True)
    shutil.rmtree(mirror)  # The cache now serves.
    assert load_dataset("western_stock").sizes["site"] == 46
    assert load_dataset("rookeries32").sizes["site"] == 32


@pytest.mark.validate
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
    pd.testing.assert_frame_equal(
        ours[~lost], theirs[~lost], rtol=0, atol=0.0011, check_index_type=False
    )
    assert ((ours[~lost] == 0) == (theirs[~lost] == 0)).all(axis=None)


def test_trawl_from_a_made_up_mirror(mirror, monkeypatch):
    hauls = pd.DataFrame(
        {
            "survey_name": ["Gulf of Alaska"] * 3 + ["eastern Bering Sea", "Aleutian Islands"],
            "event_id": [1.0, 2, 3, 4, 5],
            "lon_start": [-150.0, -151, -152, -170, 179],
        }
    ).assign(year=2001, date=0.0, lat_start=55.0, depth_m=90.0, effort=2.0)
    names = "sebastes alutus,sebastes sp.,sebastolobus sp.,rossia pacifica eggs,clupea pallasii"
    catches = pd.DataFrame({"scientific_name": [*names.split(","), "gonatus onyx"]})
    catches = catches.assign(event_id=[1.0, 1, 1, 2, 4, 5], catch_weight=[1.0, 2, 4, 8, 16, 32])
    sums = {}
    for name, frame in {"afsc-haul.rds": hauls, "afsc-catch-all.rds": catches}.items():
        text = frame.select_dtypes(exclude="number").columns
        rdata.write_rds(mirror / name, frame.astype(dict.fromkeys(text, object)))
        sums[name] = hashlib.sha256((mirror / name).read_bytes()).hexdigest()
    monkeypatch.setitem(REGISTRY, "trawl", replace(REGISTRY["trawl"], sha256=sums))
    read = load_dataset("trawl")
    assert read["survey"].values.tolist() == ["AI", "GOA", "GOA", "GOA"]
    np.testing.assert_array_equal(read["rockfish"], [0, 150, 0, np.nan])
    np.testing.assert_array_equal(read["squid"], [1600, 0, 0, np.nan])
    np.testing.assert_array_equal(read["herring"], [0, 0, 0, np.nan])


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
