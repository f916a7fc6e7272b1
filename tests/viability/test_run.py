import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sslbayes as sb
from sslbayes import viability as v
from sslbayes.io._tidy import long_table
from sslbayes.viability._report import report

SPEC = """
analysis = "viability"
data.counts.files = ["simulated.csv"]
sampling = { method = "tempering", draws = 20, tune = 30, chains = 2 }
[models.made-up]
scenario = ["I", "III"]
phases = [[2002, 2004], [2010, 2011]]
life_history.max_capacity = 9000
projection.until = 2060
projection.draws = 100
projection.threshold = 100
projection.environment.sd = 0.2
projection.management.cull.removals = [{ females = 20, sites = "West" }]
"""


@pytest.fixture
def run_spec(plain, tmp_path):
    def call(text):
        sb.io.write_csv(long_table(plain.simulated()), tmp_path / "simulated.csv")
        (tmp_path / "spec.toml").write_text(text)
        results = sb.run(tmp_path / "spec.toml", tmp_path, workers=1)
        return results.finding, results.passed

    return call


def test_report_section(saved):
    section = report({"a": saved, "b": saved}, pd.DataFrame({"weight": {"a": 0.7, "b": 0.3}}), 1)
    plt.close("all")
    files = {stem: table for block in section.blocks for stem, table in block.files.items()}
    risk = files["risk"]["probability"].sort_index()
    np.testing.assert_allclose(risk["weighted average"], risk["a"])
    high = (risk["a", "site"].xs(2123, level="year") > 0.5).sum()
    assert f"in 2123 is above one half at {high} of 3 sites" in section.finding[0]


@pytest.mark.validate
def test_whole_run(run_spec, tmp_path):
    finding, passed = run_spec(SPEC)
    assert not passed  # So few draws cannot.
    assert "The chance of 100 females or fewer in 2060" in " ".join(finding)
    risk = pd.read_csv(tmp_path / "risk.csv").set_index(["model", "place", "year"])["probability"]
    idata = sb.load(tmp_path / "made-up-i.nc")
    future = v.project(idata, 2060, draws=100, environment=0.2, seed=1)
    expected = v.risk(future, 100)["probability"][0, -1].item()
    assert risk["made-up I", "Simulated 0", 2060] == pytest.approx(expected)
    weights = pd.read_csv(tmp_path / "comparison.csv", index_col=0)["weight"]
    mixed = sum(weights[name] * risk[name, "Simulated 0", 2060] for name in weights.index)
    assert risk["weighted average", "Simulated 0", 2060] == pytest.approx(mixed)
    options = pd.read_csv(tmp_path / "management.csv").set_index(["model", "future", "place"])
    gain = options["gain"].sort_index()["made-up I", "cull"]
    assert gain["West"] < 0 == gain["East"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("projection.until", "projection.untl", "Did you mean 'until'"),
        ("2060", "2000", "until"),
        ('"West"', '"North"', "Unknown site or region"),
        ("[2010, 2011]", "[2004, 2011]", "overlap"),
        ("max_capacity = 9000", "max_birth_rate = 0.1", "cannot replace itself"),
    ],
)
def test_mistakes_are_found_before_fitting(run_spec, tmp_path, old, new, message):
    with pytest.raises(sb.DataError, match=message):
        run_spec(SPEC.replace(old, new))
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.validate
def test_the_papers_scenario_one(shared):
    counts = sb.read_counts(shared / "data/counts/rookeries32.csv", years=(1978, 2002))
    idata = sb.fit(v.build(counts), seed=1)
    assert sb.check(idata).ok
    last = v.project(idata, 2102, draws=20_000, seed=1).isel(year=[-1])
    assert float(last["females"].sum("site").median()) == pytest.approx(18_700, rel=0.15)
    risk = v.risk(last)["probability"]
    assert abs((risk > 0.05).sum() - 29) <= 2
    assert abs((risk > 0.5).sum() - 20) <= 2
