import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sslbayes as sb
from sslbayes import viability as v
from sslbayes.cli import app
from sslbayes.io._tidy import long_table
from sslbayes.viability._report import report
from sslbayes.viability._species_spec import life_history_of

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


@pytest.mark.validate
def test_report_section(saved):
    saved = saved.copy()  # The report adds its backtests' cautions.
    section = report({"a": saved, "b": saved}, pd.DataFrame({"weight": {"a": 0.7, "b": 0.3}}), 1)
    plt.close("all")
    files = {stem: table for block in section.blocks for stem, table in block.files.items()}
    risk = files["risk"]["probability"].sort_index()
    assert set(risk.index.get_level_values("model")) == {"a", "b"}
    assert [block.title[:12] for block in section.blocks[:5]] == [
        "Outlook", "Assumptions", "Scenarios", "How well wou", "How well wou",
    ]  # fmt: skip
    cells = [x for block in section.blocks for x in block.items if isinstance(x, pd.DataFrame)]
    assert any("none of 4,000 runs" in table.to_string() for table in cells)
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
    names = ["made-up I", "made-up III"]
    assert list(risk.index.unique("model")) == names
    assert sorted(pd.read_csv(tmp_path / "comparison.csv")["model"]) == names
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


SMALL = """
analysis = "viability"
models.varying = { scenario = "varying", projection = { draws = 100, until = 2030 } }
models.paper = { scenario = "I", optional = true }
"""
GROUSE = "--first-birth 1 --max-age 8 --juvenile-survival 0.3 --adult-survival 0.5 --birth-rate 2.5"
WHALE = "first_birth = 8\nmax_age = 60\njuvenile_survival = 0.94\nadult_survival = 0.98\n"


@pytest.fixture
def command(plain, tmp_path, monkeypatch):
    """Runs the command on simulated counts of a growing population."""
    monkeypatch.chdir(tmp_path)
    plain.steady(1.03, [400], column="count").to_csv("counts.csv", index=False)
    (tmp_path / "spec.toml").write_text(SMALL)
    (tmp_path / "whale.toml").write_text(WHALE)
    (tmp_path / "table.toml").write_text("survival = [0.5, 0.8]\nfecundity = [0, 1, 2]")
    start = "run spec.toml --data counts.csv --out . --workers 1 "
    return lambda flags: CliRunner().invoke(app, (start + flags).split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("flags", "young", "rates"),
    [
        (GROUSE, 1, ([0.3] + [0.5] * 7, [0] + [2.5] * 8)),
        pytest.param(
            "--life-history whale.toml --birth-rate 0.18",
            7,
            ([0.94] * 7 + [0.98] * 53, [0] * 8 + [0.18] * 53),
            marks=pytest.mark.validate,
        ),
        pytest.param(
            "--life-history table.toml", 1, ([0.5, 0.8], [0, 1, 2]), marks=pytest.mark.validate
        ),
    ],
)
def test_other_species_from_the_command_line(plain, command, tmp_path, flags, young, rates):
    result = command(flags + " --threshold 20")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert result.exit_code == 0 and "sea lion" not in result.output + page
    assert result.stdout.split(". ")[0].strip() == (
        "The chance of 20 females or fewer in 2030 is near 0% (none of 100 runs) under “varying”"
    )
    assert "need counts of pups or non-pups" in result.stderr
    assert page.index("<h2>Outlook") < page.index("<h2>Assumptions") < page.index("<h2>How well")
    assert f"λ = {plain.dominant(plain.leslie_of(*rates))[0]:.4f}" in page
    fitted, (survival, fecundity) = pd.read_csv("growth.csv").iloc[0], map(np.array, rates)
    survival[:young], survival[young:] = fitted["juvenile survival"], fitted["adult survival"]
    step = plain.leslie_of(survival, fecundity / fecundity.max() * fitted["birth rate"])
    assert plain.dominant(step)[0] == pytest.approx(fitted["growth"], rel=1e-5)
    assert fitted["growth_2.5%"] < 1.03 < fitted["growth_97.5%"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "sea lion's life history is assumed"),
        pytest.param(
            "--life-history whale.toml",
            "sea lion's values for birth rate are",
            marks=pytest.mark.validate,
        ),
    ],
)
def test_a_borrowed_life_history_is_the_first_thing_said(command, flags, words):
    result = command(flags)
    first = result.stdout.strip().splitlines()[0]
    assert words in first and "--life-history FILE" in first and words in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--first-birth 0", "first_birth"),
        ("--adult-survival 90", "adult_survival"),
        ("--life-history table.toml --max-age 9", "leave those out"),
        ("--life-history counts.csv", "not a TOML file"),
        ("--life-history spec.toml", "Unknown key"),
    ],
)
def test_bad_flags(command, flags, message):
    with pytest.raises(sb.DataError, match=message):
        command(flags)


@pytest.mark.validate
def test_the_papers_scenario_one(shared):
    counts = sb.read_counts(shared / "data/counts/rookeries32.csv", years=(1978, 2002))
    idata = sb.fit(v.build(counts, "I", preset="paper"), seed=1)
    assert sb.check(idata).ok
    last = v.project(idata, 2102, draws=20_000, seed=1).isel(year=[-1])
    assert float(last["females"].sum("site").median()) == pytest.approx(18_700, rel=0.15)
    risk = v.risk(last)["probability"]
    assert abs((risk > 0.05).sum() - 29) <= 2
    assert abs((risk > 0.5).sum() - 20) <= 2


def test_another_species_does_not_inherit_the_sea_lions_largest_colony():
    tables = {"adult_survival": 0.9}, {"max_age": 12}, {"max_age": 12, "max_capacity": 500}
    assert [life_history_of(each)[0].max_capacity for each in tables] == [35_000, None, 500]
